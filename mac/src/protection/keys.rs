//! All the keys of a station.
//!
//! Setting a key a second time does no harm. One packet number serves every key that the station
//! sends under and never restarts, and a key that comes back resumes its replay counters.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::keyring::{Fingerprint, Keyring, PacketId, ReceiveKey, Refusal, Role};
use super::{Ccmp, CcmpHeader, Protection, beacon, bip};
use crate::wire::{FrameControl, Header, Mpdu};
use crate::{Instant, Key, MacAddress, MacCounters};

/// The most stations that have keys here.
const MAX_STATIONS: usize = 1024;
/// The most removed keys whose replay counters are remembered.
const MAX_RETIRED: usize = 1024;
/// No frame is taken beyond this, which leaves packet numbers for all that are queued.
const LAST_PACKET_NUMBER: u64 = (1 << 48) - (1 << 32);
const FIRST_INTEGRITY_ID: u8 = 4;

/// The key of one station's group addressed frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupKey {
    id: u8,
    key: Key,
}

impl GroupKey {
    /// IDs 1 to 3 name a key of CCMP, and 4 and 5 one of BIP. No frame can come under any other.
    pub const fn new(id: u8, key: Key) -> Self {
        Self { id, key }
    }

    const fn role(&self) -> Role {
        if self.id < FIRST_INTEGRITY_ID {
            Role::Group
        } else {
            Role::Integrity
        }
    }
}

#[derive(Debug)]
struct TransmitKey {
    id: u8,
    key: Key,
    cipher: Ccmp,
}

impl TransmitKey {
    fn new(id: u8, key: Key) -> Self {
        let cipher = Ccmp::new(&key);
        Self { id, key, cipher }
    }
}

#[derive(Debug, Default)]
struct PeerKeys {
    transmit: Option<TransmitKey>,
    receive: Keyring,
    /// A signed beacon has come on this link.
    signs_beacons: bool,
    protects_nulls: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Keys {
    /// The last that was used.
    packet_number: u64,
    /// How many frames have passed their MIC and were new.
    verified: u64,
    group: Option<TransmitKey>,
    integrity: Option<GroupKey>,
    links: BTreeMap<MacAddress, PeerKeys>,
    /// Removed keys with their highest replay counter, oldest first.
    retired: VecDeque<(MacAddress, Fingerprint, u64)>,
}

impl Keys {
    pub(crate) const fn packet_number(&self) -> u64 {
        self.packet_number
    }

    /// The keys that CCMP sends under.
    pub(crate) fn in_use(&self) -> impl Iterator<Item = &Key> {
        let pairwise = self.links.values().flat_map(|link| &link.transmit);
        pairwise.chain(&self.group).map(|it| &it.key)
    }

    pub(crate) fn set_group(&mut self, key: GroupKey) {
        match key.role() {
            Role::Integrity => self.integrity = Some(key),
            _ => self.group = Some(TransmitKey::new(key.id, key.key)),
        }
    }

    /// Gives the key if it is one of CCMP.
    pub(crate) fn set_peer_group(
        &mut self,
        now: Instant,
        peer: MacAddress,
        key: GroupKey,
        floor: u64,
    ) -> Option<Key> {
        let receive = self.receive_key(peer, key.role(), key.id, &key.key, floor);
        self.link(peer)?.receive.install(now, receive);
        self.retire(now, peer);
        (key.role() == Role::Group).then_some(key.key)
    }

    pub(crate) fn expect_pairwise(&mut self, peer: MacAddress, key: &Key) {
        let receive = self.receive_key(peer, Role::Pairwise, 0, key, 0);
        if let Some(link) = self.link(peer) {
            link.receive.expect(receive);
        }
        self.retire(Instant::ZERO, peer);
    }

    pub(crate) fn abandon_expected(&mut self, peer: MacAddress) {
        if let Some(link) = self.links.get_mut(&peer) {
            link.receive.abandon_expected();
        }
        self.retire(Instant::ZERO, peer);
    }

    pub(crate) fn set_pairwise(&mut self, now: Instant, peer: MacAddress, key: &Key) {
        let receive = self.receive_key(peer, Role::Pairwise, 0, key, 0);
        if let Some(link) = self.link(peer) {
            link.receive.install(now, receive);
            link.transmit = Some(TransmitKey::new(0, key.clone()));
        }
        self.retire(now, peer);
    }

    pub(crate) fn protect_nulls(&mut self, peer: MacAddress) {
        if let Some(link) = self.links.get_mut(&peer) {
            link.protects_nulls = link.transmit.is_some();
        }
    }

    pub(crate) fn forget(&mut self, peer: MacAddress) {
        self.retire(Instant::MAX, peer);
    }

    pub(crate) fn has_key_for(&self, receiver: MacAddress) -> bool {
        self.transmit_key(receiver).is_some()
    }

    /// How `frame` would be sent, or `None` for want of a key.
    pub(crate) fn protection_of(&self, frame: &Mpdu) -> Option<Protection> {
        let link = || self.links.get(&frame.header.receiver);
        let is_protected_null = frame.is_null() && link().is_some_and(|it| it.protects_nulls);
        match Protection::of(frame) {
            Protection::Clear if !is_protected_null => Some(Protection::Clear),
            _ if self.packet_number > LAST_PACKET_NUMBER => None,
            Protection::Bip if self.integrity.is_some() => Some(Protection::Bip),
            _ => self
                .has_key_for(frame.header.receiver)
                .then_some(Protection::Ccmp),
        }
    }

