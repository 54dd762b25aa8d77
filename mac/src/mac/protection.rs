//! Setting keys, and the places where frames are protected and checked (8.7).
//!
//! A frame is protected when it is first sent, so packet numbers rise within each TID however frames
//! were queued, held or rerouted. A retransmission repeats the same ciphertext. A received frame is
//! decrypted before it touches any state, and checked for replay again after reordering.

use std::borrow::Cow;
use std::time::Duration;

use super::Mac;
use crate::block_ack::Arrival;
use crate::flow::FlowId;
use crate::protection::{PacketId, Protection};
use crate::wire::{FrameControl, Header, Mpdu, a_msdu};
use crate::{EnqueueError, GroupKey, Instant, Key, MacAddress, MacOutput};

impl Mac {
    /// From now on, sends and passes up nothing unprotected but beacons, probes, authentication,
    /// peering, [EAPOL](Mpdu::is_eapol) and Null frames. Received frames come up as plaintext.
    pub fn require_protection(&mut self) {
        self.is_secured = true;
    }

    /// Whether [`Self::require_protection`] was called.
    pub const fn is_secured(&self) -> bool {
        self.is_secured
    }

    /// The length of the trailer that [`Self::sign_beacons`] fills in.
    pub const BEACON_TRAILER_LEN: usize = crate::protection::beacon::TRAILER_LEN;

    /// From now on, overwrites the end of each beacon with a packet number and a MIC under the
    /// group key. The elements that are given to [`Self::send_beacon`] must leave room for that.
    pub const fn sign_beacons(&mut self) {
        self.signs_beacons = true;
    }

    /// Whether a signed beacon has come from `peer` since its keys were set. Any of its beacons that
    /// is not [authentic](crate::ReceivedFrame::is_authentic) is then forged, or from after a reboot.
    pub fn peer_signs_beacons(&self, peer: MacAddress) -> bool {
        self.keys.signs_beacons(peer)
    }

    /// Protects the Null frames for `peer` with CCMP for as long as it has keys. The standard does not,
    /// so anyone could state a station's power mode. A station that signs its beacons must do this
    /// for all peers that sign theirs, since they take no other Null frames from it.
    pub fn protect_null_frames(&mut self, peer: MacAddress) {
        self.keys.protect_nulls(peer);
    }

    /// Hands out each key of CCMP as [`MacOutput::Key`], for an analyser to decrypt with.
    pub fn export_keys(&mut self) {
        self.exports_keys = true;
        let in_use = self.keys.in_use().cloned();
        self.outputs.extend(in_use.map(MacOutput::Key));
    }

    /// The last packet number used, under any key: the counter to announce with a group key.
    pub const fn packet_number(&self) -> u64 {
        self.keys.packet_number()
    }

    /// Whether protected frames can be sent to `peer`.
    pub fn has_pairwise_key(&self, peer: MacAddress) -> bool {
        self.keys.has_key_for(peer)
    }

    /// Takes frames under `key` too, so that `peer` may be the first to change over. It replaces
    /// any key that was expected before.
    pub fn expect_pairwise_key(&mut self, peer: MacAddress, key: &Key) {
        self.keys.expect_pairwise(peer, key);
        self.export(Some(key));
    }

    /// Undoes [`Self::expect_pairwise_key`].
    pub fn abandon_expected_key(&mut self, peer: MacAddress) {
        self.keys.abandon_expected(peer);
    }

    /// Sends to `peer` under `key`. Frames under the former key are taken until a little after
    /// the peer's first under this one, and for a minute at most.
    pub fn set_pairwise_key(&mut self, now: Instant, peer: MacAddress, key: &Key) {
        self.advance(now);
        tracing::debug!(%peer, "pairwise key installed");
        self.keys.set_pairwise(self.now, peer, key);
        self.export(Some(key));
    }

    /// Sends group addressed frames under `key`.
    pub fn set_group_key(&mut self, key: GroupKey) {
        tracing::debug!("own group key installed");
        self.keys.set_group(key);
        if self.exports_keys {
            self.export_keys();
        }
    }

    /// Takes the group addressed frames of `peer` under `key`, if their packet numbers exceed
    /// `counter`. Its former key lingers as a pairwise one does.
    pub fn set_peer_group_key(
        &mut self,
        now: Instant,
        peer: MacAddress,
        key: GroupKey,
        counter: u64,
    ) {
        self.advance(now);
        tracing::debug!(%peer, "peer's group key installed");
        let key = self.keys.set_peer_group(self.now, peer, key, counter);
        self.export(key.as_ref());
    }

    fn export(&mut self, key: Option<&Key>) {
        let key = key.filter(|_| self.exports_keys);
        self.outputs.extend(key.cloned().map(MacOutput::Key));
    }

