//! What the equaliser made of a frame, for people to look at.

use std::fmt;

use crate::Sample;
use crate::simd::{LANES, Packed};

/// The equalised data subcarriers of a frame's last symbols: sixteen of them, or fewer in a short
/// frame. For 802.11b it is the phases of the first 512 symbols. It is a view of the receiver's own
/// memory, and costs nothing unless it is read.
#[derive(Clone, Copy, PartialEq)]
pub struct Constellation<'a> {
    /// Lanes that are not in use hold zero.
    vectors: &'a [Packed],
    power: f32,
}

impl<'a> Constellation<'a> {
    pub(super) fn new(vectors: &'a [Packed], power: f32) -> Self {
        Self { vectors, power }
    }

    /// The points, in no particular order. Without noise their mean power is 1.
    pub fn points(&self) -> impl Iterator<Item = Sample> {
        let scale = self.power.sqrt().recip();
        (self.vectors.iter())
            .flat_map(move |vector| (0..LANES).map(move |lane| vector.get(lane) * scale))
            .filter(|&point| point != Sample::ZERO)
    }
}

impl fmt::Debug for Constellation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} points", self.points().count())
    }
}
