//! Holding frames for sleeping peers, and handing them over in service periods (11A.12.5).
//!
//! A QoS Null with EOSP and RSPI asks for what is held. One with neither offers it, in the Awake
//! Window. One with EOSP alone ends the period. In between, frames go out with More Data set, and
//! those that arrive meanwhile join them. If the sleeper stops answering, they are held for the
//! next period; a frame is given up after three such breakdowns. Triggers wait until the group
//! frames after a DTIM beacon have passed, since nobody repeats a group frame that collides. Under
//! `no-ack` no frame is repeated, so a sleeper also keeps its own frames back until the period is
//! over, or for some 30 ms.
//!
//! A sleeper with more than four peers gets copies of a path request from about four of them,
//! unless it is the one sought.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rand::Rng;
use softmesh_mac::wire::{FrameControl, Header, Mpdu};
use softmesh_mac::{EnqueueError, Instant, Mac, MacAddress, PowerMode, TxOutcome};

use super::deferral::Deferral;
use super::service_period::{END, OFFER, send_null};

/// The most frames held for one peer, and for all groups.
const MAX_FRAMES: usize = 512;
const MAX_GROUP_FRAMES: usize = 128;
/// A source that can wait is asked to once this many frames are held for its next hop.
const AMPLE_FRAMES: usize = 64;
/// How many copies of a flood a sleeper gets, if it has that many peers or more.
const COPIES: u8 = 4;

/// The service period in which we send to a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Service {
    #[default]
    None,
    /// Our trigger is on its way.
    Offered,
    Open,
    /// Our frame with EOSP is on its way.
    Ending,
}

#[derive(Debug, Default)]
struct Sleeper {
    mode: PowerMode,
    frames: VecDeque<Mpdu>,
    service: Service,
    /// Its Awake Window has begun, or does when its group frames have passed.
    has_window: bool,
    /// How many peers it has.
    peerings: u8,
    /// How many frames are left of those that waited at `counted_at`.
    old_frames: usize,
    counted_at: Instant,
}

impl Sleeper {
    fn hold(&mut self, frame: Mpdu) -> Result<(), EnqueueError> {
        // Protocols repeat themselves while they wait for a sleeper.
        if frame.header.is_management() && self.frames.iter().any(|held| held.body == frame.body) {
            return Ok(());
        }
        if self.frames.len() >= MAX_FRAMES {
            return Err(EnqueueError::QueueFull);
        }
        self.frames.push_back(frame);
        Ok(())
    }

    /// Feeds the MAC in an open service period, and ends that when all has gone.
    fn serve(&mut self, mac: &mut Mac, now: Instant, peer: MacAddress) {
        if self.service != Service::Open {
            return;
        }
        while let Some(frame) = self.frames.front()
            && mac.has_room(peer, frame.header.priority())
            && let Some(frame) = self.frames.pop_front()
        {
            // The MAC counts what it refuses.
            let _ = mac.enqueue(now, with_more_data(frame, true));
        }
        if self.frames.is_empty() && !mac.has_frames_for(peer) {
            self.service = if send_null(mac, now, peer, END) {
                Service::Ending
            } else {
                Service::None
            };
        }
    }

    /// Takes back what the MAC still has for the peer, ahead of all that is held.
    fn take_back(&mut self, mac: &mut Mac, now: Instant, peer: MacAddress) {
        for frame in mac.reclaim(now, peer).into_iter().rev() {
            self.frames.push_front(frame);
        }
    }
}

/// The peers that sleep, and the frames that wait for them.
#[derive(Debug, Default)]
pub(super) struct PowerBuffers {
    sleepers: BTreeMap<MacAddress, Sleeper>,
    group: Vec<Mpdu>,
    /// The beacon that waits for the medium announces the group frames.
    group_is_announced: bool,
    deferral: Deferral,
}

impl PowerBuffers {
    pub(super) fn is_empty(&self) -> bool {
        self.sleepers.is_empty() && self.group.is_empty()
    }

    pub(super) fn mode_of(&self, peer: MacAddress) -> PowerMode {
        self.sleepers
            .get(&peer)
            .map_or(PowerMode::Active, |it| it.mode)
    }

    pub(super) fn sleepers(&self) -> impl Iterator<Item = MacAddress> {
        self.sleepers.keys().copied()
    }

    /// The sleepers that are to get a copy of a flooded frame. One with many peers gets it from a
    /// few of them by chance, unless it is the target.
    pub(super) fn draw_sleepers(
        &self,
        rng: &mut impl Rng,
        is_target: impl Fn(MacAddress) -> bool,
    ) -> BTreeSet<MacAddress> {
        let drawn = self.sleepers.iter().filter(|&(&peer, it)| {
            it.peerings <= COPIES
                || is_target(peer)
                || rng.random_ratio(COPIES.into(), it.peerings.into())
        });
        drawn.map(|(&peer, _)| peer).collect()
    }

