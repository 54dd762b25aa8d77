//! An interface's one way out. A frame passes the holds in this order, and then joins the MAC's
//! queues: reserved times ([`streams`]) and sleep ([`power_buffers`]).

mod deferral;
mod power_buffers;
mod retries;
pub(super) mod service_period;
mod streams;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{EnqueueError, Instant, Mac, MacAddress, PowerMode, Priority, TxOutcome};

use power_buffers::PowerBuffers;
pub(crate) use retries::Failure;
use retries::Retries;
pub(crate) use streams::FRAME_OVERHEAD;
use streams::Streams;

use crate::InterfaceId;
use crate::env::Env;
use crate::wire::{Action, HwmpElement, MultihopKind, Stream};

/// The content of a Multihop Action frame that has yet to be routed.
#[derive(Debug)]
pub(crate) struct MultihopMessage {
    pub(crate) destination: MacAddress,
    pub(crate) kind: MultihopKind,
    pub(crate) content: Vec<u8>,
    /// A peer that is known to have a path to the destination.
    pub(crate) via: Option<MacAddress>,
}

impl MultihopMessage {
    pub(crate) const fn new(destination: MacAddress, kind: MultihopKind, content: Vec<u8>) -> Self {
        Self {
            destination,
            kind,
            content,
            via: None,
        }
    }
}

/// The MAC, and all that waits to be handed to it.
pub(crate) struct Egress {
    interface: InterfaceId,
    mac: Mac,
    streams: Streams,
    buffers: PowerBuffers,
    retries: Retries,
    /// The peers that miss our broadcasts, each with the time until which that is assumed.
    flood_copies: BTreeMap<MacAddress, Instant>,
    /// Emptied before the station's entry point returns.
    multihop: VecDeque<MultihopMessage>,
}

impl Egress {
    pub(crate) fn new(interface: InterfaceId, mac: Mac) -> Self {
        Self {
            interface,
            mac,
            streams: Streams::default(),
            buffers: PowerBuffers::default(),
            retries: Retries::new(),
            flood_copies: BTreeMap::new(),
            multihop: VecDeque::new(),
        }
    }

    pub(crate) const fn interface(&self) -> InterfaceId {
        self.interface
    }

    pub(crate) const fn mac(&self) -> &Mac {
        &self.mac
    }

    pub(crate) const fn mac_mut(&mut self) -> &mut Mac {
        &mut self.mac
    }

    /// Passes a frame through the holds.
    pub(crate) fn enqueue(&mut self, now: Instant, mut frame: Mpdu) -> Result<(), EnqueueError> {
        self.streams.mark(&self.mac, &mut frame);
        self.buffers.submit(&mut self.mac, now, frame)
    }

    /// Whether a source that can wait should queue another frame for `destination`.
    pub(crate) fn has_room(
        &self,
        receiver: MacAddress,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        self.mac.has_room_for(receiver, destination, priority) && self.buffers.has_room(receiver)
    }

    /// Sends a frame that reached its retry limit once more, ahead of those that came after it.
    pub(crate) fn send_again(&mut self, env: &mut Env, frame: Mpdu) {
        let is_refused = self.mac.enqueue_again(env.now(), frame).is_err();
        env.counters.dropped_queue_full += u64::from(is_refused);
    }

    /// As [`Self::enqueue`], for a protocol's frame, whose loss is only counted.
    pub(crate) fn send(&mut self, env: &mut Env, frame: Mpdu) {
        env.counters.dropped_management += u64::from(self.enqueue(env.now(), frame).is_err());
    }

    /// As [`Self::send`], but past the holds: the receiver is known to be awake.
    pub(crate) fn send_now(&mut self, env: &mut Env, frame: Mpdu) {
        env.counters.dropped_management += u64::from(self.mac.enqueue(env.now(), frame).is_err());
    }

    pub(crate) fn send_action(&mut self, env: &mut Env, receiver: MacAddress, action: &Action) {
        if let Action::PathSelection(elements) = action
            && receiver.is_group()
        {
            self.copy_flood(env, elements, action);
        }
        self.send(env, action_frame(env, receiver, action.to_bytes()));
    }

    /// Holding a broadcast of path selection for the next DTIM would slow every path down, so
    /// sleepers get copies of their own. So do the peers that miss our broadcasts.
    fn copy_flood(&mut self, env: &mut Env, elements: &[HwmpElement], action: &Action) {
        self.flood_copies.retain(|_, until| *until > env.now());
        let is_target = |peer| {
            elements.iter().any(|it| match it {
                HwmpElement::Request(preq) => preq.targets.iter().any(|it| it.address == peer),
                _ => false,
            })
        };
        let mut receivers = self.buffers.draw_sleepers(&mut env.rng, is_target);
        receivers.extend(self.flood_copies.keys());
        for peer in receivers {
            self.send_action(env, peer, action);
        }
    }

    /// Sends `peer` an acknowledged copy of each broadcast of path selection, until `until`.
    pub(crate) fn copy_floods_to(&mut self, peer: MacAddress, until: Instant) {
        let known = self.flood_copies.entry(peer).or_insert(until);
        *known = until.max(*known);
    }

