//! Sets of OFDM rates, such as the basic rate set (9.6).

use softmesh_phy::Rate;

/// A set of rates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RateSet(u32);

impl RateSet {
    /// 6, 12 and 24 Mb/s, which every OFDM station supports.
    pub const MANDATORY: Self = Self(0b1_0101);

    /// Whether `rate` is in the set.
    pub const fn contains(self, rate: Rate) -> bool {
        self.0 >> rate as u32 & 1 == 1
    }

    /// The rates, slowest first.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Rate> {
        let contained = move |rate: &Rate| self.contains(*rate);
        Rate::ALL.into_iter().filter(contained)
    }
}

impl FromIterator<Rate> for RateSet {
    fn from_iter<I: IntoIterator<Item = Rate>>(rates: I) -> Self {
        Self(
            rates
                .into_iter()
                .fold(0, |set, rate| set | 1 << rate as u32),
        )
    }
}
