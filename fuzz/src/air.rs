//! A chain of stations on a medium without noise, where every frame passes a go-between.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use softmesh_mac::wire::{Frame, fcs};
use softmesh_mac::{
    AccessCategory, Instant, MacAddress, PhyEvent, Priority, Reception, Transmission,
};
use softmesh_mesh::{Demand, Msdu, Output, Security, Station, StationConfig};
use softmesh_phy::{MAX_PSDU_LEN, Rate};

use crate::insider::Insider;
use crate::toy_eap;

const CARRIER_SENSE_DELAY: Duration = Duration::from_micros(4);
/// A station that is woken more often at one instant is stuck.
const MAX_WAKES: u32 = 1000;
const ETHER_TYPE: u16 = 0x88b5;

/// Turns a frame without its FCS into the frames that arrive in its place.
pub(crate) type GoBetween<'a> = &'a mut dyn FnMut(&[u8]) -> Vec<Vec<u8>>;

pub(crate) struct Air<'a> {
    now: Instant,
    nodes: Vec<Node>,
    steps: BTreeMap<(Instant, u64), (usize, Step)>,
    count: u64,
    go_between: GoBetween<'a>,
    insider: Insider,
    offered: Vec<Msdu>,
}

struct Node {
    station: Station,
    sends_until: Instant,
    is_hearing: bool,
    /// Places in `offered`.
    delivered: BTreeSet<usize>,
}

enum Step {
    Start(Signal),
    End(Signal),
    TxEnd,
}

#[derive(Clone)]
struct Signal {
    start: Instant,
    end: Instant,
    rate: Rate,
    frames: Vec<Vec<u8>>,
}

impl<'a> Air<'a> {
    pub(crate) fn new(configs: &[StationConfig], go_between: GoBetween<'a>) -> Self {
        let node = |config: &StationConfig| {
            let mut station = Station::new(config.clone(), 1, Instant::ZERO).unwrap();
            station.export_keys();
            Node {
                station,
                sends_until: Instant::ZERO,
                is_hearing: false,
                delivered: BTreeSet::new(),
            }
        };
        Self {
            now: Instant::ZERO,
            nodes: configs.iter().map(node).collect(),
            steps: BTreeMap::new(),
            count: 0,
            go_between,
            insider: Insider::default(),
            offered: Vec::new(),
        }
    }

    /// Each end of the chain sends to the other. The first also sends to all, and to a host behind
    /// the last if there is one. Refusals are no fault.
    pub(crate) fn offer_traffic(&mut self) {
        let last = self.nodes.len() - 1;
        let [first_address, last_address] = [0, last].map(|node| self.address(node));
        let host = self.nodes[last].station.config().hosts.first().copied();
        let flows = [
            (0, last_address),
            (last, first_address),
            (0, MacAddress::BROADCAST),
        ];
        for (node, destination) in flows.into_iter().chain(host.map(|host| (0, host))) {
            let msdu = Msdu {
                destination,
                source: self.address(node),
                ether_type: ETHER_TYPE,
                priority: Priority::default(),
                payload: self.offered.len().to_be_bytes().repeat(40),
            };
            self.offered.push(msdu.clone());
            let _ = self.nodes[node].station.send(self.now, msdu);
            self.collect(node);
        }
    }

    /// The first station asks for MDA time towards the last, if it can.
    pub(crate) fn reserve(&mut self) {
        let demand = Demand {
            destination: self.address(self.nodes.len() - 1),
            category: AccessCategory::BestEffort,
            bytes: 320,
            packets_per_s: 10.0,
        };
        let _ = self.nodes[0].station.reserve(self.now, demand);
        self.collect(0);
    }

    /// Whether something has come through in each direction.
    pub(crate) fn carries_traffic(&self) -> bool {
        let ends = [self.nodes.first(), self.nodes.last()];
        ends.iter().flatten().all(|it| !it.delivered.is_empty())
    }

