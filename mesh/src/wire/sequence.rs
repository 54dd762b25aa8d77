//! The 32-bit counters of Mesh Control and HWMP.

use std::fmt;

/// A 32-bit sequence number. It wraps around, so it has no total order (11A.8.4.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SequenceNumber(pub u32);

impl SequenceNumber {
    /// The number after this one.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    /// How far this number is ahead of `other`; negative if it is behind.
    pub const fn lead_over(self, other: Self) -> i32 {
        self.0.wrapping_sub(other.0).cast_signed()
    }

    /// Whether this number was issued after `other`.
    pub const fn is_newer_than(self, other: Self) -> bool {
        self.lead_over(other) > 0
    }

    /// Moves on to the next number and returns it.
    pub const fn advance(&mut self) -> Self {
        *self = self.next();
        *self
    }
}

impl fmt::Display for SequenceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
