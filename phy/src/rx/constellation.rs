//! What the equaliser made of a frame, for people to look at.

use std::fmt;

use crate::Sample;
use crate::rate::Modulation;
use crate::simd::{LANES, Packed};

/// The equalised data subcarriers of a frame's last symbols: sixteen of them, or fewer in a short
/// frame. It is a view of the receiver's own memory, and costs nothing unless it is read.
#[derive(Clone, Copy, PartialEq)]
pub struct Constellation<'a> {
    pub(super) symbols: &'a [[Packed; 3]],
    pub(super) modulation: Modulation,
}

impl Constellation<'_> {
    /// The points, in no particular order. Without noise their mean power is 1.
    pub fn points(&self) -> impl Iterator<Item = Sample> {
        let scale = self.modulation.power().sqrt().recip();
        (self.symbols.as_flattened().iter())
            .flat_map(move |group| (0..LANES).map(move |lane| group.get(lane) * scale))
    }
}

impl fmt::Debug for Constellation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let symbols = self.symbols.len();
        write!(f, "{symbols} symbols of {:?}", self.modulation)
    }
}
