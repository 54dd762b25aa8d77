//! The event loop. Its times are true times; each station sees them through its own clock.

mod clock;
mod control;
mod driver;
mod host;
mod lan;
mod names;
mod security;
mod tap;

use std::io;

use softmesh_mac::Instant;

use crate::medium::{AirFrame, FrameMedium, IqMedium, Medium, Outlet, Sensed};
use crate::queue::Queue;
use crate::scenario::{Action, Load, MediumKind, NodeId, Scenario};
use crate::topology::Topology;
use crate::traffic::Traffic;
use crate::{NodeReport, Observer, Report};
use control::RadioChange;
use host::Host;
use names::Names;

const STEPS_BETWEEN_PROGRESS: u64 = 1 << 14;

/// Why a run ended early.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The observer failed, or a RADIUS server cannot be reached.
    #[error("the run was abandoned")]
    Io(#[from] io::Error),
    /// A station refused its configuration.
    #[error("a station cannot start")]
    Station(#[from] softmesh_mesh::ConfigError),
}

/// Simulates `scenario`. The report depends on nothing else, not even on `observer`.
pub fn run(scenario: &Scenario, observer: &mut dyn Observer) -> Result<Report, RunError> {
    let mut engine = Engine::new(scenario, observer);
    engine.run()?;
    Ok(engine.into_report())
}

enum Event {
    Scripted(Action),
    Flow(usize),
    /// The time for which a flow reserves begins or ends.
    Demand(usize),
    Timer(NodeId),
    /// A station's command reaches its radio, unless the station has stopped since.
    Radio {
        life: usize,
        node: NodeId,
        change: RadioChange,
    },
    /// A RADIUS server's answer reaches a station, unless that has stopped since.
    Eap {
        life: usize,
        node: NodeId,
        exchange: Box<security::Exchange>,
    },
    /// A frame's turn on the air has come, unless its sender has stopped since.
    Transmit {
        life: usize,
        frame: Box<AirFrame>,
    },
    /// What a radio noticed reaches its station, unless that has stopped since.
    Sense {
        life: usize,
        node: NodeId,
        sensed: Box<Sensed>,
    },
}

struct Engine<'a> {
    scenario: &'a Scenario,
    now: Instant,
    events: Queue<Event>,
    hosts: Vec<Host<'a>>,
    names: Names<'a>,
    traffic: Vec<Traffic<'a>>,
    topology: Topology<'a>,
    medium: Box<dyn Medium>,
    outlet: Outlet<'a>,
    warnings: Vec<String>,
    warnings_omitted: u64,
}

impl<'a> Engine<'a> {
    fn new(scenario: &'a Scenario, observer: &'a mut dyn Observer) -> Self {
        let hosts = Host::all(scenario);
        let clocks_ppm = hosts.iter().map(|host| host.clock.ppm);
        let medium: Box<dyn Medium> = match scenario.medium {
            MediumKind::Frame => Box::new(FrameMedium::new(scenario)),
            MediumKind::Iq => Box::new(IqMedium::new(scenario, clocks_ppm, observer)),
        };
        let traffic: Vec<_> = (0..scenario.flows.len())
            .map(|index| Traffic::new(scenario, index))
            .collect();
        let mut events = Queue::new();
        for node in 0..hosts.len() {
            events.push(Instant::ZERO, Event::Scripted(Action::Start(node)));
        }
        for event in &scenario.events {
            events.push(Instant::ZERO + event.at, Event::Scripted(event.action));
        }
        for (index, flow) in traffic.iter().enumerate() {
            if let Some(start) = flow.source.first_tick() {
                events.push(start, Event::Flow(index));
            }
            for edge in flow
                .flow
                .reserved
                .iter()
                .flat_map(|span| [span.start, span.end])
            {
                events.push(Instant::ZERO + edge, Event::Demand(index));
            }
        }
        Self {
            scenario,
            now: Instant::ZERO,
            events,
            hosts,
            names: Names::new(scenario),
            traffic,
            topology: Topology::new(scenario),
            medium,
            outlet: Outlet {
                sensed: Vec::new(),
                observer,
            },
            warnings: scenario.warnings().to_vec(),
            warnings_omitted: 0,
        }
    }

    fn run(&mut self) -> Result<(), RunError> {
        let end = Instant::ZERO + self.scenario.duration;
        for step in 0.. {
            let on_air = self.medium.next_due().unwrap_or(end);
            self.now = self.events.next_due().unwrap_or(end).min(on_air);
            if self.now >= end {
                break;
            }
            // A station hears what has happened by now before it acts on it.
            if self.now == on_air {
                self.medium.step(&mut self.outlet)?;
            } else if let Some((_, event)) = self.events.pop() {
                self.handle(event)?;
            }
            self.pass_on_sensed()?;
            if step % STEPS_BETWEEN_PROGRESS == 0 {
                self.outlet.observer.progress(self.now - Instant::ZERO);
            }
        }
        Ok(self.medium.finish(&mut self.outlet)?)
    }

