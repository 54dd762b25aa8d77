//! Sets of rates, such as the basic rate set (9.6).

use softmesh_phy::{DsssRate, Mcs, Rate};

/// A set of rates of 802.11a, b and g.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RateSet(u32);

impl RateSet {
    /// 6, 12 and 24 Mb/s, which every OFDM station supports.
    pub const MANDATORY: Self = Self(0b1_0101);

    /// The rates of 802.11b, all of which every station of 802.11g supports.
    pub const DSSS: Self = Self(0xf00);

    /// Whether `rate` is in the set.
    pub const fn contains(self, rate: Rate) -> bool {
        self.0 >> rate as u32 & 1 == 1
    }

    /// The OFDM rates, slowest first.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Rate> {
        let contained = move |rate: &Rate| self.contains(*rate);
        Rate::ALL.into_iter().filter(contained)
    }

    /// The rates of 802.11b, slowest first.
    pub fn dsss(self) -> impl DoubleEndedIterator<Item = DsssRate> {
        (DsssRate::ALL.into_iter()).filter(move |&rate| self.with(rate.into()) == self)
    }

    /// Those of 802.11b, and then the others.
    pub fn all(self) -> impl Iterator<Item = Mcs> {
        self.dsss().map(Mcs::from).chain(self.iter().map(Mcs::from))
    }

    /// The set with `rate` too. An MCS of 802.11n or ac changes nothing.
    #[must_use]
    pub const fn with(self, rate: Mcs) -> Self {
        match rate {
            Mcs::Ofdm(rate) => Self(self.0 | 1 << rate as u32),
            Mcs::Dsss(rate) => Self(self.0 | 0x100 << rate as u32),
            _ => self,
        }
    }
}

impl FromIterator<Rate> for RateSet {
    fn from_iter<I: IntoIterator<Item = Rate>>(rates: I) -> Self {
        (rates.into_iter()).fold(Self::default(), |set, rate| set.with(rate.into()))
    }
}
