//! A few stations on a plain medium: a frame arrives unless it overlaps another or is lost by chance.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::{Frame, Header, ManagementSubtype, Mpdu, fcs};
use softmesh_mac::{
    Instant, MacAddress, PhyEvent, Priority, RateSelection, Reception, Transmission,
};
use softmesh_mesh::msa::EapRequest;
use softmesh_mesh::wire::{Action, HwmpElement, MeshData, PeeringFrame};
use softmesh_mesh::{Msdu, Output, SendError, Station, StationConfig, StationEvent};
use softmesh_phy::Rate;

const CARRIER_SENSE_DELAY: Duration = Duration::from_micros(4);

pub(crate) fn address(node: usize) -> MacAddress {
    MacAddress::local(node as u32 + 1)
}

pub(crate) fn action_frame(from: MacAddress, to: MacAddress, action: &Action) -> Mpdu {
    Mpdu {
        header: Header::management(ManagementSubtype::Action, to, from),
        body: action.to_bytes(),
    }
}

pub(crate) struct Signal {
    pub(crate) from: usize,
    pub(crate) start: Instant,
    end: Instant,
    rate: Rate,
    pub(crate) psdu: Vec<u8>,
}

impl Signal {
    fn frame(&self) -> Frame<'_> {
        Frame::parse(fcs::strip(&self.psdu).unwrap()).unwrap()
    }

    /// `None` for a control frame.
    pub(crate) fn mpdu(&self) -> Option<Mpdu> {
        let (Frame::Management { header, body } | Frame::Data { header, body }) = self.frame()
        else {
            return None;
        };
        let body = body.to_vec();
        Some(Mpdu { header, body })
    }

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

enum Step {
    Start(Rc<Signal>),
    End(Rc<Signal>),
    TxEnd(Instant),
}

pub(crate) struct Node {
    pub(crate) station: Station,
    pub(crate) delivered: Vec<(Instant, Msdu)>,
    pub(crate) events: Vec<StationEvent>,
    pub(crate) eap: Vec<EapRequest>,
    booted: Instant,
    signals: u32,
    /// Whether the signals since the last silence have overlapped.
    spoilt: bool,
    transmitting_until: Instant,
}

