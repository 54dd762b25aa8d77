//! Noticing congestion in a relay's queues, and telling the peers that cause it.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{AccessCategory, Instant};
use softmesh_phy::Rate;

use super::{Lane, MAX_PAUSES};
use crate::context::Context;
use crate::wire::{Action, CongestionNotification, MeshData};

/// A queue is congested if it has this many frames, whose airtime is `LEAST_AIRTIME` and this many
/// hops' time. That grows with the host latency, as do the bursts that a healthy queue must hold.
const LEAST_FRAMES: u32 = 6;
const LEAST_HOPS: u32 = 2;
const LEAST_AIRTIME: Duration = Duration::from_millis(2);
/// A pause ends early once the queue is down to one part in this many of that.
const DRAINED: u32 = 8;
/// A relay shares the medium with the hops after it, so draining takes this many times the airtime.
const SHARERS: u32 = 4;
/// A queue of this many frames is congested, however short they are.
const MOST_FRAMES: u32 = 128;

/// The relayed frames that wait here for one destination, in one category.
#[derive(Clone, Copy, Debug)]
struct Queue {
    frames: u32,
    airtime: Duration,
    /// Until then the next hop has asked us to pause.
    blocked_until: Instant,
}

impl Queue {
    fn of(cx: &Context, fed: Lane) -> Self {
        let mut queue = Self {
            frames: 0,
            airtime: Duration::ZERO,
            blocked_until: cx.now,
        };
        let mut next_hop = None;
        for frame in cx.mac.queued().chain(cx.throttle.frames()) {
            // Our own frames are no reason to stop another station's.
            if frame.header.address4 != Some(cx.config.address)
                && let Some(lane) = Lane::of(frame)
                && (lane.destination, lane.category) == (fed.destination, fed.category)
            {
                let rate = *next_hop.get_or_insert_with(|| {
                    queue.blocked_until = cx.throttle.end_of_pause(lane).max(cx.now);
                    cx.mac.link(lane.peer).map_or(Rate::Mbps6, |link| link.rate)
                });
                queue.frames += 1;
                queue.airtime += cx.config.mac.phy_timing().tx_time(rate, frame.psdu_len());
            }
        }
        queue
    }

    /// Whether it would be congested if it were `factor` times as long.
    fn is_congested(&self, cx: &Context, factor: u32) -> bool {
        let (frames, airtime) = (self.frames * factor, self.airtime * factor);
        let longest = LEAST_AIRTIME + cx.timeouts.hop * LEAST_HOPS;
        frames >= MOST_FRAMES || frames >= LEAST_FRAMES && airtime >= longest
    }
}

/// The pauses that this station has asked for, each with its end.
#[derive(Debug, Default)]
pub(crate) struct Monitor(BTreeMap<Lane, Instant>);

impl Monitor {
    /// Asks the sender of a frame that has just been queued to pause, if that queue is too long.
    pub(crate) fn handle_relayed(&mut self, cx: &mut Context, data: &MeshData<'_>) {
        let lane = Lane {
            peer: data.transmitter,
            destination: data.mesh_destination,
            category: data.priority.category(),
        };
        self.0.retain(|_, until| *until > cx.now);
        if self.0.contains_key(&lane) || self.0.len() == MAX_PAUSES {
            return;
        }
        let queue = Queue::of(cx, lane);
        if queue.is_congested(cx, 1) {
            let drained = queue.blocked_until + queue.airtime * SHARERS + cx.timeouts.hop;
            self.0
                .insert(lane, drained.min(cx.now + cx.timeouts.congestion));
            self.notify(cx, lane);
        }
    }

    /// Ends the pauses whose queue has drained early.
    pub(crate) fn review(&mut self, cx: &mut Context) {
        self.0.retain(|_, until| *until > cx.now);
        let has_drained = |lane: &Lane| !Queue::of(cx, *lane).is_congested(cx, DRAINED);
        for lane in self
            .0
            .keys()
            .copied()
            .filter(has_drained)
            .collect::<Vec<_>>()
        {
            self.0.remove(&lane);
            self.notify(cx, lane);
        }
    }

    fn notify(&self, cx: &mut Context, lane: Lane) {
        let units = |category| {
            let left = self
                .0
                .get(&Lane { category, ..lane })
                .map_or(Duration::ZERO, |&end| end - cx.now);
            // The cast saturates.
            left.div_duration_f32(CongestionNotification::UNIT).ceil() as u16
        };
        let notification = CongestionNotification {
            destination: lane.destination,
            durations: AccessCategory::ALL.map(units),
        };
        cx.counters.congestion_notifications += 1;
        // A sleeper with frames to send is awake, and news that waited for it would be stale.
        cx.send_now(Mpdu {
            header: Header::management(ManagementSubtype::Action, lane.peer, cx.config.address),
            body: Action::Congestion(vec![notification]).to_bytes(),
        });
    }
}
