//! Sending and receiving Schedule Reports.

use std::time::Duration;

use rand::Rng;

use crate::flow::FlowId;
use crate::mac::{Mac, Reception};
use crate::tdma::Hearing;
use crate::wire::schedule::{Lane, Note, ScheduleReport};
use crate::wire::{Header, ManagementSubtype, Mpdu};
use crate::{Instant, MacAddress};

/// A report's time is cut to whole microseconds. Smaller steps than this are left to the beacons.
const LEAST_STEP: Duration = Duration::from_micros(2);

impl Mac {
    /// Sends a report with as many notes as let it end in time, if even that one fits.
    pub(super) fn send_report(&mut self, start: Instant, end: Instant) {
        let (at, vector) = (
            start.max(self.after_own_frame()),
            self.intervals.base_vector,
        );
        let mut report = self.tdma.report(self.now, self.tsf().mesh_time(at));
        let mut notes = std::mem::take(&mut report.notes);
        notes.extend(self.tdma.lanes.notes());
        notes.sort_by_key(|(address, note)| (*note == Note::Unheard, *address));

        let subtype = ManagementSubtype::ActionNoAck;
        let mut header = Header::management(subtype, MacAddress::BROADCAST, self.address);
        let trailer = Self::BEACON_TRAILER_LEN * usize::from(self.signs_beacons);
        let body = report.to_body();
        let mut len = Mpdu { header, body }.psdu_len() + trailer;
        let (phy, end) = (
            self.intervals.phy,
            end.min(at + self.tdma.grid.slot - self.tdma.grid.guard),
        );
        let fits = |len| at + phy.airtime(vector, len) <= end;
        if !fits(len) {
            return;
        }
        // Where not all fit, each has the same chance.
        let pressing = notes.partition_point(|it| it.1 != Note::Unheard);
        let pressing = &mut notes[..pressing];
        if !fits(len + pressing.iter().map(|it| it.1.wire_len()).sum::<usize>()) {
            pressing.rotate_left(self.tdma.random.random_range(0..pressing.len()));
        }
        for (address, note) in notes {
            if fits(len + note.wire_len()) {
                len += note.wire_len();
                self.tdma.lanes.note_sent(address, &note);
                report.notes.push((address, note));
            } else {
                report.is_partial |= note != Note::Unheard;
            }
        }

        header.sequence = self.take_sequence(FlowId::Management);
        header.state_power_mode(self.power_mode);
        let mut body = report.to_body();
        body.resize(body.len() + trailer, 0);
        let mut frame = Mpdu { header, body };
        if self.signs_beacons {
            self.keys.sign_beacon(&mut frame);
        }
        self.counters.schedule_reports += 1;
        self.transmit(at, vector, frame.to_psdu());
    }

    pub(in crate::mac) fn receive_report(&mut self, frame: &Mpdu, reception: &Reception) {
        let from = frame.header.transmitter;
        let is_member = !self.is_secured || self.keys.admit_beacon(self.now, frame);
        let Ok(report) = ScheduleReport::parse(&frame.body) else {
            self.counters.malformed += 1;
            return;
        };
        if !self.is_scheduled() || !self.tuner.is_home() {
            return;
        }
        self.follow_time(&report, reception.start, is_member);
        let time = self.tsf().mesh_time(reception.start);
        let hearing = Hearing {
            from,
            at: self.now,
            is_member,
            is_in_step: self.tdma.grid.are_in_step(time, report.time),
            snr_db: reception.vector.snr_db,
        };
        self.tdma.around.heeds_strangers = !self.neighbours.has_peers();
        self.tdma.hear(hearing, &report);

        // A stranger has a say only on the frames of its handshake.
        let has_say = |lane| is_member || lane == Lane::CLEAR;
        let is_peer = self.neighbours.is_peer(from);
        for (address, note) in &report.notes {
            if let Note::Request(start) = *note
                && *address == self.address
                && has_say(start.lane)
            {
                let lanes = &mut self.tdma.lanes;
                let released =
                    lanes.handle_request(self.now, (from, is_peer), start, self.lifetime);
                self.deliver(released);
            }
        }
        self.follow_acks(from, &report, reception.start, has_say);
        self.update_backlog();
    }

    /// Adopts a later mesh time. From a stranger, only a station without peers takes anything, and
    /// only the place in the schedule's period: it would pass a wild time on to its peers.
    fn follow_time(&mut self, report: &ScheduleReport, start: Instant, is_member: bool) {
        let (grid, ours) = (self.tdma.grid, self.tsf().mesh_time(start));
        let ahead = report.time.saturating_sub(ours);
        let step = if is_member {
            ahead
        } else if self.neighbours.has_peers() || ahead.is_zero() {
            return;
        } else {
            grid.phase_step(ours, report.time)
        };
        if step < ahead {
            // Between two meshes it would change sides at every report.
            if grid.are_in_step(ours, report.time) {
                if step > grid.slot {
                    return;
                }
            } else if self.now < self.tdma.keeps_step_until {
                return;
            } else {
                self.tdma.keeps_step_until = self.now + grid.period() * 2;
            }
        }
        if step >= LEAST_STEP {
            self.advance_mesh_time(self.now, step);
        }
    }
}
