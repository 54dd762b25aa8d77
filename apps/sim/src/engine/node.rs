//! A node during a run: its station, its clock, and what outlasts a reboot.

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use softmesh_mac::{Instant, MacAddress, prefetch};
use softmesh_mesh::{InterfaceId, ReservationInfo, Security, Station};
use softmesh_settings::logs::station_span;
use softmesh_settings::radius::{Connection, Server};
use tracing::level_filters::LevelFilter;
use tracing::span::EnteredSpan;

use super::RunError;
use super::clock::Clock;
use super::names::Names;
use super::radio::RunningRadio;
use super::tags::TagReader;
use crate::scenario::{Load, Node, NodeId, Scenario, Target};
use crate::seed::{self, Purpose};
use crate::{NodeReport, RadioReport, ReservationReport};

/// What every indication touches comes first, in two cache lines.
#[repr(C, align(64))]
pub(super) struct RunningNode<'a> {
    /// `None` while the node is stopped.
    pub(super) station: Option<Box<Station>>,
    pub(super) clock: Clock,
    /// In the order of the station's interfaces.
    pub(super) radios: Vec<RunningRadio>,
    /// When the timer task that is still valid is due. Others in the queue are ignored.
    pub(super) timer: Option<Instant>,
    pub(super) address: MacAddress,
    /// The saturating flows that start here, and the transfers with an end here. The first is served next.
    pub(super) saturating: Vec<usize>,
    /// Counts stops and starts, so that tasks left over from before a reboot are ignored.
    pub(super) life: usize,
    id: NodeId,
    pub(super) setup: &'a Node,
    pub(super) tags: TagReader,
    pub(super) radius: Option<Connection>,
    /// The hosts that are behind it now.
    pub(super) lan: Vec<MacAddress>,
    /// When it last lost a peer, or booted.
    pub(super) lost_peers_at: Instant,
    pub(super) was_warned_of: bool,
    /// What its key distributor had revoked when it last stopped, as a state file would keep it.
    revoked: Vec<MacAddress>,
    counters: BTreeMap<&'static str, u64>,
}

impl<'a> RunningNode<'a> {
    /// Every node of `scenario`, stopped.
    pub(super) fn all(scenario: &'a Scenario) -> Vec<Self> {
        let running = |(id, node): (NodeId, &'a Node)| {
            let draw = seed::rng(scenario.seed, Purpose::Clock, &[id]).random_range(-1.0..=1.0);
            Self {
                id,
                setup: node,
                address: node.station.address,
                clock: Clock {
                    ppm: node.clock_ppm + draw * node.clock_tolerance_ppm,
                },
                station: None,
                tags: TagReader::default(),
                radius: None,
                life: 0,
                radios: (scenario.radios.of_node(id).zip(node.station.channels()))
                    .map(|(id, channel)| RunningRadio::new(id, channel, &node.station.mac))
                    .collect(),
                timer: None,
                saturating: Vec::new(),
                lan: node.station.hosts.clone(),
                lost_peers_at: Instant::ZERO,
                was_warned_of: false,
                revoked: Vec::new(),
                counters: BTreeMap::new(),
            }
        };
        let mut nodes: Vec<_> = scenario.nodes.iter().enumerate().map(running).collect();
        for (index, flow) in scenario.flows.iter().enumerate() {
            if !matches!(flow.load, Load::PacketsPerSecond(_)) {
                nodes[flow.from].saturating.push(index);
            }
            if let (Load::Tcp { .. }, Target::Node(to)) = (flow.load, flow.to) {
                nodes[to].saturating.push(index);
            }
        }
        nodes
    }

    pub(super) fn start(&mut self, now: Instant, seed: u64) -> Result<(), RunError> {
        self.stop(now);
        let mut config = self.setup.station.clone();
        config.hosts.clone_from(&self.lan);
        if let Security::Msa(msa) = &mut config.security
            && let Some(distributor) = &mut msa.distributor
        {
            distributor.revoked.extend(&self.revoked);
        }
        let seed = seed::derive(seed, Purpose::Station, &[self.id, self.life]);
        let clock = self.clock.read(now);
        let _span = station_span(&self.setup.name, clock).entered();
        let mut station = Station::new(config, seed, clock)?;
        station.export_keys();
        self.tags = TagReader::default();
        self.radius = self
            .setup
            .radius
            .as_ref()
            .map(Server::connect)
            .transpose()?;
        for (radio, interface) in self.radios.iter_mut().zip(station.interfaces()) {
            (radio.interface, radio.channel) = (interface.id, interface.channel);
            radio.set_dozing(now, false);
        }
        self.station = Some(Box::new(station));
        self.lost_peers_at = now;
        Ok(())
    }

