//! A medium for a few MACs, on which any overlap destroys a frame.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::wire::{ControlKind, Frame, Header, Mpdu, fcs};
use softmesh_mac::{
    AccessCategory, Instant, Mac, MacAddress, MacConfig, MacOutput, PhyEvent, RateSelection,
    Reception, TxStatus,
};
use softmesh_phy::Rate;

pub(crate) const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) fn address(station: usize) -> MacAddress {
    MacAddress::local(station as u32 + 1)
}

/// The defaults at a fixed 54 Mb/s, then whatever `change` does.
pub(crate) fn config(change: impl FnOnce(&mut MacConfig)) -> MacConfig {
    let mut config = MacConfig::default();
    config.rate = RateSelection::Fixed(Rate::Mbps54);
    change(&mut config);
    config
}

/// A data frame whose body of `len` bytes, four or more, is made from `number`.
pub(crate) fn data(from: usize, to: usize, class: AccessCategory, number: u32, len: usize) -> Mpdu {
    let (from, to) = (address(from), address(to));
    let filler = (4..len).map(|index| (index as u32 ^ number) as u8);
    Mpdu {
        header: Header::mesh_data(to, from, to, from, class.priority()),
        body: number.to_le_bytes().into_iter().chain(filler).collect(),
    }
}

pub(crate) fn number(frame: &Mpdu) -> u32 {
    u32::from_le_bytes(*frame.body.first_chunk().unwrap())
}

/// A transmission.
pub(crate) struct Sent {
    pub(crate) from: usize,
    pub(crate) start: Instant,
    pub(crate) end: Instant,
    pub(crate) rate: Rate,
    pub(crate) psdu: Vec<u8>,
}

impl Sent {
    pub(crate) fn frame(&self) -> Frame<'_> {
        Frame::parse(fcs::strip(&self.psdu).unwrap()).unwrap()
    }

    pub(crate) fn data(&self) -> Option<Header> {
        match self.frame() {
            Frame::Data { header, .. } => Some(header),
            _ => None,
        }
    }

    pub(crate) fn control(&self) -> Option<ControlKind> {
        match self.frame() {
            Frame::Control(control) => Some(control.kind),
            _ => None,
        }
    }

    pub(crate) fn reserved(&self) -> Duration {
        us(self.frame().duration_us().into())
    }
}

pub(crate) struct Station {
    pub(crate) mac: Mac,
    pub(crate) received: Vec<Mpdu>,
    pub(crate) statuses: Vec<TxStatus>,
    /// Receiver, category and body length of the flows that are kept saturated.
    pub(crate) saturates: Vec<(usize, AccessCategory, usize)>,
    offered: u32,
    sending_until: Instant,
    carriers: usize,
    /// The transmission being received, and whether it is still intact.
    locked: Option<(usize, bool)>,
}

impl Station {
    pub(crate) fn numbers(&self) -> Vec<u32> {
        let data = self.received.iter().filter(|it| it.header.carries_data());
        data.map(number).collect()
    }
}

#[derive(Clone, Copy)]
enum Step {
    Carrier,
    Header,
    End,
}

type Loss = Box<dyn FnMut(&Sent) -> bool>;

pub(crate) struct Air {
    pub(crate) now: Instant,
    pub(crate) stations: Vec<Station>,
    pub(crate) log: Vec<Sent>,
    /// Pairs that do not hear each other.
    pub(crate) hidden: Vec<[usize; 2]>,
    /// Says which transmissions the noise corrupts.
    pub(crate) loses: Loss,
    pub(crate) snr_db: f32,
    config: MacConfig,
    steps: BTreeMap<(Instant, usize), Step>,
}

impl Air {
    /// Stations that are all each other's peers.
    pub(crate) fn new(count: usize, config: MacConfig, seed: u64) -> Self {
        let mut air = Self {
            now: Instant::ZERO,
            stations: Vec::new(),
            log: Vec::new(),
            hidden: Vec::new(),
            loses: Box::new(|_| false),
            snr_db: 30.0,
            config,
            steps: BTreeMap::new(),
        };
        let station = |index| Station {
            mac: air.boot(index, count, seed),
            received: Vec::new(),
            statuses: Vec::new(),
            saturates: Vec::new(),
            offered: 0,
            sending_until: Instant::ZERO,
            carriers: 0,
            locked: None,
        };
        air.stations = (0..count).map(station).collect();
        air
    }

    pub(crate) fn reboot(&mut self, station: usize) {
        self.stations[station].mac = self.boot(station, self.stations.len(), self.now.as_nanos());
    }

    pub(crate) fn send(&mut self, from: usize, frame: Mpdu) {
        self.stations[from].mac.enqueue(self.now, frame).unwrap();
    }

    /// Queues best-effort frames with these numbers from station 0 to station 1.
    pub(crate) fn send_all(&mut self, numbers: std::ops::Range<u32>, len: usize) {
        for number in numbers {
            self.send(0, data(0, 1, AccessCategory::BestEffort, number, len));
        }
    }

