//! A few MACs on the test medium, and traffic for them.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use softmesh_mac::wire::{Header, Mpdu};
use softmesh_mac::{
    AccessCategory, Instant, Mac, MacAddress, MacConfig, MacOutput, RateSelection, TxStatus,
};
use softmesh_phy::{Bandwidth, Indication, Rate, RxPpdu, RxVector, TxVector};
use softmesh_test_medium::{Medium, Ppdu};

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

/// The PHY's report of a frame that no medium carried.
pub(crate) fn received(
    psdu: &[u8],
    on_air: Range<Instant>,
    rate: Rate,
    snr_db: f32,
) -> Indication<Instant, &[u8]> {
    let vector = RxVector::new(TxVector::new(rate, Bandwidth::default()), snr_db);
    Indication::Received(RxPpdu::new(on_air.start, on_air.end, vector, psdu))
}

pub(crate) struct Station {
    pub(crate) mac: Mac,
    pub(crate) received: Vec<Mpdu>,
    pub(crate) statuses: Vec<TxStatus>,
    /// Receiver, category and body length of the flows that are kept saturated.
    pub(crate) saturates: Vec<(usize, AccessCategory, usize)>,
    offered: u32,
}

impl Station {
    pub(crate) fn numbers(&self) -> Vec<u32> {
        let data = self.received.iter().filter(|it| it.header.carries_data());
        data.map(number).collect()
    }
}

type Loss = Box<dyn FnMut(&Ppdu) -> bool>;

pub(crate) struct Air {
    pub(crate) now: Instant,
    pub(crate) stations: Vec<Station>,
    pub(crate) medium: Medium,
    pub(crate) log: Vec<Rc<Ppdu>>,
    /// Says which transmissions the noise corrupts.
    pub(crate) loses: Loss,
    config: MacConfig,
}

impl Air {
    /// Stations that all hear each other, and are each other's peers.
    pub(crate) fn new(count: usize, config: MacConfig, seed: u64) -> Self {
        let mut air = Self {
            now: Instant::ZERO,
            stations: Vec::new(),
            medium: Medium::new(vec![&config; count], seed),
            log: Vec::new(),
            loses: Box::new(|_| false),
            config,
        };
        for index in 0..count {
            (0..index).for_each(|other| air.medium.link(other, index, 0.0));
            air.stations.push(Station {
                mac: air.boot(index, count, seed),
                received: Vec::new(),
                statuses: Vec::new(),
                saturates: Vec::new(),
                offered: 0,
            });
        }
        air
    }

    pub(crate) fn reboot(&mut self, station: usize) {
        self.stations[station].mac = self.boot(station, self.stations.len(), self.now.as_nanos());
        self.medium.reboot(station);
    }

    pub(crate) fn send(&mut self, from: usize, frame: Mpdu) {
        self.stations[from].mac.enqueue(self.now, frame).unwrap();
    }

    /// Queues best-effort frames with these numbers from station 0 to station 1.
    pub(crate) fn send_all(&mut self, numbers: Range<u32>, len: usize) {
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
        (0..self.stations.len()).for_each(|index| self.drain(index));
        let timer = |station: &Station| station.mac.poll_timeout();
        while let Some(step) = self.medium.step(self.stations.iter().map(timer), end) {
            self.now = step.at;
            let mac = &mut self.stations[step.node].mac;
            match &step.indication {
                Some(indication) => mac.handle_indication(self.now, indication.borrowed()),
                None => mac.handle_timeout(self.now),
            }
            self.drain(step.node);
        }
        self.now = end;
    }

    fn boot(&self, index: usize, count: usize, seed: u64) -> Mac {
        let seed = seed.wrapping_mul(1000).wrapping_add(index as u64);
        let mut mac = Mac::new(address(index), self.config.clone(), seed, self.now).unwrap();
        (0..count).for_each(|peer| mac.add_peer(address(peer)));
        mac
    }

    fn drain(&mut self, index: usize) {
        let station = &mut self.stations[index];
        for &(to, class, len) in &station.saturates {
            while station.mac.has_room(address(to), class.priority()) {
                let frame = data(index, to, class, station.offered, len);
                station.mac.enqueue(self.now, frame).unwrap();
                station.offered += 1;
            }
        }
        while let Some(output) = station.mac.poll() {
            match output {
                MacOutput::Frame(it) => station.received.push(it.frame),
                MacOutput::Status(status) => station.statuses.push(status),
                MacOutput::BeaconDue => station.mac.send_beacon(self.now, &[0, 0]),
                MacOutput::TxRequest(request) => {
                    let wanted = request.at;
                    let ppdu = self.medium.transmit(index, request);
                    assert_eq!(ppdu.start, wanted, "too soon for the host or the radio");
                    if (self.loses)(&ppdu) {
                        ppdu.arrive_as(Vec::new());
                    }
                    self.log.push(ppdu);
                }
                MacOutput::Unanswered(_) => {}
                other => panic!("unexpected {other:?}"),
            }
        }
    }
}
