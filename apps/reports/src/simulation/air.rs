//! Follows each frame until it is known what became of it.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use softmesh_mac::wire::{Frame, FrameControl, FrameKind, ManagementSubtype, ScheduleReport, fcs};
use softmesh_mac::{Instant, Key, MacAddress};
use softmesh_mesh::Station;
use softmesh_phy::Channel;
use softmesh_sim::{AirFrame, Scenario};

use super::keyring::Keyring;
use crate::purpose;

/// Every receiver has reported a frame this long after its end.
const VERDICT_DELAY: Duration = Duration::from_micros(100);
/// Signals below the noise are not counted as colliding.
const LEAST_SNR: f32 = 1.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Data,
    Control,
    Beacon,
    /// A Schedule Report.
    Report,
    Management,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    /// Also that of a frame for a group.
    Arrived,
    /// Its addressee missed it, and met another signal or was sending meanwhile.
    Collided,
    Lost,
}

pub(super) struct Flight {
    pub(super) frame: AirFrame,
    pub(super) kind: Kind,
    /// What it does, if it is part of a handshake.
    pub(super) purpose: Option<&'static str>,
    pub(super) addressee: Option<usize>,
    /// Those of its sender.
    pub(super) reservations: Vec<Reserved>,
    /// With a report, the sender's own times in the cycle that follows, in seconds of the run.
    pub(super) own_times: Vec<[f64; 2]>,
    /// How many radios its sender has.
    pub(super) radios: usize,
    is_overlapped: bool,
    is_received: bool,
}

/// Periods that recur. Times are in seconds of the run.
#[derive(Clone, Copy)]
pub(super) struct Reserved {
    pub(super) owner: usize,
    pub(super) responder: usize,
    pub(super) id: u8,
    /// The start of any one of them.
    pub(super) start: f64,
    pub(super) length: f64,
    pub(super) period: f64,
}

pub(super) struct Air {
    nodes: BTreeMap<MacAddress, usize>,
    antennas: Vec<Antenna>,
    /// In the order of their starts.
    flights: VecDeque<Flight>,
    landed: usize,
}

struct Antenna {
    dtim_interval: Duration,
    keys: Keyring,
    /// By channel.
    busy_until: BTreeMap<Channel, Duration>,
    radios: usize,
    /// The flights that are addressed to it, by their numbers in the run.
    inbound: Vec<usize>,
}

impl Flight {
    pub(super) fn fate(&self) -> Fate {
        match (self.addressee, self.is_received, self.is_overlapped) {
            (None, ..) | (_, true, _) => Fate::Arrived,
            (_, _, true) => Fate::Collided,
            _ => Fate::Lost,
        }
    }

    /// Its start and end in seconds.
    pub(super) fn span(&self) -> [f64; 2] {
        [self.frame.start, self.frame.end].map(|it| it.as_secs_f64())
    }
}