    fn handle(&mut self, event: Event) -> Result<(), RunError> {
        match event {
            Event::Scripted(action) => self.act(action)?,
            Event::Flow(index) => self.tick(index)?,
            Event::Demand(index) => self.update_demand(self.traffic[index].flow)?,
            Event::Radio { life, node, change } if life == self.hosts[node].life => {
                self.change_radio(node, change)?
            }
            Event::Timer(node) => self.fire_timer(node)?,
            Event::Transmit { life, frame } if life == self.hosts[frame.node].life => {
                self.transmit(&frame)?;
            }
            Event::Sense { life, node, sensed } if life == self.hosts[node].life => {
                self.sense(node, &sensed)?;
            }
            Event::Eap {
                life,
                node,
                exchange,
            } if life == self.hosts[node].life => self.hear_server(node, *exchange)?,
            Event::Eap { .. }
            | Event::Transmit { .. }
            | Event::Sense { .. }
            | Event::Radio { .. } => {}
        }
        Ok(())
    }

    fn act(&mut self, action: Action) -> Result<(), RunError> {
        match action {
            Action::Cut(pair) => self.topology.set_cut(pair, true),
            Action::Restore(pair) => self.topology.set_cut(pair, false),
            Action::Stop(node) => {
                self.hosts[node].stop(self.now);
                self.medium.reset(node, false);
            }
            Action::Start(node) => {
                self.hosts[node].start(self.now, self.scenario.seed)?;
                self.topology.tune(node, self.hosts[node].channel);
                self.medium.reset(node, true);
                self.serve(node)?;
                let flows = self.scenario.flows.iter();
                for flow in flows.filter(|it| it.from == node && it.reserved.is_some()) {
                    self.update_demand(flow)?;
                }
            }
            Action::Move(host, gate) => self.move_host(host, gate)?,
            Action::Revoke(node) => self.set_revoked(node, true)?,
            Action::Reinstate(node) => self.set_revoked(node, false)?,
            Action::Switch(node, channel) => {
                self.command(node, |station, now| station.switch_channel(now, channel))?
            }
        }
        Ok(())
    }

    fn tick(&mut self, index: usize) -> io::Result<()> {
        let flow = self.traffic[index].flow;
        if flow.load != Load::Saturate {
            self.offer(index);
        }
        if let Some(next) = self.traffic[index].source.next_tick(self.now) {
            self.events.push(next, Event::Flow(index));
        }
        self.serve(self.traffic[index].entry)
    }

    fn transmit(&mut self, frame: &AirFrame) -> io::Result<()> {
        let (node, end) = (frame.node, Instant::ZERO + frame.end);
        let host = &mut self.hosts[node];
        host.sending_until = end;
        host.airtime += frame.end - frame.start;
        let (life, sensed) = (host.life, Box::new(Sensed::TxEnd { end }));
        self.events
            .push(end + host.half_latency, Event::Sense { life, node, sensed });
        self.outlet.observer.transmission(frame)?;
        if let Some(station) = &host.station {
            (self.outlet.observer).sender(station, host.clock.read(self.now));
        }
        let paths = self.topology.paths(node, self.now);
        (self.outlet.observer).hearers(&mut paths.iter().map(|path| (path.to, path.snr)));
        self.medium.transmit(frame, paths, &mut self.outlet)
    }

    fn pass_on_sensed(&mut self) -> io::Result<()> {
        let mut noticed = std::mem::take(&mut self.outlet.sensed);
        for (node, sensed) in noticed.drain(..) {
            if let Sensed::Received { psdu, start, .. } = &sensed {
                (self.outlet.observer).reception(node, *start - Instant::ZERO, psdu);
            }
            let Host {
                life, half_latency, ..
            } = self.hosts[node];
            if half_latency.is_zero() {
                self.sense(node, &sensed)?;
            } else {
                let sensed = Box::new(sensed);
                self.events
                    .push(self.now + half_latency, Event::Sense { life, node, sensed });
            }
        }
        self.outlet.sensed = noticed;
        Ok(())
    }

    fn into_report(self) -> Report {
        let scenario = self.scenario;
        let node_report = |(node, host): (NodeId, Host<'_>)| NodeReport {
            position: self.topology.position(node, scenario.duration),
            ..host.into_report(Instant::ZERO + scenario.duration, &self.names)
        };
        Report {
            simulated_s: scenario.duration.as_nanos() as f64 / 1e9,
            seed: scenario.seed,
            medium: scenario.medium,
            flows: self
                .traffic
                .into_iter()
                .map(|flow| flow.into_report(scenario))
                .collect(),
            nodes: self
                .hosts
                .into_iter()
                .enumerate()
                .map(node_report)
                .collect(),
            warnings: self.warnings,
            warnings_omitted: self.warnings_omitted,
        }
    }
}
