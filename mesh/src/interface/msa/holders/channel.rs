//! Messages under an MPTK-KD, and their replay counters (11A.4.5.3).

use softmesh_mac::wire::Reader;
use softmesh_mac::{Instant, MacAddress, Secret};

use crate::env::Env;
use crate::interface::egress::{Egress, MultihopMessage};
use crate::interface::msa::crypto;
use crate::interface::msa::derive::{self, HolderKeys, Name};
use crate::interface::msa::hierarchy::{self, Hierarchy, PmkMa};
use crate::msa::{KeyInfo, KeyKind};
use crate::wire::MultihopKind;
use crate::wire::msa::{Control, HolderHandshake, HolderMessage, KeyData, Signed};

/// The last value that was sent or taken.
#[derive(Debug, Default)]
pub(super) struct Counter(u32);

impl Counter {
    /// A counter that has run out stays there, and the other end takes nothing more under it.
    pub(super) const fn next(&mut self) -> u32 {
        self.0 = self.0.saturating_add(1);
        self.0
    }

    pub(super) fn admit(&mut self, value: u32) -> Option<()> {
        (value > self.0).then(|| self.0 = value)
    }
}

/// One end of the security association between an MA and the MKD.
#[derive(Debug)]
pub(super) struct Channel {
    keys: HolderKeys,
    pub(super) ma: MacAddress,
    pub(super) mkd: MacAddress,
    /// The PMK-MKDName of the MA's hierarchy that it comes from.
    pub(super) hierarchy: Name,
    pub(super) expires: Instant,
    /// MA-KEY-TRANSPORT, MA-EAP-TRANSPORT and MKD-KEY-TRANSPORT.
    pub(super) pulls: Counter,
    pub(super) eap: Counter,
    pub(super) orders: Counter,
}

impl Channel {
    /// From the nonces in message 2 of the handshake.
    pub(super) fn new(hierarchy: &Hierarchy, second: &HolderHandshake) -> Self {
        let (ma, mkd) = (hierarchy.station, hierarchy.domain.mkd);
        let (mkdk, name) = (&hierarchy.mkdk, &hierarchy.mkdk_name);
        Self {
            keys: derive::mptk_kd(mkdk, name, &second.ma_nonce, &second.mkd_nonce, ma, mkd),
            ma,
            mkd,
            hierarchy: hierarchy.name,
            expires: hierarchy.expires,
            pulls: Counter::default(),
            eap: Counter::default(),
            orders: Counter::default(),
        }
    }

    /// Sends to the other end. Every MIC covers the two addresses, also in the handshake.
    pub(super) fn send(&self, env: &mut Env, egress: &mut Egress, message: &HolderMessage) {
        let mut bytes = message.to_bytes();
        let mic = crypto::mic(&self.keys.mkck, &self.covered(&bytes));
        bytes.extend(self.keys.short_name());
        bytes.extend(mic);
        let other = self.other_than(env.address());
        tracing::trace!(%other, "sending a message between key holders");
        egress.send_multihop(MultihopMessage::new(other, MultihopKind::KeyHolders, bytes));
    }

    pub(super) fn verifies(&self, signed: &Signed<'_>) -> bool {
        self.is_named(signed)
            && crypto::verify(&self.keys.mkck, &self.covered(signed.covered), &signed.mic)
    }

    pub(super) fn is_named(&self, signed: &Signed<'_>) -> bool {
        signed.short_name == self.keys.short_name()
    }

    /// What an MKD that has lost this channel calls it.
    pub(super) fn label(&self) -> Name {
        padded(&self.keys.short_name())
    }

    /// The Wrapped Context that delivers `key` (11A.4.6.1).
    pub(super) fn wrap(&self, now: Instant, key: &PmkMa) -> Vec<u8> {
        let lifetime = KeyData {
            lifetime_s: Some(hierarchy::seconds_left(now, key.expires)),
            ..KeyData::default()
        };
        let parts = [key.key.expose(), &key.name[..], &lifetime.to_bytes()];
        crypto::wrap(&self.keys.mkek, &parts)
    }

    pub(super) fn unwrap(&self, now: Instant, control: &Control, wrapped: &[u8]) -> Option<PmkMa> {
        let plain = crypto::unwrap(&self.keys.mkek, wrapped)?;
        let mut reader = Reader::new(&plain);
        let key = PmkMa {
            station: control.station,
            hierarchy: control.hierarchy,
            key: Secret::from_slice(reader.bytes(32).ok()?)?,
            name: reader.array().ok()?,
            expires: hierarchy::expiry(now, KeyData::parse(reader.rest()).lifetime_s?),
        };
        (key.name == derive::pmk_ma_name(&key.hierarchy, self.ma, key.station)).then_some(key)
    }

    pub(super) fn info(&self, now: Instant, other: MacAddress) -> KeyInfo {
        KeyInfo::new(KeyKind::MptkKd, self.keys.name, other, self.expires - now)
    }

    fn other_than(&self, own: MacAddress) -> MacAddress {
        if own == self.ma { self.mkd } else { self.ma }
    }

    fn covered<'a>(&'a self, message: &'a [u8]) -> [&'a [u8]; 4] {
        [&self.ma.0, &self.mkd.0, &HolderMessage::CATEGORY, message]
    }
}

/// Sends a message for which there is no key. Only the links that it crosses protect it.
pub(super) fn send_bare(
    egress: &mut Egress,
    destination: MacAddress,
    via: Option<MacAddress>,
    message: &HolderMessage,
) {
    let message = MultihopMessage::new(destination, MultihopKind::KeyHolders, message.to_bytes());
    egress.send_multihop(MultihopMessage { via, ..message });
}

/// `bytes`, then zeros.
pub(super) fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0))
}
