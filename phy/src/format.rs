//! The formats of a PPDU.

use std::fmt;

/// The format of a PPDU. It displays as `ofdm`, `dsss`, `ht` or `vht`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// The OFDM of 802.11a and g.
    Ofdm,
    /// The DSSS and CCK of 802.11b.
    Dsss,
    /// 802.11n.
    Ht,
    /// 802.11ac.
    Vht,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[Self::Ofdm, Self::Dsss, Self::Ht, Self::Vht];

    /// Its name in JSON and on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ofdm => "ofdm",
            Self::Dsss => "dsss",
            Self::Ht => "ht",
            Self::Vht => "vht",
        }
    }

    /// The amendments that brought it, such as `802.11n`.
    pub const fn amendment(self) -> &'static str {
        match self {
            Self::Ofdm => "802.11a/g",
            Self::Dsss => "802.11b",
            Self::Ht => "802.11n",
            Self::Vht => "802.11ac",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