    #[inline]
    pub(super) fn foresee(&self) {
        prefetch(&self.station);
        prefetch(&self.life);
    }

    /// Calls the station, unless it is stopped, with the time on its clock. What it logs meanwhile
    /// carries its name and that time.
    #[inline(always)]
    pub(super) fn call<T>(
        &mut self,
        now: Instant,
        call: impl FnOnce(&mut Station, Instant) -> T,
    ) -> Option<T> {
        let (station, now) = (self.station.as_mut()?, self.clock.read(now));
        let span = (LevelFilter::current() != LevelFilter::OFF).then(|| enter(self.setup, now));
        let result = call(station, now);
        if let Some(span) = span {
            drop(span);
        }
        Some(result)
    }

    pub(super) fn stop(&mut self, now: Instant) {
        if let Some(station) = self.station.take() {
            let macs = station.all_mac_counters().flat_map(|it| it.iter());
            for (name, count) in station.counters().iter().chain(macs) {
                *self.counters.entry(name).or_default() += count;
            }
            for (radio, interface) in self.radios.iter_mut().zip(station.interfaces()) {
                radio.channel = interface.channel;
            }
            self.revoked = station.revoked();
        }
        self.life += 1;
        self.timer = None;
        for radio in &mut self.radios {
            radio.set_dozing(now, true);
            radio.timing.cancel_after(radio.sending_until);
        }
    }

    pub(super) fn into_report(mut self, end: Instant, names: &Names<'_>) -> NodeReport {
        let all_peers: Vec<_> = self.station.iter().flat_map(|it| it.peers()).collect();
        let peers_on = |interface: Option<InterfaceId>| {
            let peers =
                (all_peers.iter()).filter(|it| interface.is_none_or(|id| id == it.interface));
            let nodes: BTreeSet<_> = peers.filter_map(|it| names.node_of(it.address)).collect();
            Vec::from_iter(nodes.into_iter().map(|node| names.name(node).to_owned()))
        };
        let interfaces: Vec<_> = self.station.iter().flat_map(|it| it.interfaces()).collect();
        let name = |address| {
            names
                .node_of(address)
                .map(|node| names.name(node).to_owned())
        };
        let describe = |it: ReservationInfo| {
            let [offset_us, duration_us, period_us] =
                [it.offset, it.duration, it.period].map(|time| time.as_nanos() as f64 / 1e3);
            Some(ReservationReport {
                owner: name(it.owner)?,
                responder: name(it.responder)?,
                offset_us,
                duration_us,
                period_us,
            })
        };
        let station = self.station.as_ref().filter(|it| it.config().mda);
        let reservations = station.map(|it| it.reservations().filter_map(describe).collect());
        let access_fraction = station.map(|it| it.access_fraction().into());
        self.stop(end);
        let radio_report = |radio: &RunningRadio| {
            let [awake_fraction, transmit_fraction] = radio.shares(end);
            let schedule = interfaces
                .get(radio.interface.index())
                .and_then(|it| it.schedule);
            RadioReport {
                channel: radio.channel.number(),
                peers: peers_on(Some(radio.interface)),
                awake_fraction,
                transmit_fraction,
                blocks: schedule.map(|it| it.blocks.count_ones()),
            }
        };
        let radios: Vec<_> = self.radios.iter().map(radio_report).collect();
        let mean = |share: fn(&RadioReport) -> f64| {
            radios.iter().map(share).sum::<f64>() / radios.len() as f64
        };
        NodeReport {
            name: self.setup.name.clone(),
            address: self.setup.station.address.to_string(),
            channel: radios[0].channel,
            peers: peers_on(None),
            awake_fraction: mean(|it| it.awake_fraction),
            reservations,
            access_fraction,
            transmit_fraction: mean(|it| it.transmit_fraction),
            radios,
            position: None,
            counters: self.counters,
        }
    }
}

/// It is boxed so that a run without a log has only a pointer to test.
#[cold]
fn enter(node: &Node, now: Instant) -> Box<EnteredSpan> {
    Box::new(station_span(&node.name, now).entered())
}
