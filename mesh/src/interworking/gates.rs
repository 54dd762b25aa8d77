//! The known gates, and the gate announcement protocol (D7.03 11C.10.2).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use crate::StationEvent;
use crate::context::{Change, Context};
use crate::pacing::Cadence;
use crate::peering::Peers;
use crate::wire::{Action, GateAnnouncement, SequenceNumber};

/// The most gates known. Only one that has lapsed, or was heard just once, makes room for another.
const MAX_GATES: usize = 64;
/// A gate is forgotten when this many of its announcements are missing.
const PATIENCE: u32 = 4;
/// The length of a frame with a GANN.
const ANNOUNCEMENT_PSDU_LEN: usize = 47;

/// Another station that has announced itself as a gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GateInfo {
    /// The gate.
    pub address: MacAddress,
    /// How far its latest announcement has travelled.
    pub hops: u8,
    /// When it is forgotten, unless it is heard again.
    pub expires: Instant,
}

#[derive(Debug)]
struct Gate {
    info: GateInfo,
    is_repeated: bool,
    /// Its latest GANN, and when that came. A gate that is a root sends none.
    announced: Option<(SequenceNumber, Instant)>,
}

/// The gates, and whether this station is one.
#[derive(Debug, Default)]
pub(crate) struct Gates {
    known: BTreeMap<MacAddress, Gate>,
    /// The driver has found a bridge above the station.
    pub(crate) is_bridged: bool,
}

impl Gates {
    pub(crate) fn iter(&self, now: Instant) -> impl Iterator<Item = GateInfo> {
        let gates = self.known.values().map(|gate| gate.info);
        gates.filter(move |gate| now < gate.expires)
    }

    pub(crate) fn any(&self, now: Instant) -> bool {
        self.iter(now).next().is_some()
    }

    /// Notes that `address` is a gate and will say so again after `interval`. Tells if there is room.
    pub(crate) fn note(
        cx: &mut Context,
        address: MacAddress,
        hops: u8,
        interval: Duration,
    ) -> bool {
        let (now, known) = (cx.now, &mut cx.gates.known);
        if known.len() >= MAX_GATES && !known.contains_key(&address) {
            cx.counters.dropped_table_full += 1;
            let spare = known
                .values()
                .filter(|it| !it.is_repeated || it.info.expires <= now);
            match spare.map(|it| (it.info.expires, it.info.address)).min() {
                Some((_, spare)) => known.remove(&spare),
                None => return false,
            };
        }
        let interval = interval.clamp(Duration::from_secs(1), Duration::from_secs(900));
        let info = GateInfo {
            address,
            hops,
            expires: now + interval * PATIENCE,
        };
        match known.get_mut(&address).filter(|it| now < it.info.expires) {
            Some(gate) => (gate.info, gate.is_repeated) = (info, true),
            None => {
                known.insert(
                    address,
                    Gate {
                        info,
                        is_repeated: false,
                        announced: None,
                    },
                );
                cx.changes.push_back(Change::GateFound(address));
                cx.report(StationEvent::GateFound { gate: address });
            }
        }
        true
    }
}

/// Sends our own GANNs and passes on those of others.
#[derive(Debug)]
pub(crate) struct Announcer {
    cadence: Cadence,
    sequence: SequenceNumber,
    /// Others' announcements that wait out their jitter, one for each gate at most.
    waiting: Vec<(Instant, GateAnnouncement)>,
}

impl Announcer {
    pub(crate) const fn new() -> Self {
        Self {
            cadence: Cadence::STOPPED,
            sequence: SequenceNumber(0),
            waiting: Vec::new(),
        }
    }

    pub(crate) fn wake(&self) -> Instant {
        let waiting = self.waiting.iter().map(|&(due, _)| due);
        waiting.fold(self.cadence.next, Instant::min)
    }

    /// Starts to announce this station, if it is a gate. A root says so in its own announcements.
    pub(crate) fn start(&mut self, cx: &mut Context) {
        if cx.is_gate() && cx.config.paths.root.is_none() {
            self.cadence.start(cx);
        }
    }

    pub(crate) fn handle_announcement(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        heard: GateAnnouncement,
    ) {
        let GateAnnouncement { gate, sequence, .. } = heard;
        let latest = cx.gates.known.get(&gate).and_then(|it| it.announced);
        // Once no copy can be left, an old number means that the gate has restarted.
        let is_stale = latest.is_some_and(|(known, at)| {
            !sequence.is_newer_than(known) && cx.now < at + cx.timeouts.element_lifetime
        });
        let hops = heard.hop_count.saturating_add(1);
        if is_stale
            || gate == cx.config.address
            || gate.is_group()
            || !cx.admit_flood(from)
            || !Gates::note(cx, gate, hops, Duration::from_secs(heard.interval_s.into()))
        {
            return;
        }
        if let Some(known) = cx.gates.known.get_mut(&gate) {
            known.announced = Some((sequence, cx.now));
        }
        self.waiting.retain(|(_, it)| it.gate != gate);
        if cx.config.forwarding && heard.ttl > 1 && self.waiting.len() < MAX_GATES {
            let next = GateAnnouncement {
                hop_count: hops,
                ttl: heard.ttl - 1,
                ..heard
            };
            self.waiting
                .push((cx.now + cx.jitter(ANNOUNCEMENT_PSDU_LEN, 32), next));
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, peers: &Peers) {
        if !cx.is_gate() {
            self.cadence = Cadence::STOPPED;
        }
        if self.cadence.tick(cx, peers) {
            let own = GateAnnouncement {
                hop_count: 0,
                ttl: cx.config.ttl,
                gate: cx.config.address,
                sequence: self.sequence,
                interval_s: (cx.timeouts.announcement_interval.as_secs_f32().round() as u16).max(1),
            };
            self.sequence.advance();
            self.waiting.push((cx.now, own));
        }
        let now = cx.now;
        for (_, announcement) in self.waiting.extract_if(.., |(due, _)| *due <= now) {
            cx.counters.announcements_sent += 1;
            cx.send_action(
                MacAddress::BROADCAST,
                &Action::GateAnnouncement(announcement),
            );
        }
    }
}
