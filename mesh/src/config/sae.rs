//! The settings of SAE.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// How a station takes part in SAE. Start from [`SaeConfig::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SaeConfig {
    pub(crate) password: Password,
    /// The one way to make the password element. `None` takes hash to element with the neighbours
    /// that offer it, and hunting and pecking with the others.
    pub method: Option<Method>,
    /// How long the keys of the station's group addressed frames are used.
    pub group_key_lifetime: Duration,
}

/// A way to turn the password into a point of the curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The first, and the only one that wpa_supplicant 2.10 uses in a mesh.
    HuntingAndPecking,
    /// That of 802.11-2020.
    HashToElement,
}

impl SaeConfig {
    const LIFETIMES: RangeInclusive<Duration> = super::msa::MsaConfig::LIFETIMES;

    /// A station of the mesh that has this password.
    pub fn new(password: impl AsRef<[u8]>) -> Self {
        Self {
            password: Password(password.as_ref().to_vec().into()),
            method: None,
            // dot11RSNAConfigGroupRekeyTime. Each renewal makes Linux peer anew.
            group_key_lifetime: Duration::from_secs(86_400),
        }
    }

    /// What is wrong with the settings, if anything is.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        if self.password.0.is_empty() {
            Some("the password must not be empty")
        } else if !Self::LIFETIMES.contains(&self.group_key_lifetime) {
            Some("the group key lifetime must be 1 to 3932100 s")
        } else {
            None
        }
    }
}

#[derive(Clone)]
pub(crate) struct Password(pub(crate) Zeroizing<Vec<u8>>);

impl PartialEq for Password {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl Eq for Password {}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}
