//! The event loop. Its times are true times; each station sees them through its own clock.

mod clock;
mod control;
mod diagnosis;
mod driver;
mod foresight;
mod lan;
mod names;
mod node;
mod radio;
mod security;
mod sensing;
mod tags;
mod tcp;

use std::collections::VecDeque;
use std::io;

use softmesh_mac::Instant;
use softmesh_mesh::Station;
use softmesh_phy::Indication;

use crate::medium::{AirFrame, FrameMedium, IqMedium, Medium, Outlet, Sensed};
use crate::queue::Queue;
use crate::scenario::{Action, Load, MediumKind, NodeId, RadioId, Scenario};
use crate::topology::Topology;
use crate::traffic::Traffic;
use crate::{Event, EventKind, NodeReport, Observer, Report, RunError};
use control::RadioChange;
use names::Names;
use node::RunningNode;

const STEPS_BETWEEN_PROGRESS: u64 = 1 << 14;

/// Something that the engine has to do at a certain time.
enum Task {
    Scripted(Action),
    Flow(usize),
    /// The time for which a flow reserves begins or ends.
    Demand(usize),
    Timer(NodeId),
    /// A TCP transfer starts, or one of its timers expires.
    Tcp(usize),
    /// A station's command reaches its radio, unless the station has stopped since.
    Radio {
        life: usize,
        radio: RadioId,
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
        /// Among the node's radios.
        index: usize,
        sensed: Box<Sensed>,
    },
}

pub(crate) struct Engine<'a> {
    scenario: &'a Scenario,
    pub(crate) now: Instant,
    steps: u64,
    tasks: Queue<Task>,
    nodes: Vec<RunningNode<'a>>,
    names: Names<'a>,
    traffic: Vec<Traffic<'a>>,
    topology: Topology<'a>,
    pub(crate) medium: Box<dyn Medium<'a> + 'a>,
    outlet: Outlet<'a>,
    warnings: Vec<String>,
    warnings_omitted: u64,
    /// What has happened, while the caller wants to know.
    pub(crate) events: Option<VecDeque<Event>>,
    /// Whether the caller has had a station, and so may have sent packets of its own.
    has_lent_a_station: bool,
}

impl<'a> Engine<'a> {
    /// The first steps boot the nodes, one each.
    pub(crate) fn new(scenario: &'a Scenario, observer: &'a mut dyn Observer) -> Self {
        let nodes = RunningNode::all(scenario);
        let clocks_ppm =
            (0..scenario.radios.len()).map(|it| nodes[scenario.radios.node(it)].clock.ppm);
        let medium: Box<dyn Medium<'a> + 'a> = match scenario.medium {
            MediumKind::Frame => Box::new(FrameMedium::new(scenario)),
            MediumKind::Iq => Box::new(IqMedium::new(scenario, clocks_ppm, observer)),
        };
        let traffic: Vec<_> = (0..scenario.flows.len())
            .map(|index| Traffic::new(scenario, index))
            .collect();
        let mut tasks = Queue::new();
        for node in 0..nodes.len() {
            tasks.push(Instant::ZERO, Task::Scripted(Action::Start(node)));
        }
        for event in &scenario.events {
            tasks.push(Instant::ZERO + event.at, Task::Scripted(event.action));
        }
        for (index, flow) in traffic.iter().enumerate() {
            if let Some(start) = flow.source.first_tick() {
                tasks.push(
                    start,
                    if flow.is_tcp() {
                        Task::Tcp(index)
                    } else {
                        Task::Flow(index)
                    },
                );
            }
            for edge in flow
                .flow
                .reserved
                .iter()
                .flat_map(|span| [span.start, span.end])
            {
                tasks.push(Instant::ZERO + edge, Task::Demand(index));
            }
        }
        Self {
            scenario,
            now: Instant::ZERO,
            tasks,
            nodes,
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
            steps: 0,
            events: None,
            has_lent_a_station: false,
        }
    }

    /// Does the next thing that is due before `limit`. Without one, it moves the time to `limit`
    /// and returns false.
    pub(crate) fn step(&mut self, limit: Instant) -> Result<bool, RunError> {
        let on_air = self.medium.next_due().unwrap_or(limit);
        let due = self.tasks.next_due().unwrap_or(limit).min(on_air);
        if due >= limit {
            self.now = self.now.max(limit);
            return Ok(false);
        }
        self.now = due;
        // A station hears what has happened by now before it acts on it.
        if due == on_air {
            self.medium.step(&mut self.outlet)?;
        } else if let Some((_, task)) = self.tasks.pop() {
            self.handle(task)?;
        }
        self.pass_on_sensed()?;
        if self.steps.is_multiple_of(STEPS_BETWEEN_PROGRESS) {
            self.outlet.observer.progress(self.now - Instant::ZERO);
        }
        self.steps += 1;
        Ok(true)
    }

    pub(crate) fn station(&self, node: NodeId) -> Option<&Station> {
        self.nodes[node].station.as_deref()
    }

    /// Lets the caller use a station, and carries out what that then asks for.
    pub(crate) fn lend_station<T>(
        &mut self,
        node: NodeId,
        call: impl FnOnce(&mut Station, Instant) -> T,
    ) -> io::Result<Option<T>> {
        self.has_lent_a_station = true;
        let result = self.nodes[node].call(self.now, call);
        self.serve(node).map(|()| result)
    }

