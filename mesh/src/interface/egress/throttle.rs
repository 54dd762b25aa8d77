//! Holding back the frames that a congested peer could not pass on.

use std::collections::{BTreeMap, VecDeque};

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{AccessCategory, EnqueueError, Instant, Mac, MacAddress};

use super::power_buffers::PowerBuffers;
use crate::env::Env;
use crate::wire::CongestionNotification;

/// The most frames that are held in one flow, and in all.
const MAX_PER_FLOW: usize = 256;
const MAX_TOTAL: usize = 4096;

/// The most pauses that a station has asked for, and the most that it keeps to.
pub(crate) const MAX_PAUSES: usize = 1024;

/// The traffic of one category for one mesh destination, on the link with one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FlowKey {
    pub(crate) peer: MacAddress,
    pub(crate) destination: MacAddress,
    pub(crate) category: AccessCategory,
}

impl FlowKey {
    /// The flow of a frame that is to be sent. What has reserved time is in none.
    pub(crate) fn of(Mpdu { header, .. }: &Mpdu) -> Option<Self> {
        let is_exempt = header.receiver.is_group()
            || header.address3.is_group()
            || header.priority().is_stream();
        (header.carries_data() && !is_exempt).then(|| Self {
            peer: header.receiver,
            destination: header.address3,
            category: header.priority().category(),
        })
    }
}

/// The pauses that peers have asked for, and the frames that wait for their end.
#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// When each ends. One for the broadcast address covers all destinations.
    pauses: BTreeMap<FlowKey, Instant>,
    /// The frames, each with the time since when it is held. No queue is empty.
    held: BTreeMap<FlowKey, VecDeque<(Instant, Mpdu)>>,
}

impl Throttle {
    pub(crate) fn deadline(&self) -> Instant {
        self.pauses.values().copied().min().unwrap_or(Instant::MAX)
    }

    /// Whether a source that can wait should do so.
    pub(crate) fn holds(&self, destination: MacAddress, category: AccessCategory) -> bool {
        let mut flows = self.held.keys();
        flows.any(|it| (it.destination, it.category) == (destination, category))
    }

    /// Gives `frame` back if it may go now, and else holds it.
    pub(crate) fn admit(
        &mut self,
        now: Instant,
        frame: Mpdu,
    ) -> Result<Option<Mpdu>, EnqueueError> {
        let has_to_wait =
            |flow: &FlowKey| self.held.contains_key(flow) || self.end_of_pause(*flow) > now;
        let Some(flow) = FlowKey::of(&frame).filter(has_to_wait) else {
            return Ok(Some(frame));
        };
        if self.len() >= MAX_TOTAL
            || self
                .held
                .get(&flow)
                .is_some_and(|it| it.len() >= MAX_PER_FLOW)
        {
            return Err(EnqueueError::QueueFull);
        }
        self.held.entry(flow).or_default().push_back((now, frame));
        Ok(None)
    }

    /// Starts or ends pauses, and takes the frames that they concern back from the MAC.
    pub(super) fn handle_notification(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        peer: MacAddress,
        CongestionNotification {
            destination,
            durations,
        }: CongestionNotification,
    ) {
        for (category, units) in AccessCategory::ALL.into_iter().zip(durations) {
            let flow = FlowKey {
                peer,
                destination,
                category,
            };
            let duration = CongestionNotification::UNIT * units.into();
            if units == 0 {
                self.pauses.remove(&flow);
            } else if self.pauses.len() < MAX_PAUSES || self.pauses.contains_key(&flow) {
                self.pauses
                    .insert(flow, env.now() + duration.min(env.timeouts().congestion));
                env.counters.congestion_pauses += 1;
            } else {
                env.counters.dropped_table_full += 1;
            }
        }
        let is_paused =
            |it: &Mpdu| FlowKey::of(it).is_some_and(|it| self.end_of_pause(it) > env.now());
        let withdrawn = mac.withdraw(env.now(), is_paused);
        let room = MAX_TOTAL.saturating_sub(self.len());
        env.counters.dropped_queue_full += withdrawn.len().saturating_sub(room) as u64;
        for frame in withdrawn.into_iter().take(room).rev() {
            if let Some(flow) = FlowKey::of(&frame) {
                self.held
                    .entry(flow)
                    .or_default()
                    .push_front((env.now(), frame));
            }
        }
    }

    /// Passes on the frames whose pause is over. The MAC gets no more than keeps it busy, so that
    /// frames for other destinations find its queue short.
    pub(super) fn release(&mut self, env: &mut Env, mac: &mut Mac, buffers: &mut PowerBuffers) {
        let now = env.now();
        self.pauses.retain(|_, until| *until > now);
        for flow in self.held.keys().copied().collect::<Vec<_>>() {
            while self.end_of_pause(flow) <= now
                && let Some((_, first)) = self.held.get(&flow).and_then(VecDeque::front)
                && mac.has_room(flow.peer, first.header.priority())
                && buffers.has_room(flow.peer)
                && let Some((since, frame)) = self.pop(flow)
            {
                let is_stale = now > since + env.timeouts().element_lifetime;
                if is_stale || buffers.submit(mac, now, frame).is_err() {
                    env.counters.dropped_queue_full += 1;
                }
            }
        }
    }

    /// Ends the pauses that `peer` asked for, and gives what was held for it.
    pub(crate) fn forget(&mut self, peer: MacAddress) -> Vec<Mpdu> {
        self.pauses.retain(|flow, _| flow.peer != peer);
        let mut frames = Vec::new();
        self.held.retain(|flow, queue| {
            if flow.peer == peer {
                frames.extend(queue.drain(..).map(|(_, frame)| frame));
            }
            !queue.is_empty()
        });
        frames
    }

    pub(crate) fn frames(&self) -> impl Iterator<Item = &Mpdu> {
        self.held.values().flatten().map(|(_, frame)| frame)
    }

    pub(crate) fn end_of_pause(&self, flow: FlowKey) -> Instant {
        let for_all = FlowKey {
            destination: MacAddress::BROADCAST,
            ..flow
        };
        let end = self.pauses.get(&flow).max(self.pauses.get(&for_all));
        end.copied().unwrap_or(Instant::ZERO)
    }

    fn len(&self) -> usize {
        self.held.values().map(VecDeque::len).sum()
    }

    fn pop(&mut self, flow: FlowKey) -> Option<(Instant, Mpdu)> {
        let queue = self.held.get_mut(&flow)?;
        let first = queue.pop_front();
        if queue.is_empty() {
            self.held.remove(&flow);
        }
        first
    }
}
