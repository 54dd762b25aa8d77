//! The keys that one station's frames may come under, and their replay counters (8.3.3.4.3).

use std::time::Duration;

use aes::Aes128Enc;
use cmac::{Cmac, KeyInit, Mac};

use super::{Ccmp, CcmpHeader, beacon, bip};
use crate::wire::{FrameControl, Header};
use crate::{Instant, Key};

/// A key outlives its replacement by this much at most.
const LONGEST_OVERLAP: Duration = Duration::from_secs(60);

/// There is a replay counter for each TID, then one each for management frames, beacons and Null frames.
const MANAGEMENT: usize = 16;
const BEACONS: usize = 17;
const NULLS: usize = 18;
const COUNTERS: usize = 19;

/// What a key protects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Pairwise,
    Group,
    Integrity,
}

/// Tells keys apart without revealing them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint([u8; 16]);

impl Fingerprint {
    pub(super) fn of(key: &Key) -> Self {
        // Shorter than anything that BIP signs.
        let cmac = Cmac::<Aes128Enc>::new(key.expose().into()).chain_update("fingerprint");
        Self(cmac.finalize().into_bytes().into())
    }
}

/// The key and the packet number that a frame came with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PacketId {
    key: Fingerprint,
    packet_number: u64,
    /// The replay counter that it is checked against.
    counter: usize,
}

impl PacketId {
    /// What the next fragment must come with, or fragments of different frames could be joined.
    pub(crate) const fn next(self) -> Self {
        Self {
            packet_number: self.packet_number + 1,
            ..self
        }
    }
}

#[derive(Debug)]
pub(super) struct ReceiveKey {
    pub(super) fingerprint: Fingerprint,
    role: Role,
    id: u8,
    key: Key,
    cipher: Ccmp,
    /// The highest packet numbers that were passed up.
    counters: [u64; COUNTERS],
    retires: Instant,
    /// A handshake that may yet fail has made it.
    is_expected: bool,
}

impl ReceiveKey {
    /// A key that takes the packet numbers above `floor`.
    pub(super) fn new(role: Role, id: u8, key: &Key, floor: u64) -> Self {
        Self {
            fingerprint: Fingerprint::of(key),
            role,
            id,
            key: key.clone(),
            cipher: Ccmp::new(key),
            counters: [floor; COUNTERS],
            retires: Instant::MAX,
            is_expected: false,
        }
    }

    pub(super) fn highest_counter(&self) -> u64 {
        self.counters.into_iter().fold(0, u64::max)
    }
}

/// Why a frame was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    Unprotected,
    NoKey,
    BadMic,
    Replayed,
}

/// Oldest first. Each role has two keys at most, beside an expected pairwise one.
#[derive(Debug, Default)]
pub(super) struct Keyring(Vec<ReceiveKey>);

impl Keyring {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the key of a handshake in progress, which displaces none but the last such.
    pub(super) fn expect(&mut self, mut key: ReceiveKey) {
        if self.position(key.fingerprint).is_none() {
            self.abandon_expected();
            key.is_expected = true;
            self.0.push(key);
        }
    }

    pub(super) fn abandon_expected(&mut self) {
        for key in self.0.iter_mut().filter(|key| key.is_expected) {
            key.retires = Instant::ZERO;
        }
    }

    /// Makes `key` the newest of its role. If it is here already, it keeps its counters.
    pub(super) fn install(&mut self, now: Instant, mut key: ReceiveKey) {
        if let Some(index) = self.position(key.fingerprint) {
            key.counters = self.0.remove(index).counters;
        }
        let older = self.0.iter_mut().rev();
        let older = older.filter(|it| it.role == key.role && !it.is_expected);
        for (age, older) in older.enumerate() {
            let overlap = if age == 0 {
                LONGEST_OVERLAP
            } else {
                Duration::ZERO
            };
            older.retires = older.retires.min(now + overlap);
        }
        self.0.push(key);
    }

    /// Takes out the keys whose time is up.
    pub(super) fn retire(&mut self, now: Instant) -> impl Iterator<Item = ReceiveKey> {
        self.0.extract_if(.., move |key| key.retires <= now)
    }

    /// Checks a frame's MIC, and that its number is not known to be old. That its sender has moved
    /// on to a key leaves the older ones `until` then, for the frames that are still being retried.
    pub(super) fn unprotect(
        &mut self,
        header: &Header,
        body: &[u8],
        until: Instant,
    ) -> Result<(Vec<u8>, PacketId), Refusal> {
        let (role, (id, packet_number)) = if header.control.has(FrameControl::PROTECTED) {
            let ccmp = CcmpHeader::parse(body).ok_or(Refusal::BadMic)?;
            let is_group = header.receiver.is_group();
            let role = if is_group {
                Role::Group
            } else {
                Role::Pairwise
            };
            (role, (ccmp.key_id, ccmp.packet_number))
        } else {
            let element = bip::parse(body).ok_or(Refusal::Unprotected)?;
            (Role::Integrity, element)
        };
        let mut refusal = Refusal::NoKey;
        let candidates = self.0.iter().enumerate().rev();
        let found = candidates
            .filter(|(_, key)| (key.role, key.id) == (role, id))
            .find_map(|(index, key)| {
                refusal = Refusal::BadMic;
                let plaintext = match role {
                    Role::Integrity => bip::verify(&key.key, header, body),
                    _ => key.cipher.decrypt(header, body),
                };
                Some((index, plaintext?))
            });
        let (index, plaintext) = found.ok_or(refusal)?;
        let ReceiveKey { counters, .. } = &self.0[index];
        let counter = counter_of(header, &plaintext);
        if packet_number <= counters[counter] {
            return Err(Refusal::Replayed);
        }
        let key = self.0[index].fingerprint;
        if !self.0[index].is_expected {
            for older in &mut self.0[..index] {
                if older.role == role && !older.is_expected {
                    older.retires = older.retires.min(until);
                }
            }
        }
        Ok((
            plaintext,
            PacketId {
                key,
                packet_number,
                counter,
            },
        ))
    }

    /// Whether a beacon is signed with a group key, and new.
    pub(super) fn admit_beacon(&mut self, header: &Header, body: &[u8]) -> bool {
        let mut keys = self.0.iter_mut().rev().filter(|it| it.role == Role::Group);
        keys.any(|key| {
            let number = beacon::verify(&key.key, header, body);
            let number = number.filter(|&it| it > key.counters[BEACONS]);
            number.inspect(|&it| key.counters[BEACONS] = it).is_some()
        })
    }

    /// The replay check proper, for a frame that is whole and has its turn.
    pub(super) fn advance(&mut self, packet_id: PacketId) -> Result<(), Refusal> {
        let index = self.position(packet_id.key).ok_or(Refusal::NoKey)?;
        let counter = &mut self.0[index].counters[packet_id.counter];
        if packet_id.packet_number <= *counter {
            return Err(Refusal::Replayed);
        }
        *counter = packet_id.packet_number;
        Ok(())
    }

    fn position(&self, key: Fingerprint) -> Option<usize> {
        self.0.iter().position(|it| it.fingerprint == key)
    }
}

/// Frames of different priorities overtake each other, so each has a counter of its own.
/// CCMP leaves the subtype open to forgers, so a Null frame is told by having no body.
fn counter_of(header: &Header, plaintext: &[u8]) -> usize {
    match header.qos {
        _ if header.is_management() => MANAGEMENT,
        _ if plaintext.is_empty() => NULLS,
        qos => qos.map_or(0, |qos| qos.tid().into()),
    }
}
