//! A few stations on the test medium, and ways to look at what they send.

use std::ops::Deref;
use std::rc::Rc;
use std::time::Duration;

use softmesh_mac::wire::{Frame, Header, ManagementSubtype, Mpdu};
use softmesh_mac::{Instant, MacAddress, Priority, RateSelection};
use softmesh_mesh::msa::EapRequest;
use softmesh_mesh::wire::{Action, HwmpElement, MeshData, PeeringFrame};
use softmesh_mesh::{Msdu, Output, SendError, Station, StationConfig, StationEvent};
use softmesh_phy::{Indication, Rate, RxPpdu, RxVector, TxVector};
use softmesh_test_medium::{Medium, Ppdu};

pub(crate) fn address(node: usize) -> MacAddress {
    MacAddress::local(node as u32 + 1)
}

pub(crate) fn action_frame(from: MacAddress, to: MacAddress, action: &Action) -> Mpdu {
    Mpdu {
        header: Header::management(ManagementSubtype::Action, to, from),
        body: action.to_bytes(),
    }
}

/// A PPDU, read as a mesh station reads it.
#[derive(Clone)]
pub(crate) struct Signal(Rc<Ppdu>);

impl Deref for Signal {
    type Target = Ppdu;

    fn deref(&self) -> &Ppdu {
        &self.0
    }
}

impl Signal {
    pub(crate) fn receiver(&self) -> MacAddress {
        self.frame().receiver()
    }

    pub(crate) fn data(&self) -> Option<MeshData<'_>> {
        let Frame::Data { header, body } = self.frame() else {
            return None;
        };
        MeshData::parse(&header, body).unwrap()
    }

    pub(crate) fn action(&self) -> Option<Action> {
        let Frame::Management { header, body } = self.frame() else {
            return None;
        };
        let is_action =
            header.kind() == softmesh_mac::wire::FrameKind::Management(ManagementSubtype::Action);
        is_action.then(|| Action::parse(body).unwrap())?
    }

    pub(crate) fn peering(&self) -> Option<PeeringFrame> {
        let Action::Peering(frame) = self.action()? else {
            return None;
        };
        Some(frame)
    }

    pub(crate) fn hwmp(&self) -> Option<HwmpElement> {
        let Action::PathSelection(mut elements) = self.action()? else {
            return None;
        };
        elements.retain(|element| *element != HwmpElement::RootRelays);
        assert_eq!(elements.len(), 1, "Linux reads one element a frame");
        elements.pop()
    }
}

pub(crate) struct Node {
    pub(crate) station: Station,
    pub(crate) delivered: Vec<(Instant, Msdu)>,
    pub(crate) events: Vec<StationEvent>,
    pub(crate) eap: Vec<EapRequest>,
}

pub(crate) struct Air {
    pub(crate) now: Instant,
    pub(crate) nodes: Vec<Node>,
    pub(crate) log: Vec<Signal>,
    medium: Medium,
    seed: u64,
}

impl Air {
    pub(crate) fn new(
        seed: u64,
        nodes: usize,
        configure: impl Fn(usize, &mut StationConfig),
    ) -> Self {
        let node = |index| {
            let mut config = StationConfig::new(address(index), "lab".parse().unwrap());
            config.mac.rate = RateSelection::Fixed(Rate::Mbps54);
            configure(index, &mut config);
            Node {
                station: Station::new(config, seed, Instant::ZERO).unwrap(),
                delivered: Vec::new(),
                events: Vec::new(),
                eap: Vec::new(),
            }
        };
        let nodes: Vec<_> = (0..nodes).map(node).collect();
        Self {
            now: Instant::ZERO,
            medium: Medium::new(nodes.iter().map(|it| &it.station.config().mac), seed),
            nodes,
            log: Vec::new(),
            seed,
        }
    }

    /// A line of stations that have had time to peer.
    pub(crate) fn chain(nodes: usize, configure: impl Fn(usize, &mut StationConfig)) -> Self {
        let mut air = Self::new(1, nodes, configure);
        (1..nodes).for_each(|node| air.link(node - 1, node, 0.0));
        air.run_ms(500);
        air
    }

    pub(crate) fn link(&mut self, a: usize, b: usize, loss: f64) {
        self.medium.link(a, b, loss);
    }