    pub(crate) fn run(&mut self, duration: Duration) {
        let (end, mut wakes) = (self.now + duration, 0);
        loop {
            let step = self.steps.keys().next().map_or(Instant::MAX, |it| it.0);
            let timers = self.nodes.iter().map(|it| it.station.poll_timeout());
            let timers = timers.map(|timer| timer.unwrap_or(Instant::MAX));
            let (timer, timed) = timers.zip(0..).min().expect("there are stations");
            let next = step.min(timer);
            wakes = if next > self.now { 0 } else { wakes + 1 };
            assert!(wakes < MAX_WAKES, "time stands still for station {timed}");
            self.now = self.now.max(next.min(end));
            if next > end {
                return;
            } else if timer < step {
                self.nodes[timed].station.handle_timeout(self.now);
                self.collect(timed);
            } else if let Some((_, (node, step))) = self.steps.pop_first() {
                self.take(node, step);
            }
        }
    }

    fn address(&self, node: usize) -> MacAddress {
        self.nodes[node].station.config().address
    }

    fn take(&mut self, index: usize, step: Step) {
        let node = &mut self.nodes[index];
        match step {
            Step::Start(signal) if node.is_hearing || node.sends_until > signal.start => {}
            Step::Start(signal @ Signal { start, end, .. }) => {
                node.is_hearing = true;
                self.tell(index, PhyEvent::Busy { since: start });
                self.tell(index, PhyEvent::RxStart { start, end });
                self.plan(end, index, Step::End(signal));
            }
            Step::End(signal) => {
                node.is_hearing = false;
                let (start, end) = (signal.start, signal.end);
                let frames = (node.sends_until <= start).then_some(signal.frames);
                let frames = frames.unwrap_or_default();
                if frames.is_empty() {
                    self.tell(index, PhyEvent::RxError { end });
                }
                for mut psdu in frames {
                    fcs::append(&mut psdu);
                    let reception = Reception {
                        psdu: &psdu,
                        rate: signal.rate,
                        start,
                        end,
                        snr_db: 30.0,
                    };
                    self.tell(index, PhyEvent::Received(reception));
                }
                self.tell(index, PhyEvent::Idle { since: end });
            }
            Step::TxEnd => self.tell(index, PhyEvent::TxEnd { end: self.now }),
        }
    }

    fn plan(&mut self, at: Instant, node: usize, step: Step) {
        self.count += 1;
        self.steps.insert((at, self.count), (node, step));
    }

    fn tell(&mut self, node: usize, event: PhyEvent<'_>) {
        self.nodes[node].station.handle_phy(self.now, event);
        self.collect(node);
    }

    fn collect(&mut self, node: usize) {
        while let Some(output) = self.nodes[node].station.poll_output() {
            match output {
                Output::Transmit(transmission) => self.transmit(node, &transmission),
                Output::Deliver(msdu) => self.deliver(node, &msdu),
                Output::Event(event) => assert!(!event.to_string().is_empty()),
                Output::Key(key) => self.insider.learn(&key),
                Output::Eap(request) => {
                    let station = &mut self.nodes[node].station;
                    station.answer_eap(self.now, &request, toy_eap::answer(&request));
                }
                _ => {}
            }
        }
    }

    fn deliver(&mut self, node: usize, msdu: &Msdu) {
        let node = &mut self.nodes[node];
        let place = self.offered.iter().position(|offered| offered == msdu);
        let is_genuine = place.is_some_and(|place| node.delivered.insert(place));
        let is_open = node.station.config().security == Security::Open;
        assert!(is_genuine || is_open, "forged or replayed: {msdu:?}");
    }

    fn transmit(&mut self, from: usize, Transmission { at, rate, psdu }: &Transmission) {
        let frame = fcs::strip(psdu).expect("a station sends a good FCS");
        assert!(psdu.len() <= MAX_PSDU_LEN && Frame::parse(frame).is_ok());
        let node = &mut self.nodes[from];
        let timing = node.station.config().mac.phy_timing();
        let start = self.now.max(*at).max(node.sends_until);
        let end = start + timing.ppdu_duration(*rate, psdu.len());
        node.sends_until = end;
        self.plan(end, from, Step::TxEnd);
        let signal = Signal {
            start,
            end,
            rate: *rate,
            frames: self.insider.pass(frame, self.go_between),
        };
        for to in (0..self.nodes.len()).filter(|to| to.abs_diff(from) == 1) {
            self.plan(start + CARRIER_SENSE_DELAY, to, Step::Start(signal.clone()));
        }
    }
}
