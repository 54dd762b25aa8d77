//! Holding back the frames that a congested peer could not pass on.

use std::collections::{BTreeMap, VecDeque};

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{AccessCategory, EnqueueError, Instant, MacAddress};

use super::{Lane, MAX_PAUSES};
use crate::context::Context;
use crate::wire::CongestionNotification;

/// The most frames that are held in one lane, and in all.
const MAX_PER_LANE: usize = 256;
const MAX_TOTAL: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// When each ends. One for the broadcast address covers all destinations.
    pauses: BTreeMap<Lane, Instant>,
    /// The frames, each with the time since when it is held. No queue is empty.
    held: BTreeMap<Lane, VecDeque<(Instant, Mpdu)>>,
}

impl Throttle {
    pub(crate) fn wake(&self) -> Instant {
        self.pauses.values().copied().min().unwrap_or(Instant::MAX)
    }

    /// Whether a source that can wait should do so.
    pub(crate) fn holds(&self, destination: MacAddress, category: AccessCategory) -> bool {
        let mut lanes = self.held.keys();
        lanes.any(|it| (it.destination, it.category) == (destination, category))
    }

    /// Gives `frame` back if it may go now, and else holds it.
    pub(crate) fn admit(
        &mut self,
        now: Instant,
        frame: Mpdu,
    ) -> Result<Option<Mpdu>, EnqueueError> {
        let has_to_wait =
            |lane: &Lane| self.held.contains_key(lane) || self.end_of_pause(*lane) > now;
        let Some(lane) = Lane::of(&frame).filter(has_to_wait) else {
            return Ok(Some(frame));
        };
        if self.len() >= MAX_TOTAL
            || self
                .held
                .get(&lane)
                .is_some_and(|it| it.len() >= MAX_PER_LANE)
        {
            return Err(EnqueueError::QueueFull);
        }
        self.held.entry(lane).or_default().push_back((now, frame));
        Ok(None)
    }

    pub(crate) fn handle_notification(
        cx: &mut Context,
        peer: MacAddress,
        CongestionNotification {
            destination,
            durations,
        }: CongestionNotification,
    ) {
        let throttle = &mut cx.throttle;
        for (category, units) in AccessCategory::ALL.into_iter().zip(durations) {
            let lane = Lane {
                peer,
                destination,
                category,
            };
            let duration = CongestionNotification::UNIT * units.into();
            if units == 0 {
                throttle.pauses.remove(&lane);
            } else if throttle.pauses.len() < MAX_PAUSES || throttle.pauses.contains_key(&lane) {
                (throttle.pauses).insert(lane, cx.now + duration.min(cx.timeouts.congestion));
                cx.counters.congestion_pauses += 1;
            } else {
                cx.counters.dropped_table_full += 1;
            }
        }
        let is_paused =
            |it: &Mpdu| Lane::of(it).is_some_and(|it| throttle.end_of_pause(it) > cx.now);
        let withdrawn = cx.mac.withdraw(cx.now, is_paused);
        let room = MAX_TOTAL.saturating_sub(throttle.len());
        cx.counters.dropped_queue_full += withdrawn.len().saturating_sub(room) as u64;
        for frame in withdrawn.into_iter().take(room).rev() {
            if let Some(lane) = Lane::of(&frame) {
                throttle
                    .held
                    .entry(lane)
                    .or_default()
                    .push_front((cx.now, frame));
            }
        }
        Self::release(cx);
    }

    /// Passes on the frames whose pause is over. The MAC gets no more than keeps it busy, so that
    /// frames for other destinations find its queue short.
    pub(crate) fn release(cx: &mut Context) {
        let now = cx.now;
        cx.throttle.pauses.retain(|_, until| *until > now);
        for lane in cx.throttle.held.keys().copied().collect::<Vec<_>>() {
            while cx.throttle.end_of_pause(lane) <= now
                && let Some((_, first)) = cx.throttle.held.get(&lane).and_then(VecDeque::front)
                && cx.has_room(lane.peer, first.header.priority())
                && let Some((since, frame)) = cx.throttle.pop(lane)
            {
                let is_stale = now > since + cx.timeouts.element_lifetime;
                if is_stale || cx.buffers.submit(&mut cx.mac, now, frame).is_err() {
                    cx.counters.dropped_queue_full += 1;
                }
            }
        }
    }

    /// Ends the pauses that `peer` asked for, and gives what was held for it.
    pub(crate) fn forget(&mut self, peer: MacAddress) -> Vec<Mpdu> {
        self.pauses.retain(|lane, _| lane.peer != peer);
        let mut frames = Vec::new();
        self.held.retain(|lane, queue| {
            if lane.peer == peer {
                frames.extend(queue.drain(..).map(|(_, frame)| frame));
            }
            !queue.is_empty()
        });
        frames
    }

    pub(super) fn frames(&self) -> impl Iterator<Item = &Mpdu> {
        self.held.values().flatten().map(|(_, frame)| frame)
    }

    pub(super) fn end_of_pause(&self, lane: Lane) -> Instant {
        let for_all = Lane {
            destination: MacAddress::BROADCAST,
            ..lane
        };
        let end = self.pauses.get(&lane).max(self.pauses.get(&for_all));
        end.copied().unwrap_or(Instant::ZERO)
    }

    fn len(&self) -> usize {
        self.held.values().map(VecDeque::len).sum()
    }

    fn pop(&mut self, lane: Lane) -> Option<(Instant, Mpdu)> {
        let queue = self.held.get_mut(&lane)?;
        let first = queue.pop_front();
        if queue.is_empty() {
            self.held.remove(&lane);
        }
        first
    }
}