    /// Sends a Multihop Action frame, which waits for a path if need be. It may get lost.
    pub(crate) fn send_multihop(&mut self, message: MultihopMessage) {
        self.multihop.push_back(message);
    }

    pub(crate) fn poll_multihop(&mut self) -> Option<MultihopMessage> {
        self.multihop.pop_front()
    }

    /// Whether a frame that reached its retry limit gets another round, which is then counted.
    pub(crate) fn grants_retry(&mut self, frame: &Mpdu, failure: Failure) -> bool {
        self.retries.admit(frame, failure)
    }

    pub(crate) fn handle_tbtt(&mut self, env: &Env) {
        self.retries.handle_tbtt(env);
    }

    /// Takes back the frames for a peer that does not respond.
    pub(crate) fn reclaim(&mut self, now: Instant, peer: MacAddress) -> Vec<Mpdu> {
        self.mac.reclaim(now, peer)
    }

    /// Forgets a former peer, and gives the frames for it that could take another way.
    pub(crate) fn forget(&mut self, now: Instant, peer: MacAddress) -> Vec<Mpdu> {
        self.flood_copies.remove(&peer);
        let mut frames = self.mac.reclaim(now, peer);
        frames.extend(self.buffers.forget(peer));
        frames.retain(|frame| !self.is_handshake(frame));
        self.mac.forget(now, peer);
        frames
    }

    /// Whether a data frame belongs to the link's own security handshake.
    pub(crate) fn is_handshake(&self, frame: &Mpdu) -> bool {
        self.mac.is_secured() && frame.is_eapol()
    }
}

/// Reserved times.
impl Egress {
    /// Names the streams for which this station owns a reservation, each with its next hop.
    pub(crate) fn set_streams(&mut self, streams: Vec<(MacAddress, Stream)>) {
        self.streams = Streams::new(streams);
    }
}

/// Sleeping peers. [`PowerBuffers`] describes each method.
impl Egress {
    pub(crate) fn power_mode_of(&self, peer: MacAddress) -> PowerMode {
        self.buffers.mode_of(peer)
    }

    pub(crate) fn sleepers(&self) -> impl Iterator<Item = MacAddress> {
        self.buffers.sleepers()
    }

    pub(crate) fn serves_sleepers(&self) -> bool {
        !self.buffers.is_empty()
    }

    pub(crate) fn holds_for(&self, peer: MacAddress) -> bool {
        self.buffers.holds_for(peer)
    }

    pub(crate) fn expire_held(&mut self, env: &mut Env, patience: impl Fn(MacAddress) -> Duration) {
        env.counters.dropped_by_link += self.buffers.expire(env.now(), patience) as u64;
    }

    pub(crate) fn announce_group(&mut self, is_dtim: bool) -> bool {
        self.buffers.announce_group(is_dtim)
    }

    pub(crate) fn handle_beacon_sent(&mut self, now: Instant) {
        self.buffers.handle_beacon_sent(&mut self.mac, now);
    }

    pub(crate) fn handle_beacon(&mut self, peer: MacAddress, has_window: bool, peerings: u8) {
        self.buffers.handle_beacon(peer, has_window, peerings);
    }

    pub(crate) fn handle_frame(&mut self, now: Instant, header: &Header) {
        self.buffers.handle_frame(&mut self.mac, now, header);
    }

    pub(crate) fn set_power_mode_of(&mut self, now: Instant, peer: MacAddress, mode: PowerMode) {
        self.buffers.set_mode(&mut self.mac, now, peer, mode);
    }

    pub(crate) fn use_window(&mut self, now: Instant, peer: MacAddress) {
        self.buffers.use_window(&mut self.mac, now, peer);
    }

    pub(crate) fn handle_status(
        &mut self,
        env: &Env,
        frame: Mpdu,
        outcome: TxOutcome,
    ) -> Option<Mpdu> {
        let grants_retry = |frame: &Mpdu| self.retries.admit(frame, Failure::Doze);
        self.buffers
            .handle_status(&mut self.mac, env.now(), frame, outcome, grants_retry)
    }

    pub(crate) fn defer_until(&mut self, env: &Env, end: Instant) -> bool {
        let longest = env.timeouts().service_period;
        self.buffers
            .defer_until(&mut self.mac, env.now(), end, longest)
    }

    pub(crate) const fn deferral_deadline(&self) -> Instant {
        self.buffers.deadline()
    }
}

pub(crate) fn action_frame(env: &Env, receiver: MacAddress, body: Vec<u8>) -> Mpdu {
    let header = Header::management(ManagementSubtype::Action, receiver, env.address());
    Mpdu { header, body }
}

/// What a mechanism needs to run by itself.
#[cfg(test)]
pub(super) fn for_test(config: crate::StationConfig) -> (Env, Egress) {
    let mac = Mac::new(config.address, config.mac.clone(), 1, Instant::ZERO).unwrap();
    let env = Env::new(config, &1.into(), Instant::ZERO).unwrap();
    let egress = Egress::new(InterfaceId::FIRST, mac);
    (env, egress)
}