    /// The flow that a frame is to wait in, and how it is to be protected.
    pub(super) fn classify(&mut self, frame: &Mpdu) -> Result<(FlowId, Protection), EnqueueError> {
        if !self.is_secured {
            return Ok((FlowId::of(&frame.header), Protection::Clear));
        }
        match self.keys.protection_of(frame) {
            // A handshake must neither wait behind data nor share its Block Ack agreements.
            Some(Protection::Clear) => Ok((FlowId::Management, Protection::Clear)),
            Some(protection) => Ok((FlowId::of(&frame.header), protection)),
            None => {
                self.counters.no_key_drops += 1;
                Err(EnqueueError::NoKey)
            }
        }
    }

    /// Protects frame `index` of a flow, which is to go in fragments of `fragment_len` bytes.
    pub(super) fn protect(&mut self, id: FlowId, index: usize, fragment_len: usize) {
        let queued = &mut self.queues.entry(id).frames[index];
        if queued.protection != Protection::Clear
            && let Some(protected) =
                self.keys
                    .protect(&queued.frame, queued.protection, fragment_len)
        {
            queued.protected = protected;
        }
    }

    /// Removes a peer's keys, after protecting the management frames that still wait for it.
    pub(super) fn remove_keys(&mut self, peer: MacAddress) {
        let frames = self.queues.iter().take(1).flat_map(|flow| &flow.frames);
        let waiting: Vec<_> = (frames.enumerate())
            .filter(|(_, queued)| queued.frame.header.receiver == peer && !queued.numbered)
            .map(|(index, queued)| (index, self.fragment_len(queued, 0)))
            .collect();
        for (index, fragment_len) in waiting {
            self.protect(FlowId::Management, index, fragment_len);
        }
        self.keys.forget(peer);
    }

    /// The plaintext of a frame or fragment. One that came in the clear has no packet ID.
    pub(super) fn decrypt<'a>(
        &mut self,
        header: &mut Header,
        body: &'a [u8],
    ) -> Option<(Cow<'a, [u8]>, Option<PacketId>)> {
        if !self.is_secured || !header.control.has(FrameControl::PROTECTED) {
            return Some((body.into(), None));
        }
        let (plaintext, packet_id) = self.verify(header, body)?;
        header.control = header.control.with(FrameControl::PROTECTED, false);
        Some((plaintext.into(), Some(packet_id)))
    }

    /// Checks and removes the BIP element of a group addressed frame that should have one.
    pub(super) fn verify_bip(&mut self, mut arrival: Arrival) -> Option<Arrival> {
        let frame = &mut arrival.frame;
        if self.is_secured
            && arrival.packet_id.is_none()
            && Protection::of(frame) == Protection::Bip
        {
            let (body, packet_id) = self.verify(&frame.header, &frame.body)?;
            (frame.body, arrival.packet_id) = (body, Some(packet_id));
        }
        Some(arrival)
    }

    /// Whether a whole frame is protected as it must be, and new.
    pub(super) fn admit(
        &mut self,
        Arrival {
            frame, packet_id, ..
        }: &Arrival,
    ) -> bool {
        let may_be_clear = || {
            Protection::of(frame) == Protection::Clear
                && !(frame.is_null() && self.keys.signs_beacons(frame.header.transmitter))
        };
        match *packet_id {
            Some(packet_id) => self
                .keys
                .admit(&frame.header, packet_id, &mut self.counters),
            None if !self.is_secured || may_be_clear() => true,
            None => {
                let transmitter = frame.header.transmitter;
                tracing::debug!(%transmitter, "unprotected frame dropped");
                self.counters.unprotected_drops += 1;
                false
            }
        }
    }

    /// Passes up those that are admitted, and of an A-MSDU its frames.
    pub(super) fn deliver(&mut self, arrivals: impl IntoIterator<Item = Arrival>) {
        for arrival in arrivals {
            if !self.admit(&arrival) {
                continue;
            }
            if !a_msdu::is_marked(&arrival.frame.header) {
                self.outputs.push_back(arrival.into());
            } else if let Ok(frames) = a_msdu::split(&arrival.frame) {
                let parts = frames.into_iter().map(|frame| Arrival { frame, ..arrival });
                self.outputs.extend(parts.map(MacOutput::from));
            } else {
                self.counters.malformed += 1;
            }
        }
    }

    fn verify(&mut self, header: &Header, body: &[u8]) -> Option<(Vec<u8>, PacketId)> {
        // A frame may be retried for one lifetime, and then wait another for those before it.
        let overlap = self.data_lifetime.saturating_mul(2) + Duration::from_millis(100);
        (self.keys).unprotect(self.now, overlap, header, body, &mut self.counters)
    }
}