pub(crate) struct Air {
    pub(crate) now: Instant,
    pub(crate) nodes: Vec<Node>,
    pub(crate) log: Vec<Rc<Signal>>,
    /// The chance that a frame is lost, for each (from, to) that can hear.
    links: BTreeMap<(usize, usize), f64>,
    steps: BTreeMap<(Instant, u64), (usize, Step)>,
    count: u64,
    rng: Xoshiro256PlusPlus,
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
                booted: Instant::ZERO,
                signals: 0,
                spoilt: false,
                transmitting_until: Instant::ZERO,
            }
        };
        Self {
            now: Instant::ZERO,
            nodes: (0..nodes).map(node).collect(),
            log: Vec::new(),
            links: BTreeMap::new(),
            steps: BTreeMap::new(),
            count: 0,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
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
        self.links.extend([((a, b), loss), ((b, a), loss)]);
    }

    /// From now on `to` does not hear `from`.
    pub(crate) fn deafen(&mut self, from: usize, to: usize) {
        self.links.remove(&(from, to));
    }

    pub(crate) fn cut(&mut self, a: usize, b: usize) {
        self.deafen(a, b);
        self.deafen(b, a);
    }

    /// Replaces a station by one that knows nothing, and has the same seed.
    pub(crate) fn reboot(&mut self, node: usize, configure: impl Fn(&mut StationConfig)) {
        let node = &mut self.nodes[node];
        let mut config = node.station.config().clone();
        configure(&mut config);
        node.station = Station::new(config, self.seed, self.now).unwrap();
        node.booted = self.now.max(node.transmitting_until);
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
        let reception = Reception {
            psdu: &frame.to_psdu(),
            rate: Rate::Mbps6,
            start: self.now,
            end: self.now,
            snr_db: 30.0,
        };
        self.tell(node, PhyEvent::Received(reception));
    }

    pub(crate) fn run_ms(&mut self, millis: u64) {
        self.run_until(self.now + Duration::from_millis(millis));
    }

    pub(crate) fn run_until(&mut self, end: Instant) {
        loop {
            let step = self
                .steps
                .keys()
                .next()
                .map_or(Instant::MAX, |&(time, _)| time);
            let timers = self
                .nodes
                .iter()
                .map(|node| node.station.poll_timeout().unwrap_or(Instant::MAX));
            let (timer, timed) = timers.zip(0..).min().unwrap();
            self.now = self.now.max(step.min(timer).min(end));
            if step.min(timer) > end {
                return;
            } else if step <= timer {
                let (_, (node, step)) = self.steps.pop_first().unwrap();
                self.take(node, step);
            } else {
                self.nodes[timed].station.handle_timeout(self.now);
                self.collect(timed);
            }
        }
    }

    fn take(&mut self, index: usize, step: Step) {
        let node = &mut self.nodes[index];
        match step {
            Step::Start(signal) => {
                node.signals += 1;
                node.spoilt = node.signals > 1 || node.transmitting_until > signal.start;
                let (start, end, is_clear) = (signal.start, signal.end, !node.spoilt);
                if node.signals == 1 {
                    self.tell(index, PhyEvent::Busy { since: start });
                }
                if is_clear {
                    self.tell(index, PhyEvent::RxStart { start, end });
                }
            }
            Step::End(signal) => {
                node.signals -= 1;
                let Signal {
                    start,
                    end,
                    rate,
                    ref psdu,
                    ..
                } = *signal;
                let loss = self
                    .links
                    .get(&(signal.from, index))
                    .copied()
                    .unwrap_or(1.0);
                let is_last = node.signals == 0;
                if node.spoilt || self.rng.random_bool(loss) {
                    self.tell(index, PhyEvent::RxError { end });
                } else {
                    self.tell(
                        index,
                        PhyEvent::Received(Reception {
                            psdu,
                            rate,
                            start,
                            end,
                            snr_db: 30.0,
                        }),
                    );
                }
                if is_last {
                    self.tell(index, PhyEvent::Idle { since: end });
                }
            }
            Step::TxEnd(end) if end > node.booted => self.tell(index, PhyEvent::TxEnd { end }),
            Step::TxEnd(_) => {}
        }
    }

    fn tell(&mut self, node: usize, event: PhyEvent<'_>) {
        self.nodes[node].station.handle_phy(self.now, event);
        self.collect(node);
    }

    pub(crate) fn collect(&mut self, node: usize) {
        while let Some(output) = self.nodes[node].station.poll_output() {
            match output {
                Output::Transmit(transmission) => self.transmit(node, transmission),
                Output::Deliver(msdu) => self.nodes[node].delivered.push((self.now, msdu)),
                Output::Event(event) => self.nodes[node].events.push(event),
                Output::Eap(request) => self.nodes[node].eap.push(request),
                // There is one channel here, and a dozing station ignores what it hears.
                Output::Tune(_) | Output::Doze | Output::Wake => {}
                other => panic!("unexpected {other:?}"),
            }
        }
    }

    fn transmit(&mut self, from: usize, Transmission { at, rate, psdu }: Transmission) {
        let node = &mut self.nodes[from];
        let start = at.max(self.now).max(node.transmitting_until);
        let end = start
            + node
                .station
                .config()
                .mac
                .phy_timing()
                .ppdu_duration(rate, psdu.len());
        node.transmitting_until = end;
        node.spoilt = true;
        let signal = Rc::new(Signal {
            from,
            start,
            end,
            rate,
            psdu,
        });
        let mut steps = vec![(end, from, Step::TxEnd(end))];
        for (&(_, to), _) in self.links.range((from, 0)..(from + 1, 0)) {
            steps.push((start + CARRIER_SENSE_DELAY, to, Step::Start(signal.clone())));
            steps.push((end, to, Step::End(signal.clone())));
        }
        for (time, node, step) in steps {
            self.count += 1;
            self.steps.insert((time, self.count), (node, step));
        }
        self.log.push(signal);
    }
}