    pub(super) fn holds_for(&self, peer: MacAddress) -> bool {
        self.sleepers
            .get(&peer)
            .is_some_and(|it| !it.frames.is_empty())
    }

    pub(super) fn has_room(&self, receiver: MacAddress) -> bool {
        let held = match self.sleepers.get(&receiver) {
            Some(sleeper) => sleeper.frames.len(),
            None if receiver.is_group() => self.group.len(),
            None => 0,
        };
        held.max(self.deferral.len()) < AMPLE_FRAMES
    }

    /// When [`Self::defer_until`] is next needed.
    pub(super) const fn deadline(&self) -> Instant {
        self.deferral.deadline()
    }

    /// Keeps frames from the MAC until `end`, but none beyond `longest`. Says whether any went now.
    pub(super) fn defer_until(
        &mut self,
        mac: &mut Mac,
        now: Instant,
        end: Instant,
        longest: Duration,
    ) -> bool {
        let due = self.deferral.release(now, end, longest);
        let is_any = !due.is_empty();
        for frame in due {
            let _ = self.submit(mac, now, frame);
        }
        is_any
    }

    /// Sends `frame` now, or holds it for those who sleep.
    pub(super) fn submit(
        &mut self,
        mac: &mut Mac,
        now: Instant,
        frame: Mpdu,
    ) -> Result<(), EnqueueError> {
        let receiver = frame.header.receiver;
        if receiver.is_group() && frame.header.carries_data() {
            return self.submit_group(mac, now, frame);
        }
        match self.sleepers.get_mut(&receiver) {
            // A sleeper wakes for the times that are reserved with it.
            _ if frame.header.priority().is_stream() => mac.enqueue(now, frame),
            Some(sleeper) => {
                tracing::trace!(%receiver, "holding a frame for a sleeper");
                sleeper.hold(frame)?;
                sleeper.serve(mac, now, receiver);
                Ok(())
            }
            None => match self.deferral.admit(now, frame)? {
                Some(frame) => mac.enqueue(now, frame),
                None => Ok(()),
            },
        }
    }

    /// Light sleepers wake for group frames after a DTIM. Deep ones get copies of their own.
    fn submit_group(
        &mut self,
        mac: &mut Mac,
        now: Instant,
        frame: Mpdu,
    ) -> Result<(), EnqueueError> {
        let Header {
            receiver: group,
            transmitter,
            address3: source,
            ..
        } = frame.header;
        let mut copied = Ok(());
        for (&peer, sleeper) in &mut self.sleepers {
            if sleeper.mode == PowerMode::Deep && peer != source {
                let header =
                    Header::mesh_data(peer, transmitter, group, source, frame.header.priority());
                copied = copied.and(sleeper.hold(Mpdu {
                    header,
                    body: frame.body.clone(),
                }));
            }
        }
        if self.sleepers.values().all(|it| it.mode == PowerMode::Deep) && self.group.is_empty() {
            return mac.enqueue(now, frame).and(copied);
        }
        if self.group.len() == MAX_GROUP_FRAMES {
            return Err(EnqueueError::QueueFull);
        }
        self.group.push(frame);
        copied
    }

    /// Whether a beacon that is being made is to announce group frames.
    pub(super) fn announce_group(&mut self, is_dtim: bool) -> bool {
        self.group_is_announced = is_dtim && !self.group.is_empty();
        self.group_is_announced
    }

    /// Sends the group frames that the beacon which has just gone out announced.
    pub(super) fn handle_beacon_sent(&mut self, mac: &mut Mac, now: Instant) {
        if !std::mem::take(&mut self.group_is_announced) {
            return;
        }
        // The frame without More Data has to be the last on the air.
        self.group
            .sort_by_key(|frame| Reverse(frame.header.priority().category()));
        let count = self.group.len();
        for (index, frame) in self.group.drain(..).enumerate() {
            let _ = mac.enqueue(now, with_more_data(frame, index + 1 < count));
        }
    }

    /// Takes in the power mode and the trigger in a frame that a peer addressed to us.
    pub(super) fn handle_frame(&mut self, mac: &mut Mac, now: Instant, header: &Header) {
        let (peer, Some(mode)) = (header.transmitter, header.power_mode()) else {
            return;
        };
        self.set_mode(mac, now, peer, mode);
        if let Some(sleeper) = self.sleepers.get_mut(&peer)
            && header.service_bits().is_some_and(|bits| bits.asks)
            && sleeper.service != Service::Ending
        {
            sleeper.service = Service::Open;
            sleeper.serve(mac, now, peer);
        }
    }

