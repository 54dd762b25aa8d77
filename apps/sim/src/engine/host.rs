//! A node during a run: its station, its clock, and what outlasts a reboot.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress};
use softmesh_mesh::{ReservationInfo, Station};
use softmesh_phy::Channel;
use softmesh_settings::radius::{Connection, Server};

use super::RunError;
use super::clock::Clock;
use super::names::Names;
use super::tap::Tap;
use crate::scenario::{Load, Node, NodeId, Scenario};
use crate::seed::{self, Purpose};
use crate::{NodeReport, ReservationReport};

pub(super) struct Host<'a> {
    id: NodeId,
    pub(super) node: &'a Node,
    pub(super) clock: Clock,
    /// `None` while the node is stopped.
    pub(super) station: Option<Box<Station>>,
    pub(super) tap: Tap,
    pub(super) radius: Option<Connection>,
    /// Counts stops and starts, so that what an earlier station left pending can be told.
    pub(super) life: usize,
    /// The channel that the station last asked for.
    pub(super) channel: Channel,
    /// The delay each way between antenna and station.
    pub(super) half_latency: Duration,
    /// The earliest timer event in the queue that still counts.
    pub(super) timer: Option<Instant>,
    /// When the last frame that was handed to the radio ends.
    pub(super) queued_until: Instant,
    /// When the last frame that went on the air ends.
    pub(super) sending_until: Instant,
    pub(super) airtime: Duration,
    /// The saturating flows that start here. The first is served next.
    pub(super) saturating: Vec<usize>,
    /// The hosts that are behind it now.
    pub(super) lan: Vec<MacAddress>,
    /// Since when the radio has been on, if it is.
    awake_since: Option<Instant>,
    awake: Duration,
    counters: BTreeMap<&'static str, u64>,
}

impl<'a> Host<'a> {
    /// Every node of `scenario`, stopped.
    pub(super) fn all(scenario: &'a Scenario) -> Vec<Self> {
        let host = |(id, node): (NodeId, &'a Node)| {
            let draw = seed::rng(scenario.seed, Purpose::Clock, &[id]).random_range(-1.0..=1.0);
            Self {
                id,
                node,
                clock: Clock {
                    ppm: node.clock_ppm + draw * node.clock_tolerance_ppm,
                },
                station: None,
                tap: Tap::default(),
                radius: None,
                life: 0,
                channel: node.station.mac.channel,
                half_latency: node.station.mac.host_latency / 2,
                timer: None,
                queued_until: Instant::ZERO,
                sending_until: Instant::ZERO,
                airtime: Duration::ZERO,
                saturating: Vec::new(),
                lan: node.station.hosts.clone(),
                awake_since: None,
                awake: Duration::ZERO,
                counters: BTreeMap::new(),
            }
        };
        let mut hosts: Vec<_> = scenario.nodes.iter().enumerate().map(host).collect();
        for (index, flow) in scenario.flows.iter().enumerate() {
            if flow.load == Load::Saturate {
                hosts[flow.from].saturating.push(index);
            }
        }
        hosts
    }

    pub(super) fn start(&mut self, now: Instant, seed: u64) -> Result<(), RunError> {
        self.stop(now);
        let mut config = self.node.station.clone();
        config.hosts.clone_from(&self.lan);
        let seed = seed::derive(seed, Purpose::Station, &[self.id, self.life]);
        let mut station = Station::new(config, seed, self.clock.read(now))?;
        station.export_keys();
        self.tap = Tap::default();
        self.radius = self.node.radius.as_ref().map(Server::connect).transpose()?;
        (self.channel, self.station) = (station.channel(), Some(Box::new(station)));
        self.set_dozing(now, false);
        Ok(())
    }

    pub(super) fn set_dozing(&mut self, now: Instant, dozes: bool) {
        self.awake += now - self.awake_since.unwrap_or(now);
        self.awake_since = (!dozes).then_some(now);
    }

    pub(super) fn stop(&mut self, now: Instant) {
        if let Some(station) = self.station.take() {
            for (name, count) in station
                .counters()
                .iter()
                .chain(station.mac_counters().iter())
            {
                *self.counters.entry(name).or_default() += count;
            }
            self.channel = station.channel();
        }
        self.set_dozing(now, true);
        self.life += 1;
        (self.timer, self.queued_until) = (None, self.sending_until);
    }

    pub(super) fn into_report(mut self, end: Instant, names: &Names<'_>) -> NodeReport {
        let peers = self.station.iter().flat_map(|station| station.peers());
        let mut peers: Vec<_> = peers
            .filter_map(|peer| names.node_of(peer.address))
            .collect();
        peers.sort_unstable();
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
        let share = |time: Duration| time.div_duration_f64(end - Instant::ZERO);
        NodeReport {
            name: self.node.name.clone(),
            address: self.node.station.address.to_string(),
            channel: self.channel.number(),
            peers: peers
                .into_iter()
                .map(|node| names.name(node).to_owned())
                .collect(),
            awake_fraction: share(self.awake),
            reservations,
            access_fraction,
            transmit_fraction: share(self.airtime - (self.sending_until - end)),
            position: None,
            counters: self.counters,
        }
    }
}
