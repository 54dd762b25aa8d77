//! The MAC under scheduled timing. It wakes half a latency before each of its runs, and `fill`s it.
//! `reports` writes and reads the Schedule Reports, and `acks` follows what they say of frames.

mod acks;
mod fill;
mod reports;

use std::ops::Range;
use std::time::Duration;

use rand::Rng;

use super::Mac;
use crate::flow::FlowId;
use crate::queue::Packet;
use crate::tdma::{Run, ScheduleInfo, Tdma, Use};
use crate::{ConfigError, Instant, Timing};

/// The timer and the station's clock differ in pace, so a run is filled if it is due within this.
const TOLERANCE: Duration = Duration::from_micros(4);

impl Mac {
    /// This station's part in the schedule, under scheduled timing.
    pub fn schedule(&self) -> Option<ScheduleInfo> {
        self.is_scheduled().then(|| self.tdma.info())
    }

    /// The times in which this station may send under scheduled timing, for a cycle from `at` on.
    pub fn own_times(&self, at: Instant) -> Vec<Range<Instant>> {
        match self.is_scheduled() {
            true => self.tdma.own_times(self.tsf(), at),
            false => Vec::new(),
        }
    }

    /// Changes between scheduled and stretched timing. Frames that await their acknowledgement
    /// are sent again.
    pub fn set_timing(&mut self, now: Instant, timing: Timing) -> Result<(), ConfigError> {
        self.advance(now);
        let can_change = |it| matches!(it, Timing::Scheduled | Timing::Stretched);
        if !can_change(timing) || !can_change(self.config.timing) {
            return Err(ConfigError {
                setting: "a timing that changes",
                allowed: "scheduled or stretched",
            });
        }
        tracing::debug!(?timing, "timing changed");
        self.end_all_exchanges();
        self.config.timing = timing;
        self.intervals = self.config.intervals();
        self.lifetime = self.config.effective_lifetime();
        self.data_lifetime = self.config.data_lifetime();
        self.queues.set_exchange_time(self.config.exchange_time());
        (self.contention).restart(&self.config, self.now + self.intervals.lead);
        self.beaconing.set_intervals(self.now, &self.config);
        self.restart_schedule();
        self.release(Instant::MAX);
        Ok(())
    }

    pub(super) fn is_scheduled(&self) -> bool {
        self.config.timing == Timing::Scheduled
    }

    /// Forgets the schedule, and listens for a new one.
    fn restart_schedule(&mut self) {
        let seed = self.tdma.random.random();
        *self.tdma = Tdma::new(self.address, &self.config, seed, self.now);
    }

    fn end_all_exchanges(&mut self) {
        (self.exchange, self.retrying) = (None, Default::default());
        for (_, lane) in std::mem::take(&mut self.tdma.lanes.outbound) {
            let frames = &mut self.queues.entry(lane.flow).frames;
            let sent = lane.in_flight.into_iter().flat_map(|it| it.frames);
            sent.rev().for_each(|queued| frames.push_front(queued));
        }
        for flow in self.queues.iter_mut() {
            flow.end_agreement();
            let frames = std::mem::take(&mut flow.frames).into_iter();
            let packets = frames.map(|it| Packet::new(it.frame, it.protection, it.queued_at));
            flow.frames = packets.map(Into::into).collect();
        }
        let mut held = self.tdma.lanes.close(|_| true);
        let recipients = std::mem::take(&mut self.recipients).into_values();
        held.extend(recipients.flat_map(|it| it.close()));
        self.deliver(held);
    }

    /// Finds when the next run must be filled.
    pub(super) fn aim_at_next_run(&mut self) {
        self.tdma.due = match self.tuner.is_home() {
            true => self.next_run().start - self.intervals.lead,
            false => Instant::MAX,
        };
    }

    /// Fills the runs that are due.
    pub(super) fn serve_runs(&mut self) {
        self.tdma.around.heeds_strangers = !self.neighbours.has_peers();
        while self.tuner.is_home()
            && let run = self.next_run()
            && run.start <= self.now + self.intervals.lead + TOLERANCE
        {
            self.tdma.begin(self.now, &run);
            match run.kind {
                Use::Contended => self.serve_contended_slot(&run),
                Use::Turn => self.serve_turn(&run),
                Use::Frames => {
                    if self.tdma.around.has_foreigner() && run.start > self.tdma.full_until {
                        self.send_report(run.start, run.end);
                    }
                    self.fill(&run);
                }
            }
        }
        self.update_backlog();
    }

    fn next_run(&self) -> Run {
        let from = (self.now + self.intervals.lead).max(self.after_own_frame());
        let has_frames = self.has_frames() || self.tdma.around.has_foreigner();
        let tsf = self.tsf();
        let for_report = self.tdma.next_run(tsf, from, false);
        if !has_frames || for_report.start <= self.tdma.full_until {
            return for_report;
        }
        (self.tdma).next_run(tsf, from.max(self.tdma.full_until), true)
    }

    fn has_frames(&self) -> bool {
        self.beaconing.is_waiting()
            || self.queues.iter().any(|it| it.is_ready())
            || self.flows_with_losses().next().is_some()
    }

    fn flows_with_losses(&self) -> impl Iterator<Item = FlowId> {
        let lanes = self.tdma.lanes.outbound.values();
        let with_losses = lanes.filter(|lane| lane.lost > 0);
        with_losses.map(|lane| lane.flow)
    }

    fn after_own_frame(&self) -> Instant {
        self.committed_until + self.intervals.phy.sifs()
    }

    fn serve_contended_slot(&mut self, run: &Run) {
        self.review_lanes();
        let dtim_interval = self.config.dtim_interval().duration();
        if self.tdma.begin_cycle(self.now, dtim_interval) {
            self.send_report(run.start, run.end);
        }
    }

    /// A beacon or a management frame that has missed a turn for want of room may have every other
    /// turn to itself.
    fn serve_turn(&mut self, run: &Run) {
        let skips_report = !self.tdma.has_skipped_report
            && self.tdma.grid.long_burst.is_none()
            && self.has_overdue_management()
            && self.send_management(run.start, run.end);
        self.tdma.has_skipped_report = skips_report;
        if !skips_report {
            let is_guest = self.is_secured && !self.neighbours.has_peers();
            let backlog = self.backlog();
            self.tdma.review(self.now, backlog, is_guest);
            self.send_report(run.start, run.end.min(run.blocks_from));
        }
        self.fill(run);
    }
}
