//! The four rates of 802.11b, and the durations that follow from them (18.2.3.5, 18.3.4).

use std::fmt;

/// A rate of 802.11b.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DsssRate {
    /// DBPSK on the Barker word.
    Mbps1,
    /// DQPSK on the Barker word.
    Mbps2,
    /// CCK with four bits a symbol.
    Mbps5_5,
    /// CCK with eight bits a symbol.
    Mbps11,
}

impl DsssRate {
    /// Every rate, slowest first. `rate as usize` is its index here.
    pub const ALL: [Self; 4] = [Self::Mbps1, Self::Mbps2, Self::Mbps5_5, Self::Mbps11];

    /// Kilobits a second.
    pub const fn kbps(self) -> u32 {
        [1000, 2000, 5500, 11_000][self as usize]
    }

    /// Megabits a second.
    pub const fn mbps(self) -> f64 {
        self.kbps() as f64 / 1000.0
    }

    pub(crate) const fn bits_per_symbol(self) -> usize {
        1 << self as usize
    }

    pub(crate) const fn is_cck(self) -> bool {
        matches!(self, Self::Mbps5_5 | Self::Mbps11)
    }

    pub(crate) const fn chips_per_symbol(self) -> usize {
        if self.is_cck() { 8 } else { 11 }
    }

    /// How many microseconds `bytes` take, rounded up.
    pub(crate) const fn micros(self, bytes: usize) -> usize {
        (8000 * bytes).div_ceil(self.kbps() as usize)
    }
}

impl fmt::Display for DsssRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} Mb/s", self.mbps())
    }
}
