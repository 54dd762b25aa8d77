//! The security associations of the key hierarchy (8.4.1.1A, 8.4.1.1B).

use std::ops::Range;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Secret};

use super::derive::{self, FirstLevel, Name, Nonce};
use crate::env::Env;
use crate::msa::{KeyInfo, KeyKind, MsaConfig};

/// The half of MPTKANonce that the MKD copies from the supplicant's Open. Without it an MA could
/// lead a station back into an old hierarchy, of which it has kept a key.
pub(super) const CHALLENGE: Range<usize> = 16..32;

/// An MKD, and the names of it that keys are bound to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Domain {
    pub(super) id: [u8; 6],
    pub(super) mkd: MacAddress,
    pub(super) nas_id: Vec<u8>,
}

/// The first level keys of one station, which it and the MKD hold.
#[derive(Clone, Debug)]
pub(super) struct Hierarchy {
    pub(super) domain: Domain,
    pub(super) station: MacAddress,
    pub(super) anonce: Nonce,
    /// PMK-MKDName.
    pub(super) name: Name,
    pmk_mkd: Secret<32>,
    pub(super) mkdk: Secret<32>,
    pub(super) mkdk_name: Name,
    pub(super) expires: Instant,
}

impl Hierarchy {
    /// The two keys of the first level, which are shared with `other`.
    pub(super) fn describe(&self, now: Instant, other: MacAddress) -> [KeyInfo; 2] {
        [
            (KeyKind::PmkMkd, self.name),
            (KeyKind::Mkdk, self.mkdk_name),
        ]
        .map(|(kind, name)| KeyInfo::new(kind, name, other, self.expires - now))
    }

    pub(super) fn new(
        env: &Env,
        domain: &Domain,
        station: MacAddress,
        xxkey: &Secret<32>,
        anonce: Nonce,
        expires: Instant,
    ) -> Self {
        let first = FirstLevel {
            mesh_id: env.config().mesh_id.as_bytes(),
            nas_id: &domain.nas_id,
            domain: domain.id,
            station,
            anonce: &anonce,
        };
        let ((pmk_mkd, name), (mkdk, mkdk_name)) = (first.pmk_mkd(xxkey), first.mkdk(xxkey));
        Self {
            domain: domain.clone(),
            station,
            anonce,
            name,
            pmk_mkd,
            mkdk,
            mkdk_name,
            expires,
        }
    }

    /// The key for the station's links with `authenticator`.
    pub(super) fn pmk_ma(&self, authenticator: MacAddress) -> PmkMa {
        PmkMa {
            station: self.station,
            hierarchy: self.name,
            name: derive::pmk_ma_name(&self.name, authenticator, self.station),
            key: derive::pmk_ma(&self.pmk_mkd, &self.name, authenticator, self.station),
            expires: self.expires,
        }
    }
}

/// The key from which two neighbours derive those of their link.
#[derive(Clone, Debug)]
pub(super) struct PmkMa {
    /// SPA: the one of the two from whose hierarchy it comes.
    pub(super) station: MacAddress,
    /// PMK-MKDName.
    pub(super) hierarchy: Name,
    pub(super) name: Name,
    pub(super) key: Secret<32>,
    pub(super) expires: Instant,
}

/// The value of a Lifetime KDE. It is rounded up, so no holder drops a key before its owner does.
pub(super) fn seconds_left(now: Instant, expires: Instant) -> u32 {
    u32::try_from((expires - now).as_nanos().div_ceil(1_000_000_000)).unwrap_or(u32::MAX)
}

/// When a key with this Lifetime KDE ends.
pub(super) fn expiry(now: Instant, seconds: u32) -> Instant {
    now + Duration::from_secs(seconds.into()).min(*MsaConfig::LIFETIMES.end())
}