    fn record(&mut self, node: NodeId, kind: impl FnOnce() -> EventKind) {
        if let Some(events) = &mut self.events {
            let (at, kind) = (self.now - Instant::ZERO, kind());
            events.push_back(Event { at, node, kind });
        }
    }

    fn handle(&mut self, task: Task) -> Result<(), RunError> {
        match task {
            Task::Scripted(action) => self.act(action)?,
            Task::Tcp(index) => self.fire_tcp_timer(index)?,
            Task::Flow(index) => self.tick(index)?,
            Task::Demand(index) => self.update_demand(self.traffic[index].flow)?,
            Task::Radio {
                life,
                radio,
                change,
            } if life == self.nodes[self.scenario.radios.node(radio)].life => {
                self.change_radio(radio, change)?
            }
            Task::Timer(node) => self.fire_timer(node)?,
            Task::Transmit { life, frame } if life == self.nodes[frame.node].life => {
                self.transmit(&frame)?;
            }
            Task::Sense {
                life,
                node,
                index,
                sensed,
            } if life == self.nodes[node].life => {
                self.sense(node, index, std::iter::once(&*sensed));
                self.serve(node)?;
            }
            Task::Eap {
                life,
                node,
                exchange,
            } if life == self.nodes[node].life => self.hear_server(node, *exchange)?,
            Task::Eap { .. } | Task::Transmit { .. } | Task::Sense { .. } | Task::Radio { .. } => {}
        }
        Ok(())
    }

    pub(crate) fn act(&mut self, action: Action) -> Result<(), RunError> {
        match action {
            Action::Cut(pair) => self.topology.set_cut(pair, true),
            Action::Restore(pair) => self.topology.set_cut(pair, false),
            Action::Stop(node) => {
                self.nodes[node].stop(self.now);
                self.record(node, || EventKind::Stopped);
                (self.scenario.radios.of_node(node)).for_each(|it| self.medium.reset(it, false));
            }
            Action::Start(node) => {
                self.nodes[node].start(self.now, self.scenario.seed)?;
                for radio in &self.nodes[node].radios {
                    self.topology.tune(radio.id, radio.channel);
                    self.medium.reset(radio.id, radio.works);
                }
                self.record(node, || EventKind::Started);
                self.serve(node)?;
                let flows = self.scenario.flows.iter();
                for flow in flows.filter(|it| it.from == node && it.reserved.is_some()) {
                    self.update_demand(flow)?;
                }
            }
            Action::SetRadio { node, radio, works } => self.set_radio(node, radio, works)?,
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
            self.tasks.push(next, Task::Flow(index));
        }
        self.serve(self.traffic[index].entry)
    }

    fn transmit(&mut self, frame: &AirFrame) -> io::Result<()> {
        let (node, index, end) = (frame.node, frame.radio, Instant::ZERO + frame.end);
        let running = &mut self.nodes[node];
        let radio = &mut running.radios[index];
        let (life, sensed) = (running.life, Box::new(Indication::TxEnd { end }));
        self.tasks.push(
            radio.timing.reported_at(end),
            Task::Sense {
                life,
                node,
                index,
                sensed,
            },
        );
        if !radio.works {
            return Ok(());
        }
        radio.sending_until = end;
        radio.airtime += frame.end - frame.start;
        self.outlet.observer.transmission(frame)?;
        if let Some(station) = &running.station {
            (self.outlet.observer).sender(station, running.clock.read(self.now));
        }
        let paths = self.topology.paths(radio.id, self.now);
        let radios = &self.scenario.radios;
        let tuned = paths.iter().filter(|path| path.quarters == 0);
        (self.outlet.observer).hearers(&mut tuned.map(|path| (radios.node(path.to), path.snr)));
        // To the medium, each radio is a node of its own.
        let as_sent = (index > 0).then(|| AirFrame {
            node: radio.id,
            ..frame.clone()
        });
        (self.medium).transmit(as_sent.as_ref().unwrap_or(frame), paths, &mut self.outlet)?;
        self.record(node, || EventKind::Transmitted(frame.clone()));
        Ok(())
    }

    /// Ends the run at the present time.
    pub(crate) fn finish(mut self) -> io::Result<Report> {
        self.medium.finish(self.now, &mut self.outlet)?;
        self.diagnose();
        let (scenario, elapsed) = (self.scenario, self.now - Instant::ZERO);
        let node_report = |(node, running): (NodeId, RunningNode<'_>)| NodeReport {
            position: self.topology.position(node, elapsed),
            ..running.into_report(self.now, &self.names)
        };
        let flows = self.traffic.into_iter();
        Ok(Report {
            simulated_s: elapsed.as_nanos() as f64 / 1e9,
            seed: scenario.seed,
            medium: scenario.medium,
            flows: flows
                .map(|flow| flow.into_report(scenario, elapsed))
                .collect(),
            nodes: (self.nodes.into_iter().enumerate().map(node_report)).collect(),
            warnings: self.warnings,
            warnings_omitted: self.warnings_omitted,
        })
    }
}