    pub(crate) fn saturate(&mut self, from: usize, to: usize, len: usize) {
        let flow = (to, AccessCategory::BestEffort, len);
        self.stations[from].saturates.push(flow);
    }

    /// Megabits a second of bodies that `station` has received so far.
    pub(crate) fn goodput_mbps(&self, station: usize) -> f64 {
        let bodies = self.stations[station].received.iter();
        let bytes: usize = bodies.map(|frame| frame.body.len()).sum();
        8e-6 * bytes as f64 / self.now.as_secs_f64()
    }

    pub(crate) fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            (0..self.stations.len()).for_each(|index| self.drain(index));
            let timers = self.stations.iter().map(|it| it.mac.poll_timeout());
            let timer = timers.zip(0..).filter_map(|(at, i)| Some((at?, i))).min();
            let (timer_at, station) = timer.unwrap_or((Instant::MAX, 0));
            let step_at = self.steps.keys().next().map_or(Instant::MAX, |key| key.0);
            self.now = self.now.max(step_at.min(timer_at)).min(end);
            if step_at <= self.now {
                let ((_, sent), step) = self.steps.pop_first().unwrap();
                self.take_step(sent, step);
            } else if timer_at <= self.now {
                self.stations[station].mac.handle_timeout(self.now);
            } else {
                return;
            }
        }
    }

    fn boot(&self, index: usize, count: usize, seed: u64) -> Mac {
        let seed = seed.wrapping_mul(1000).wrapping_add(index as u64);
        let mut mac = Mac::new(address(index), self.config.clone(), seed, self.now).unwrap();
        (0..count).for_each(|peer| mac.add_peer(address(peer)));
        mac
    }

    fn drain(&mut self, index: usize) {
        let (phy, lead) = (self.config.phy_timing(), self.config.host_latency / 2);
        let station = &mut self.stations[index];
        for &(to, class, len) in &station.saturates {
            while station.mac.has_room(address(to), class.priority()) {
                let frame = data(index, to, class, station.offered, len);
                station.mac.enqueue(self.now, frame).unwrap();
                station.offered += 1;
            }
        }
        while let Some(output) = station.mac.poll_output() {
            match output {
                MacOutput::Received { frame, .. } => station.received.push(frame),
                MacOutput::Status(status) => station.statuses.push(status),
                MacOutput::BeaconDue => station.mac.send_beacon(self.now, &[0, 0]),
                MacOutput::Transmit(it) => {
                    assert!(it.at >= self.now + lead, "too soon for the host");
                    assert!(it.at >= station.sending_until, "overlaps its own");
                    let end = it.at + phy.ppdu_duration(it.rate, it.psdu.len());
                    station.sending_until = end;
                    let id = self.log.len();
                    self.steps.extend([
                        ((it.at + phy.cca_time() + lead, id), Step::Carrier),
                        ((it.at + phy.header_duration() + lead, id), Step::Header),
                        ((end + lead, id), Step::End),
                    ]);
                    self.log.push(Sent {
                        from: index,
                        start: it.at,
                        end,
                        rate: it.rate,
                        psdu: it.psdu,
                    });
                }
                other => panic!("unexpected {other:?}"),
            }
        }
    }

    fn take_step(&mut self, id: usize, step: Step) {
        let sent = &self.log[id];
        let (start, end) = (sent.start, sent.end);
        let is_lost = matches!(step, Step::End) && (self.loses)(sent);
        for (index, station) in self.stations.iter_mut().enumerate() {
            let is_own = index == sent.from;
            if self
                .hidden
                .contains(&[index.min(sent.from), index.max(sent.from)])
            {
                continue;
            }
            let mut tell = |event| station.mac.handle_phy(self.now, event);
            match step {
                Step::Carrier => {
                    // The station's own signal deafens it like any other.
                    station.carriers += 1;
                    station.locked = match station.locked {
                        Some((other, _)) => Some((other, false)),
                        None => (station.carriers == 1 && !is_own).then_some((id, true)),
                    };
                    if !is_own {
                        tell(PhyEvent::Busy { since: start });
                    }
                }
                Step::Header if station.locked == Some((id, true)) => {
                    tell(PhyEvent::RxStart { start, end });
                }
                Step::Header => {}
                Step::End => {
                    station.carriers -= 1;
                    match station.locked.take_if(|(locked, _)| *locked == id) {
                        Some((_, true)) if !is_lost => tell(PhyEvent::Received(Reception {
                            psdu: &sent.psdu,
                            rate: sent.rate,
                            start,
                            end,
                            snr_db: self.snr_db,
                        })),
                        Some(_) => tell(PhyEvent::RxError { end }),
                        None if is_own => tell(PhyEvent::TxEnd { end }),
                        None => {}
                    }
                    if station.carriers == 0 {
                        tell(PhyEvent::Idle { since: end });
                    }
                }
            }
        }
    }
}