impl Air {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let stations = || scenario.stations().map(|(_, station)| station);
        let antennas = stations().map(|station| Antenna {
            dtim_interval: Duration::from(station.mac.beacon_interval)
                * station.mac.dtim_period.into(),
            keys: Keyring::default(),
            busy_until: BTreeMap::new(),
            radios: station.channels().count(),
            inbound: Vec::new(),
        });
        Self {
            nodes: stations().map(|station| station.address).zip(0..).collect(),
            antennas: antennas.collect(),
            flights: VecDeque::new(),
            landed: 0,
        }
    }

    pub(super) fn launch(&mut self, frame: &AirFrame) {
        let parsed = Frame::parse(&frame.psdu[..frame.psdu.len().saturating_sub(fcs::LEN)]).ok();
        let purpose = self.purpose(frame, parsed);
        let kind = match parsed {
            Some(Frame::Data { .. }) if purpose.is_none() => Kind::Data,
            Some(Frame::Control(_)) => Kind::Control,
            Some(Frame::Management { header, .. })
                if header.control.kind() == FrameKind::Management(ManagementSubtype::Beacon) =>
            {
                Kind::Beacon
            }
            Some(Frame::Management { body, .. }) if ScheduleReport::is_in(body) => Kind::Report,
            _ => Kind::Management,
        };
        let addressee = parsed.and_then(|it| self.nodes.get(&it.receiver()).copied());
        self.occupy(frame.node, frame.channel, frame.start, frame.end);
        self.flights.push_back(Flight {
            frame: frame.clone(),
            kind,
            purpose,
            addressee: addressee.filter(|&node| node != frame.node),
            reservations: Vec::new(),
            own_times: Vec::new(),
            radios: self.antennas[frame.node].radios,
            is_overlapped: false,
            is_received: false,
        });
    }

    pub(super) fn learn_key(&mut self, node: usize, key: &Key) {
        self.antennas[node].keys.learn(key);
    }

    fn purpose(&mut self, frame: &AirFrame, parsed: Option<Frame<'_>>) -> Option<&'static str> {
        let (Frame::Management { mut header, body } | Frame::Data { mut header, body }) = parsed?
        else {
            return None;
        };
        let is_sealed = header.control.has(FrameControl::PROTECTED);
        let keys = &mut self.antennas[frame.node].keys;
        match is_sealed.then(|| keys.open(&header, body)).flatten() {
            Some(body) => {
                header.control = header.control.with(FrameControl::PROTECTED, false);
                purpose::of(&header, &body)
            }
            None => purpose::of(&header, body),
        }
    }

    /// Takes note of the schedule, or else the reservations, of the latest frame's sender.
    pub(super) fn note_reservations(&mut self, station: &Station, clock: Instant) {
        let (Some(flight), Some(time)) = (self.flights.back_mut(), station.mesh_time(clock)) else {
            return;
        };
        if let Some(Some(_)) = station
            .interfaces()
            .nth(flight.frame.radio)
            .map(|it| it.schedule)
        {
            if flight.kind == Kind::Report {
                let origin = flight.span()[0] - clock.as_secs_f64();
                let times = station
                    .own_times(clock)
                    .nth(flight.frame.radio)
                    .unwrap_or_default();
                let span =
                    |it: Range<Instant>| [it.start, it.end].map(|at| origin + at.as_secs_f64());
                flight.own_times = times.into_iter().map(span).collect();
            }
            return;
        }
        let interval = self.antennas[flight.frame.node].dtim_interval;
        let interval_start = flight.span()[0] - time.as_secs_f64() % interval.as_secs_f64();
        flight
            .reservations
            .extend(station.reservations().filter_map(|it| {
                Some(Reserved {
                    owner: *self.nodes.get(&it.owner)?,
                    responder: *self.nodes.get(&it.responder)?,
                    id: it.id,
                    start: interval_start + it.offset.as_secs_f64(),
                    length: it.duration.as_secs_f64(),
                    period: it.period.as_secs_f64(),
                })
            }));
    }

    /// Lets the latest frame reach `hearers`, and returns it.
    pub(super) fn spread(&mut self, hearers: &[(usize, f32)]) -> Option<&Flight> {
        let latest = self.flights.len().checked_sub(1)?;
        let Flight {
            frame:
                AirFrame {
                    start,
                    end,
                    channel,
                    ..
                },
            addressee,
            ..
        } = self.flights[latest];
        for &(node, snr) in hearers {
            let was_busy = self.antennas[node].busy_until.get(&channel) > Some(&start);
            if snr >= LEAST_SNR {
                self.occupy(node, channel, start, end);
            }
            if Some(node) == addressee {
                self.flights[latest].is_overlapped = was_busy;
                self.antennas[node].inbound.push(self.landed + latest);
            }
        }
        self.flights.back()
    }

    pub(super) fn reception(&mut self, node: usize, start: Duration, psdu: &[u8]) {
        for number in &self.antennas[node].inbound {
            let flight = &mut self.flights[number - self.landed];
            let is_then = flight.frame.start.abs_diff(start) < VERDICT_DELAY;
            flight.is_received |= is_then && *flight.frame.psdu == *psdu;
        }
    }

    /// The earliest flight, if its fate is known by `now`.
    pub(super) fn land(&mut self, now: Duration) -> Option<Flight> {
        if self.flights.front()?.frame.end + VERDICT_DELAY > now {
            return None;
        }
        let flight = self.flights.pop_front()?;
        if let Some(node) = flight.addressee {
            self.antennas[node].inbound.retain(|&it| it != self.landed);
        }
        self.landed += 1;
        Some(flight)
    }

    /// A signal at `node` overlaps all that is on its way there.
    fn occupy(&mut self, node: usize, channel: Channel, start: Duration, end: Duration) {
        let antenna = &mut self.antennas[node];
        let busy_until = antenna.busy_until.entry(channel).or_default();
        *busy_until = end.max(*busy_until);
        for number in &antenna.inbound {
            let flight = &mut self.flights[number - self.landed];
            flight.is_overlapped |= flight.frame.end > start && flight.frame.channel == channel;
        }
    }
}
