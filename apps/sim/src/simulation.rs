//! A run that its caller steps through, watches and steers.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_mesh::{Msdu, Station, StationEvent};

use crate::engine::Engine;
use crate::scenario::Action;
use crate::{AirFrame, Observer, Report, Scenario};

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
    let mut simulation = Simulation::with_observer(scenario, observer)?;
    simulation.run_until(scenario.duration)?;
    simulation.finish()
}

/// Something that has happened at a node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The true time, since the start of the run.
    pub at: Duration,
    /// The node, by its [number](Scenario::node).
    pub node: usize,
    /// What it was.
    pub kind: EventKind,
}

/// What can happen at a node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum EventKind {
    /// It has booted, with no state.
    Started,
    /// It was stopped.
    Stopped,
    /// Its station reports a change.
    Station(StationEvent),
    /// It has begun to send this frame.
    Transmitted(AirFrame),
    /// A flow's packet has reached it, intact and for the first time.
    #[non_exhaustive]
    Delivered {
        /// The flow, counted from 0 in the order of the scenario.
        flow: usize,
        /// The time since the packet was offered.
        latency: Duration,
    },
    /// A packet has reached it that was sent through [`Simulation::command`], with another
    /// EtherType than that of flows.
    Packet(Msdu),
}

/// A run in progress. How it is divided into steps changes none of its results.
///
/// Nodes go by their [numbers](Scenario::node), and a number that no node has causes a panic.
///
/// ```
/// use softmesh_mesh::StationEvent;
/// use softmesh_sim::{EventKind, Scenario, Simulation};
///
/// let scenario = Scenario::parse("pair", "layout = { kind = 'line', count = 2, snr_db = 25 }")?;
/// let mut simulation = Simulation::new(&scenario)?;
/// while let Some(event) = simulation.next_event()? {
///     if let EventKind::Station(StationEvent::PeerUp { .. }) = event.kind {
///         assert_eq!(simulation.station(event.node).unwrap().peers().count(), 1);
///         break;
///     }
/// }
/// assert!(simulation.finish()?.simulated_s < 1.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Simulation<'a> {
    engine: Engine<'a>,
    end: Instant,
}

impl<'a> Simulation<'a> {
    /// Boots the nodes of `scenario`, at time zero.
    pub fn new(scenario: &'a Scenario) -> Result<Self, RunError> {
        // A box of nothing takes no memory.
        Self::with_observer(scenario, Box::leak(Box::new(())))
    }

    /// The same with an observer, which also sees what events leave out, such as samples and keys.
    pub fn with_observer(
        scenario: &'a Scenario,
        observer: &'a mut dyn Observer,
    ) -> Result<Self, RunError> {
        let (mut engine, end) = (
            Engine::new(scenario, observer),
            Instant::ZERO + scenario.duration,
        );
        engine.events = Some(VecDeque::new());
        for _ in &scenario.nodes {
            engine.step(end)?;
        }
        Ok(Self { engine, end })
    }

    /// Lets the `iq` medium run its receivers on this many threads, in place of the caller's alone.
    /// It changes no result.
    pub fn set_threads(&mut self, threads: NonZeroUsize) {
        self.engine.medium.set_threads(threads.get());
    }

    /// The true time that the run has reached.
    pub fn now(&self) -> Duration {
        self.engine.now - Instant::ZERO
    }

    /// Runs until something happens. `None` means that the run has reached its end.
    pub fn next_event(&mut self) -> Result<Option<Event>, RunError> {
        self.next_event_before(self.end - Instant::ZERO)
    }

    /// Runs until something happens, or else until `time` or the end.
    pub fn next_event_before(&mut self, time: Duration) -> Result<Option<Event>, RunError> {
        let limit = self.limit(time);
        loop {
            let event = self.engine.events.get_or_insert_default().pop_front();
            if event.is_some() || !self.engine.step(limit)? {
                return Ok(event);
            }
        }
    }

    /// Runs until `time` or the end, and skips the events up to then.
    pub fn run_until(&mut self, time: Duration) -> Result<(), RunError> {
        self.skip(self.limit(time), || true)
    }

    /// Runs to the end, or until `goes_on` returns false, and skips the events up to then.
    pub fn run_while(&mut self, goes_on: impl FnMut() -> bool) -> Result<(), RunError> {
        self.skip(self.end, goes_on)
    }

    /// The station of `node`, unless that is stopped.
    pub fn station(&self, node: usize) -> Option<&Station> {
        self.engine.station(node)
    }

    /// Calls the station of `node` with the time on its clock, unless it is stopped, and carries out
    /// what it then asks for.
    pub fn command<T>(
        &mut self,
        node: usize,
        call: impl FnOnce(&mut Station, Instant) -> T,
    ) -> Result<Option<T>, RunError> {
        Ok(self.engine.lend_station(node, call)?)
    }

    /// Keeps two nodes from hearing each other, like a scenario's `cut`.
    pub fn cut(&mut self, a: usize, b: usize) -> Result<(), RunError> {
        self.engine.act(Action::Cut([a, b]))
    }

    /// Undoes a cut.
    pub fn restore(&mut self, a: usize, b: usize) -> Result<(), RunError> {
        self.engine.act(Action::Restore([a, b]))
    }

    /// Silences `node`, without a word to its peers.
    pub fn stop(&mut self, node: usize) -> Result<(), RunError> {
        self.engine.act(Action::Stop(node))
    }

    /// Boots `node` with no state, also if it is running.
    pub fn start(&mut self, node: usize) -> Result<(), RunError> {
        self.engine.act(Action::Start(node))
    }

    /// Ends the run at the time that it has reached, and gives the results up to then.
    pub fn finish(self) -> Result<Report, RunError> {
        Ok(self.engine.finish()?)
    }

    fn limit(&self, time: Duration) -> Instant {
        Instant::ZERO + time.min(self.end - Instant::ZERO)
    }

    fn skip(&mut self, limit: Instant, mut goes_on: impl FnMut() -> bool) -> Result<(), RunError> {
        self.engine.events = None;
        while goes_on() && self.engine.step(limit)? {}
        self.engine.events = Some(VecDeque::new());
        Ok(())
    }
}