    /// Begins or ends the holding of frames for `peer`.
    pub(super) fn set_mode(
        &mut self,
        mac: &mut Mac,
        now: Instant,
        peer: MacAddress,
        mode: PowerMode,
    ) {
        if mode == PowerMode::Active {
            for frame in self.end_service(peer) {
                let _ = mac.enqueue(now, frame);
            }
            return;
        }
        let sleeper = self.sleepers.entry(peer).or_default();
        if std::mem::replace(&mut sleeper.mode, mode) == PowerMode::Active {
            sleeper.take_back(mac, now, peer);
        }
    }

    /// Notes whether a beacon of `peer` announces an Awake Window, and how many peers.
    pub(super) fn handle_beacon(&mut self, peer: MacAddress, has_window: bool, peerings: u8) {
        if let Some(sleeper) = self.sleepers.get_mut(&peer) {
            (sleeper.has_window, sleeper.peerings) = (has_window, peerings);
        }
    }

    /// Offers what is held to a peer whose beacon and group frames are over, if it listens now.
    pub(super) fn use_window(&mut self, mac: &mut Mac, now: Instant, peer: MacAddress) {
        if let Some(sleeper) = self.sleepers.get_mut(&peer)
            && std::mem::take(&mut sleeper.has_window)
            && sleeper.service == Service::None
            && !sleeper.frames.is_empty()
            && send_null(mac, now, peer, OFFER)
        {
            sleeper.service = Service::Offered;
        }
    }

    /// Follows the fate of a frame. Gives it back unless it is a sleeper's and has been dealt with.
    pub(super) fn handle_status(
        &mut self,
        mac: &mut Mac,
        now: Instant,
        frame: Mpdu,
        outcome: TxOutcome,
        grants_retry: impl FnOnce(&Mpdu) -> bool,
    ) -> Option<Mpdu> {
        let (header, peer) = (frame.header, frame.header.receiver);
        let Some(sleeper) = self
            .sleepers
            .get_mut(&peer)
            .filter(|_| !header.priority().is_stream())
        else {
            return Some(frame);
        };
        let has_arrived = matches!(outcome, TxOutcome::Acknowledged | TxOutcome::Sent);
        let null = header.service_bits().filter(|_| !header.carries_data());
        let mut unsettled = None;
        if has_arrived && null.is_none() {
            sleeper.old_frames = sleeper.old_frames.saturating_sub(1);
        }
        match (null, sleeper.service) {
            (Some(OFFER), Service::Offered) if has_arrived => sleeper.service = Service::Open,
            (Some(OFFER), Service::Offered) | (Some(END), Service::Ending) => {
                sleeper.service = Service::None
            }
            (Some(_), _) => {}
            // Only frames of a service period have More Data; others were sent in case it was awake.
            (None, _) if has_arrived || !header.control.has(FrameControl::MORE_DATA) => {
                unsettled = Some(frame)
            }
            (None, service) => {
                // The peer has most likely gone back to sleep. The frames of one burst fail
                // together, and only the first of them uses up a round.
                let ends_service = service == Service::Open;
                if ends_service {
                    sleeper.service = Service::None;
                    sleeper.take_back(mac, now, peer);
                }
                if !ends_service || grants_retry(&frame) {
                    sleeper.frames.push_front(frame);
                } else {
                    unsettled = Some(frame);
                }
            }
        }
        sleeper.serve(mac, now, peer);
        unsettled
    }

    /// Drops the frames that have waited for once or twice their peer's `patience`, and says how
    /// many those were. Some may have arrived, and would later pass for new ones.
    pub(super) fn expire(
        &mut self,
        now: Instant,
        patience: impl Fn(MacAddress) -> Duration,
    ) -> usize {
        let mut dropped = 0;
        for (&peer, sleeper) in &mut self.sleepers {
            if now > sleeper.counted_at + patience(peer) {
                let count = sleeper.old_frames.min(sleeper.frames.len());
                dropped += sleeper.frames.drain(..count).count();
            } else if sleeper.old_frames > 0 && !sleeper.frames.is_empty() {
                continue;
            }
            (sleeper.old_frames, sleeper.counted_at) = (sleeper.frames.len(), now);
        }
        dropped
    }

    /// Gives all that waits for a peer that is gone.
    pub(super) fn forget(&mut self, peer: MacAddress) -> VecDeque<Mpdu> {
        let mut frames = self.end_service(peer);
        frames.extend(self.deferral.forget(peer));
        frames
    }

    /// Ends the service of `peer`, and gives what was held for it.
    fn end_service(&mut self, peer: MacAddress) -> VecDeque<Mpdu> {
        self.sleepers
            .remove(&peer)
            .map(|it| it.frames)
            .unwrap_or_default()
    }
}

fn with_more_data(mut frame: Mpdu, more: bool) -> Mpdu {
    frame.header.control = frame.header.control.with(FrameControl::MORE_DATA, more);
    frame
}
