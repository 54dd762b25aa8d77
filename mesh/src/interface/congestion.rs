//! Congestion control (11A.10): noticing congestion in a relay's queues, and signalling it.
//!
//! A relay whose queue for a destination grows asks the peers that feed it to pause. Their MAC
//! holds the frames back, so their own queues grow, and the pause travels hop by hop to the source.
//! Traffic for other destinations passes.
//!
//! A queue counts as congested when the relayed frames of one category for one destination are 6 or
//! more and take 0.3 ms and two hop times to send, or when they are 256. The pause lasts 16 times
//! the queue's airtime, plus what is left of a pause that the relay itself keeps. A notification of
//! zero ends it once the queue is down to a third of the threshold.
//!
//! Paused frames count towards the MAC's bounds, so without `fair_queueing` they can fill the queue
//! that other destinations share with them.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{AccessCategory, Instant, Mac, MacAddress};
use softmesh_phy::Rate;

use super::egress::{Egress, action_frame};
use crate::env::Env;
use crate::wire::{Action, CongestionNotification, MeshData};

/// A queue is congested if it has this many frames, whose airtime is `LEAST_AIRTIME` and this many
/// hops' time. That grows with the host latency, as do the bursts that a healthy queue must hold.
const LEAST_FRAMES: u32 = 6;
const LEAST_HOPS: u32 = 2;
const LEAST_AIRTIME: Duration = Duration::from_micros(300);
/// A pause ends early once the queue is down to one part in this many of that.
const DRAINED: u32 = 3;
/// A pause lasts this many times the queue's airtime, since a relay has only a share of the medium.
/// It errs on the long side: one that is too long is ended early, one that is too short lets in a TXOP.
const SHARERS: u32 = 16;
/// A queue of this many frames is congested, however short they are.
const MOST_FRAMES: u32 = 256;

/// The most pauses that a station has asked for.
const MAX_PAUSES: usize = 1024;

/// The traffic of one category for one mesh destination, on the link with one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FlowKey {
    peer: MacAddress,
    destination: MacAddress,
    category: AccessCategory,
}

/// The relayed frames that wait here for one destination, in one category.
#[derive(Clone, Copy, Debug)]
struct Queue {
    frames: u32,
    airtime: Duration,
    /// Until then the next hop has asked us to pause.
    blocked_until: Instant,
}

impl Queue {
    /// The frames may leave on this interface or on one of its `siblings`.
    fn of(env: &Env, egress: &Egress, siblings: &[&Mac], fed: FlowKey) -> Self {
        let mut queue = Self {
            frames: 0,
            airtime: Duration::ZERO,
            blocked_until: env.now(),
        };
        // Our own frames are no reason to stop another station's, and a stream has its own time.
        let is_meant = |Mpdu { header, .. }: &&Mpdu| {
            header.address3 == fed.destination
                && header
                    .address4
                    .is_some_and(|source| source != env.address())
                && header.priority().category() == fed.category
                && !header.priority().is_stream()
        };
        let macs = siblings.iter().copied().chain([egress.mac()]);
        let frames = macs.flat_map(|mac| mac.queued().filter(is_meant).map(move |it| (mac, it)));
        let mut next_hop = None;
        for (mac, frame) in frames {
            let rate = *next_hop.get_or_insert_with(|| {
                let (peer, priority) = (frame.header.receiver, frame.header.priority());
                let pause = mac.paused_until(peer, fed.destination, priority);
                queue.blocked_until = pause.unwrap_or_default().max(env.now());
                mac.link(peer).map_or(Rate::Mbps6, |link| link.rate)
            });
            queue.frames += 1;
            queue.airtime += mac.config().phy_timing().tx_time(rate, frame.psdu_len());
        }
        queue
    }

    /// Whether it would be congested if it were `factor` times as long.
    fn is_congested(&self, env: &Env, factor: u32) -> bool {
        let (frames, airtime) = (self.frames * factor, self.airtime * factor);
        let longest = LEAST_AIRTIME + env.timeouts().hop * LEAST_HOPS;
        frames >= MOST_FRAMES || frames >= LEAST_FRAMES && airtime >= longest
    }
}

/// The pauses that this station has asked for, each with its end.
#[derive(Debug, Default)]
pub(crate) struct CongestionMonitor(BTreeMap<FlowKey, Instant>);

impl CongestionMonitor {
    /// Asks the sender of a frame that has just been queued to pause, if that queue is too long.
    pub(crate) fn handle_relayed(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        siblings: &[&Mac],
        data: &MeshData<'_>,
    ) {
        let flow = FlowKey {
            peer: data.transmitter,
            destination: data.mesh_destination,
            category: data.priority.category(),
        };
        self.0.retain(|_, until| *until > env.now());
        if self.0.contains_key(&flow) || self.0.len() == MAX_PAUSES {
            return;
        }
        let queue = Queue::of(env, egress, siblings, flow);
        if queue.is_congested(env, 1) {
            let drained = queue.blocked_until + queue.airtime * SHARERS + env.timeouts().hop;
            self.0
                .insert(flow, drained.min(env.now() + env.timeouts().congestion));
            self.notify(env, egress, flow);
        }
    }

    /// Ends the pauses whose queue has drained early.
    pub(crate) fn review(&mut self, env: &mut Env, egress: &mut Egress, siblings: &[&Mac]) {
        self.0.retain(|_, until| *until > env.now());
        let has_drained =
            |flow: &FlowKey| !Queue::of(env, egress, siblings, *flow).is_congested(env, DRAINED);
        for flow in self
            .0
            .keys()
            .copied()
            .filter(has_drained)
            .collect::<Vec<_>>()
        {
            self.0.remove(&flow);
            self.notify(env, egress, flow);
        }
    }

    fn notify(&self, env: &mut Env, egress: &mut Egress, flow: FlowKey) {
        let units = |category| {
            let left = self
                .0
                .get(&FlowKey { category, ..flow })
                .map_or(Duration::ZERO, |&end| end - env.now());
            // The cast saturates.
            left.div_duration_f32(CongestionNotification::UNIT).ceil() as u16
        };
        let notification = CongestionNotification {
            destination: flow.destination,
            durations: AccessCategory::ALL.map(units),
        };
        tracing::debug!(peer = %flow.peer, ?notification, "signalling congestion");
        env.counters.congestion_notifications += 1;
        // A sleeper with frames to send is awake, and news that waited for it would be stale.
        let body = Action::Congestion(vec![notification]).to_bytes();
        egress.send_now(env, action_frame(env, flow.peer, body));
    }
}

/// Starts or ends the pauses that `peer` asks for.
pub(super) fn obey(
    env: &mut Env,
    egress: &mut Egress,
    peer: MacAddress,
    notification: CongestionNotification,
) {
    for (category, units) in AccessCategory::ALL.into_iter().zip(notification.durations) {
        let (now, asked) = (env.now(), CongestionNotification::UNIT * units.into());
        let until = now + asked.min(env.timeouts().congestion);
        match (egress.mac_mut()).pause(now, peer, notification.destination, category, until) {
            true => env.counters.congestion_pauses += u64::from(units > 0),
            false => env.counters.dropped_table_full += 1,
        }
    }
}
