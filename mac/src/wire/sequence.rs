//! Sequence numbers, which count modulo 4096 (7.1.3.4).

use std::fmt;
use std::ops::{Add, Sub};

const MODULUS: u16 = 4096;

/// A 12-bit sequence number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SequenceNumber(u16);

impl SequenceNumber {
    /// `value` modulo 4096.
    pub const fn new(value: u16) -> Self {
        Self(value % MODULUS)
    }

    /// The number, 0 to 4095.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// How many steps forward lead from `start` to this number.
    pub const fn since(self, start: Self) -> u16 {
        self.0.wrapping_sub(start.0) % MODULUS
    }

    /// Whether this lies in the half of the number space that comes before `other` (9.10.4).
    pub const fn precedes(self, other: Self) -> bool {
        self.since(other) >= MODULUS / 2
    }

    /// The number in a Sequence Control field.
    pub(crate) const fn from_control(field: u16) -> Self {
        Self(field >> 4)
    }

    /// The Sequence Control field of this number's first fragment.
    pub(crate) const fn control(self) -> u16 {
        self.0 << 4
    }
}

impl Add<u16> for SequenceNumber {
    type Output = Self;

    fn add(self, steps: u16) -> Self {
        Self::new(self.0.wrapping_add(steps))
    }
}

impl Sub<u16> for SequenceNumber {
    type Output = Self;

    fn sub(self, steps: u16) -> Self {
        Self::new(self.0.wrapping_sub(steps))
    }
}

impl fmt::Display for SequenceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
