//! The gate announcement protocol (D7.03 11C.10.2).

use std::time::Duration;

use softmesh_mac::Instant;

use super::interworking::MAX_GATES;
use crate::wire::{Action, GateAnnouncement, SequenceNumber};
use crate::{AnnouncementTimer, NextHop, PathContext};

/// The length of a frame with a GANN.
const GANN_PSDU_LEN: usize = 47;

/// Sends our own GANNs and passes on those of others.
#[derive(Debug)]
pub(super) struct GateAnnouncer {
    timer: AnnouncementTimer,
    sequence: SequenceNumber,
    /// Others' announcements that wait out their jitter, one for each gate at most.
    waiting: Vec<(Instant, GateAnnouncement)>,
}

impl GateAnnouncer {
    pub(super) const fn new() -> Self {
        Self {
            timer: AnnouncementTimer::STOPPED,
            sequence: SequenceNumber(0),
            waiting: Vec::new(),
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        let waiting = self.waiting.iter().map(|&(due, _)| due);
        waiting.fold(self.timer.deadline(), Instant::min)
    }

    /// Starts to announce this station, if it is a gate. A root says so in its own announcements.
    pub(super) fn start(&mut self, mesh: &mut PathContext<'_>) {
        if mesh.is_gate() && mesh.config().paths.root.is_none() {
            self.timer.start(mesh);
        }
    }

    pub(super) fn handle_gann(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        heard: GateAnnouncement,
    ) {
        let (now, GateAnnouncement { gate, sequence, .. }) = (mesh.now(), heard);
        let latest = mesh.shared.interworking.gates.latest_gann(gate);
        // Once no copy can be left, an old number means that the gate has restarted.
        let is_stale = latest.is_some_and(|(known, at)| {
            !sequence.is_newer_than(known) && now < at + mesh.timeouts().element_lifetime
        });
        let hops = heard.hop_count.saturating_add(1);
        if is_stale
            || gate == mesh.address()
            || gate.is_group()
            || !mesh.admit_flood(from)
            || !mesh.learn_gate(gate, hops, Duration::from_secs(heard.interval_s.into()))
        {
            return;
        }
        (mesh.shared.interworking.gates).note_gann(now, gate, sequence);
        self.waiting.retain(|(_, it)| it.gate != gate);
        if mesh.config().forwarding && heard.ttl > 1 && self.waiting.len() < MAX_GATES {
            let next = GateAnnouncement {
                hop_count: hops,
                ttl: heard.ttl - 1,
                ..heard
            };
            let due = now + mesh.jitter(GANN_PSDU_LEN, 32);
            self.waiting.push((due, next));
        }
    }

    pub(super) fn handle_timeout(&mut self, mesh: &mut PathContext<'_>) {
        let now = mesh.now();
        if !mesh.is_gate() {
            self.timer = AnnouncementTimer::STOPPED;
        }
        if self.timer.poll(mesh) {
            let interval = mesh.timeouts().announcement_interval;
            let own = GateAnnouncement {
                hop_count: 0,
                ttl: mesh.config().ttl,
                gate: mesh.address(),
                sequence: self.sequence,
                interval_s: (interval.as_secs_f32().round() as u16).max(1),
            };
            self.sequence.advance();
            self.waiting.push((now, own));
        }
        for (_, gann) in self.waiting.extract_if(.., |(due, _)| *due <= now) {
            mesh.counters().announcements_sent += 1;
            (mesh.interfaces).broadcast_action(mesh.env, &Action::GateAnnouncement(gann));
        }
    }
}
