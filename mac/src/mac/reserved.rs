//! Keeping to the schedule: what does not fit before a barred period waits for its end.

use std::time::Duration;

use softmesh_phy::Rate;

use super::Mac;
use crate::flow::{Flow, FlowId};
use crate::schedule::{Opening, Schedule, Traffic};
use crate::wire::ControlFrame;
use crate::{AccessCategory, Instant, MacAddress, Periods, RateSelection, Usage};

impl Mac {
    /// Replaces the times that are set aside. No exchange starts in, or runs into, a period that
    /// its [`Usage`] bars.
    pub fn set_schedule(&mut self, now: Instant, schedule: Vec<(Periods, Usage)>) {
        self.advance(now);
        if self.schedule.replace(schedule) {
            self.release(Instant::MAX);
        }
    }

    /// Makes all data frames wait until `until`, in place of any such time that was set before.
    pub fn hold_data(&mut self, now: Instant, until: Instant) {
        self.advance(now);
        if std::mem::replace(&mut self.data_held_until, until) > self.now {
            self.release(Instant::MAX);
        }
    }

    /// How long an own period must be to carry `frames` frames of `psdu_len` bytes to `receiver`.
    pub fn period_for(
        &self,
        receiver: MacAddress,
        category: AccessCategory,
        psdu_len: usize,
        frames: u32,
    ) -> Duration {
        let intervals = &self.intervals;
        let link = self.link(receiver);
        let vector = link.map_or(intervals.ofdm(Rate::Mbps6), |link| link.vector);
        // Automatic rate control may step down at any time.
        let vectors = self.config.vectors();
        let slower = vectors.into_iter().rfind(|it| it.mbps() < vector.mbps());
        let vector = slower
            .filter(|_| self.config.rate == RateSelection::Auto)
            .unwrap_or(vector);
        let airtime = intervals.phy.airtime(vector, psdu_len);
        if self.is_scheduled() {
            return Schedule::GUARD * 2 + (airtime + intervals.phy.sifs()) * frames;
        }
        let response = intervals.ack_time(vector) * u32::from(self.config.acknowledges());
        let protection = self.rts_time(intervals.response_vector(vector))
            * u32::from(psdu_len > self.config.rts_threshold);
        let (aifs, backoff) = self.contention.waits(self.contention.function(category));
        let fragments = psdu_len.div_ceil(self.config.fragmentation_threshold) as u32;
        let overhead =
            intervals.sifs + intervals.phy.airtime(vector, 3 * ControlFrame::ACK_LEN) + response;
        let exchange = protection + airtime + response + overhead * fragments.saturating_sub(1);
        let sending = if intervals.stretched && self.config.uses_block_ack() && frames > 1 {
            let request = self.request_time(intervals.response_vector(vector));
            protection + (airtime + intervals.phy.sifs()) * frames + request
        } else {
            let between = if intervals.stretched {
                intervals.sifs
            } else {
                aifs + backoff + intervals.lag
            };
            exchange * frames + between * frames.saturating_sub(1)
        };
        Schedule::GUARD * 2 + aifs + sending
    }

    /// What the schedule allows flow `id` from `at` on, if there is a schedule.
    pub(super) fn opening(&self, id: FlowId, at: Instant) -> Option<Opening> {
        let held_until = match id {
            FlowId::Management => Instant::ZERO,
            FlowId::Data(_, priority) if priority.is_stream() => self.data_held_until,
            FlowId::Data(..) => self.data_held_until.max(self.pacer.rests_until()),
        };
        if at < held_until {
            let (room, next) = (Duration::ZERO, held_until);
            return Some(Opening {
                room,
                next,
                own: None,
            });
        }
        if self.schedule.is_empty() {
            return None;
        }
        let traffic = match id {
            FlowId::Data(receiver, priority) if priority.is_stream() => Traffic::Stream(receiver),
            FlowId::Data(receiver, _) => Traffic::Other(receiver),
            FlowId::Management => {
                Traffic::Other(self.queues.get(id)?.frames.front()?.frame.header.receiver)
            }
        };
        Some(self.schedule.opening(self.tsf(), at, traffic))
    }

    /// Makes a stream's only frame wait for its period without contending first. A backoff that
    /// was drawn just before the period could run too far into it.
    pub(super) fn await_own_period(&mut self, id: FlowId) {
        let is_alone = |flow: &Flow| flow.len() == 1 && flow.is_ready();
        if !self.is_scheduled()
            && let Some(opening) = self.opening(id, self.now + self.intervals.lead)
            && opening.own.is_some()
            && opening.room.is_zero()
            && self.queues.get(id).is_some_and(is_alone)
        {
            self.defer(id, opening);
        }
    }

    pub(super) fn defer(&mut self, id: FlowId, opening: Opening) {
        tracing::trace!(flow = %id, until = %opening.next, "deferred");
        self.queues.entry(id).deferred = Some(opening);
        self.release_at = self.release_at.min(opening.next - self.intervals.lead);
    }

    /// Makes the waiting beacon wait on if it cannot start `at`, and says whether it did.
    pub(super) fn defer_beacon(&mut self, at: Instant) -> bool {
        if self.schedule.is_empty() {
            return false;
        }
        let opening = self.schedule.opening(self.tsf(), at, Traffic::Beacon);
        let airtime = self
            .intervals
            .phy
            .airtime(self.intervals.base_vector, self.beaconing.psdu_len());
        if opening.admits(airtime) {
            return false;
        }
        self.beaconing.defer(opening.next);
        self.release_at = self.release_at.min(opening.next - self.intervals.lead);
        true
    }

    /// Lets all contend again that waits for `until` or an earlier time.
    pub(super) fn release(&mut self, until: Instant) {
        let mut released = Vec::new();
        if self.beaconing.release(until) {
            released.push((FlowId::Management, false));
        }
        for flow in self.queues.iter_mut() {
            if let Some(opening) = flow.deferred.take_if(|it| it.next <= until) {
                released.push((flow.id(), opening.own.is_some()));
            }
        }
        let waits = self
            .queues
            .iter()
            .filter_map(|flow| Some(flow.deferred?.next));
        let next = waits.chain(self.beaconing.deferred_until()).min();
        self.release_at = next.map_or(Instant::MAX, |next| next - self.intervals.lead);
        self.update_backlog();
        // Stations that waited for the same period to end would collide, so they back off. The
        // owner of a period that starts has it to itself, and needs no backoff.
        released.sort_by_key(|&(_, is_own)| is_own);
        for (id, is_own) in released {
            let function = self.contention.function(id.category());
            if is_own {
                self.contention.skip_backoff(self.now, function);
            } else {
                self.contention.back_off(self.now, function);
            }
        }
    }
}