    /// The protected bodies of a frame's fragments, whose packet numbers must be consecutive.
    pub(crate) fn protect(
        &mut self,
        frame: &Mpdu,
        protection: Protection,
        fragment_len: usize,
    ) -> Option<Vec<Vec<u8>>> {
        let Mpdu {
            mut header,
            ref body,
        } = *frame;
        let first = self.packet_number + 1;
        let protected: Vec<_> = if protection == Protection::Bip {
            let GroupKey { id, key } = self.integrity.as_ref()?;
            vec![bip::sign(key, *id, first, &header, body)]
        } else {
            let key = self.transmit_key(header.receiver)?;
            let count = body.len().div_ceil(fragment_len.max(1)).max(1);
            let mut fragments = body.chunks(fragment_len.max(1));
            let encrypt = |index| {
                let goes_on = index + 1 < count;
                header.control = header.control.with(FrameControl::MORE_FRAGMENTS, goes_on);
                header.fragment = index as u8;
                let ccmp = CcmpHeader {
                    packet_number: first + index as u64,
                    key_id: key.id,
                };
                let fragment = fragments.next().unwrap_or_default();
                key.cipher.encrypt(&header, ccmp, fragment)
            };
            (0..count).map(encrypt).collect()
        };
        self.packet_number += protected.len() as u64;
        Some(protected)
    }

    /// The plaintext of a frame that claims to be protected. Once its sender uses a newer key, an
    /// older one is good for `overlap`.
    pub(crate) fn unprotect(
        &mut self,
        now: Instant,
        overlap: Duration,
        header: &Header,
        body: &[u8],
        counters: &mut MacCounters,
    ) -> Option<(Vec<u8>, PacketId)> {
        self.retire(now, header.transmitter);
        let plaintext = match self.links.get_mut(&header.transmitter) {
            Some(link) => link.receive.unprotect(header, body, now + overlap),
            None => Keyring::default().unprotect(header, body, now),
        };
        self.verified += u64::from(plaintext.is_ok());
        plaintext.map_err(|why| count(why, header, counters)).ok()
    }

    pub(crate) const fn verified(&self) -> u64 {
        self.verified
    }

    /// Fills in the trailer that ends a beacon.
    pub(crate) fn sign_beacon(&mut self, Mpdu { header, body }: &mut Mpdu) {
        if let Some(group) = self
            .group
            .as_ref()
            .filter(|_| self.packet_number <= LAST_PACKET_NUMBER)
        {
            self.packet_number += 1;
            beacon::sign(&group.key, self.packet_number, header, body);
        }
    }

    /// Whether a beacon is signed by its transmitter, and new.
    pub(crate) fn admit_beacon(&mut self, now: Instant, Mpdu { header, body }: &Mpdu) -> bool {
        self.retire(now, header.transmitter);
        let Some(link) = self.links.get_mut(&header.transmitter) else {
            return false;
        };
        let is_authentic = link.receive.admit_beacon(header, body);
        link.signs_beacons |= is_authentic;
        self.verified += u64::from(is_authentic);
        is_authentic
    }

    pub(crate) fn signs_beacons(&self, peer: MacAddress) -> bool {
        self.links.get(&peer).is_some_and(|it| it.signs_beacons)
    }

    /// Whether a whole frame may be passed up, now that all before it have been.
    pub(crate) fn admit(
        &mut self,
        header: &Header,
        packet_id: PacketId,
        counters: &mut MacCounters,
    ) -> bool {
        let link = self.links.get_mut(&header.transmitter);
        link.map_or(Err(Refusal::NoKey), |it| it.receive.advance(packet_id))
            .map_err(|why| count(why, header, counters))
            .is_ok()
    }

    fn transmit_key(&self, receiver: MacAddress) -> Option<&TransmitKey> {
        if receiver.is_group() {
            self.group.as_ref()
        } else {
            self.links.get(&receiver)?.transmit.as_ref()
        }
    }

    fn link(&mut self, peer: MacAddress) -> Option<&mut PeerKeys> {
        (self.links.len() < MAX_STATIONS || self.links.contains_key(&peer))
            .then(|| self.links.entry(peer).or_default())
    }

    fn receive_key(
        &self,
        peer: MacAddress,
        role: Role,
        id: u8,
        key: &Key,
        floor: u64,
    ) -> ReceiveKey {
        let wanted = (peer, Fingerprint::of(key));
        let earlier = self.retired.iter().filter(|it| (it.0, it.1) == wanted);
        ReceiveKey::new(
            role,
            id,
            key,
            earlier.fold(floor, |floor, it| floor.max(it.2)),
        )
    }

    /// Removes the keys of `peer` whose time is up at `now`.
    fn retire(&mut self, now: Instant, peer: MacAddress) {
        let Some(link) = self.links.get_mut(&peer) else {
            return;
        };
        for key in link.receive.retire(now) {
            if let counter @ 1.. = key.highest_counter() {
                if self.retired.len() == MAX_RETIRED {
                    self.retired.pop_front();
                }
                self.retired.push_back((peer, key.fingerprint, counter));
            }
        }
        if link.receive.is_empty() {
            self.links.remove(&peer);
        }
    }
}

fn count(refusal: Refusal, header: &Header, counters: &mut MacCounters) {
    tracing::debug!(transmitter = %header.transmitter, ?refusal, "protected frame dropped");
    *match refusal {
        Refusal::Unprotected => &mut counters.unprotected_drops,
        Refusal::NoKey => &mut counters.unknown_key_drops,
        Refusal::BadMic => &mut counters.mic_failures,
        // Its acknowledgement was lost.
        Refusal::Replayed if header.control.has(FrameControl::RETRY) => &mut counters.duplicates,
        Refusal::Replayed => &mut counters.replays,
    } += 1;
}