    /// From now on `to` does not hear `from`.
    pub(crate) fn deafen(&mut self, from: usize, to: usize) {
        self.medium.deafen(from, to);
    }

    pub(crate) fn cut(&mut self, a: usize, b: usize) {
        self.medium.cut(a, b);
    }

    /// Replaces a station by one that knows nothing, and has the same seed.
    pub(crate) fn reboot(&mut self, node: usize, configure: impl Fn(&mut StationConfig)) {
        self.medium.reboot(node);
        let node = &mut self.nodes[node];
        let mut config = node.station.config().clone();
        configure(&mut config);
        node.station = Station::new(config, self.seed, self.now).unwrap();
    }

    pub(crate) fn peers(&self, node: usize) -> Vec<usize> {
        let index = |address: MacAddress| usize::from(address.0[5]) - 1;
        self.nodes[node]
            .station
            .peers()
            .map(|peer| index(peer.address))
            .collect()
    }

    pub(crate) fn next_hop(&self, node: usize, destination: usize) -> Option<MacAddress> {
        let mut paths = self.nodes[node].station.paths();
        Some(
            paths
                .find(|path| path.destination == address(destination))?
                .next_hop,
        )
    }

    pub(crate) fn told(&self, node: usize) -> Vec<String> {
        self.nodes[node]
            .events
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    /// The numbers in the MSDUs that `node` has received, in order.
    pub(crate) fn received(&self, node: usize) -> Vec<u32> {
        let number = |msdu: &Msdu| u32::from_be_bytes(*msdu.payload.first_chunk().unwrap());
        self.nodes[node]
            .delivered
            .iter()
            .map(|(_, msdu)| number(msdu))
            .collect()
    }

    pub(crate) fn msdu(from: usize, to: MacAddress, number: u32) -> Msdu {
        Msdu {
            destination: to,
            source: address(from),
            ether_type: 0x88b5,
            priority: Priority::default(),
            payload: number.to_be_bytes().repeat(25),
        }
    }

    pub(crate) fn send(&mut self, from: usize, msdu: Msdu) -> Result<(), SendError> {
        let result = self.nodes[from].station.send(self.now, msdu);
        self.collect(from);
        result
    }

    /// Sends MSDUs with these `numbers`, `gap_ms` apart.
    pub(crate) fn flow(
        &mut self,
        from: usize,
        to: MacAddress,
        numbers: std::ops::Range<u32>,
        gap_ms: u64,
    ) {
        for number in numbers {
            self.send(from, Self::msdu(from, to, number)).unwrap();
            self.run_ms(gap_ms);
        }
    }

    /// Lets `node` alone receive a frame that took no time on the air.
    pub(crate) fn inject(&mut self, node: usize, frame: &Mpdu) {
        self.inject_psdu(node, &frame.to_psdu());
    }

    pub(crate) fn inject_psdu(&mut self, node: usize, psdu: &[u8]) {
        let station = &mut self.nodes[node].station;
        let vector = TxVector::new(Rate::Mbps6, station.config().mac.bandwidth);
        let now = self.now;
        let ppdu = RxPpdu::new(now, now, RxVector::new(vector, 30.0), psdu);
        station.handle_indication(now, Indication::Received(ppdu));
        self.collect(node);
    }

    pub(crate) fn run_ms(&mut self, millis: u64) {
        self.run_until(self.now + Duration::from_millis(millis));
    }

    pub(crate) fn run_until(&mut self, end: Instant) {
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
        self.now = self.now.max(end);
    }

    pub(crate) fn collect(&mut self, node: usize) {
        while let Some(output) = self.nodes[node].station.poll() {
            match output {
                Output::TxRequest(it) => self.log.push(Signal(self.medium.transmit(node, it))),
                Output::Deliver(msdu) => self.nodes[node].delivered.push((self.now, msdu)),
                Output::Event(event) => self.nodes[node].events.push(event),
                Output::Eap(request) => self.nodes[node].eap.push(request),
                // There is one channel here, and a dozing station ignores what it hears.
                Output::Tune(_) | Output::Doze | Output::Wake => {}
                other => panic!("unexpected {other:?}"),
            }
        }
    }
}
