//! A chain of stations on the test medium, where every frame passes a go-between.

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_mac::wire::{Frame, fcs};
use softmesh_mac::{AccessCategory, Instant, MacAddress, Priority};
use softmesh_mesh::{Demand, Msdu, Output, Security, Station, StationConfig};
use softmesh_phy::{MAX_PSDU_LEN, TxRequest};
use softmesh_test_medium::Medium;

use crate::insider::Insider;
use crate::toy_eap;

const ETHER_TYPE: u16 = 0x88b5;

/// Turns a frame without its FCS into the frames that arrive in its place.
pub(crate) type GoBetween<'a> = &'a mut dyn FnMut(&[u8]) -> Vec<Vec<u8>>;

pub(crate) struct Air<'a> {
    now: Instant,
    nodes: Vec<Node>,
    medium: Medium,
    go_between: GoBetween<'a>,
    insider: Insider,
    offered: Vec<Msdu>,
}

struct Node {
    station: Station,
    /// Places in `offered`.
    delivered: BTreeSet<usize>,
}

impl<'a> Air<'a> {
    pub(crate) fn new(configs: &[StationConfig], go_between: GoBetween<'a>) -> Self {
        let node = |config: &StationConfig| {
            let mut station = Station::new(config.clone(), 1, Instant::ZERO).unwrap();
            station.export_keys();
            Node {
                station,
                delivered: BTreeSet::new(),
            }
        };
        let mut medium = Medium::new(configs.iter().map(|it| &it.mac), 1);
        (1..configs.len()).for_each(|node| medium.link(node - 1, node, 0.0));
        Self {
            now: Instant::ZERO,
            nodes: configs.iter().map(node).collect(),
            medium,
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
        let end = self.now + duration;
        let timer = |node: &Node| node.station.poll_timeout();
        while let Some(step) = self.medium.step(self.nodes.iter().map(timer), end) {
            self.now = step.at;
            let station = &mut self.nodes[step.node].station;
            match &step.indication {
                Some(indication) => station.handle_indication(self.now, indication.borrowed()),
                None => station.handle_timeout(self.now),
            }
            self.collect(step.node);
        }
        self.now = end;
    }

    fn address(&self, node: usize) -> MacAddress {
        self.nodes[node].station.config().address
    }

    fn collect(&mut self, node: usize) {
        while let Some(output) = self.nodes[node].station.poll() {
            match output {
                Output::TxRequest(request) => self.transmit(node, request),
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

    fn transmit(&mut self, from: usize, request: TxRequest<Instant>) {
        let ppdu = self.medium.transmit(from, request);
        let frame = fcs::strip(&ppdu.psdu).expect("a station sends a good FCS");
        assert!(ppdu.psdu.len() <= MAX_PSDU_LEN && Frame::parse(frame).is_ok());
        let mut psdus = self.insider.pass(frame, self.go_between);
        psdus.iter_mut().for_each(fcs::append);
        ppdu.arrive_as(psdus);
    }
}
