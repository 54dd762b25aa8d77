//! A deterministic simulator of softmesh stations.
//!
//! A run is a pure function of its [`Scenario`]. The stations are the ones that run on radios, and
//! they learn only what reaches them over the simulated air. [`run`] goes to the end in one call; a
//! [`Simulation`] goes step by step.
//!
//! ```
//! use softmesh_sim::Scenario;
//!
//! let scenario = Scenario::parse(
//!     "example",
//!     r#"duration_s = 2
//!        layout = { kind = "line", count = 3, snr_db = 25 }
//!        flow = [{ from = "n1", to = "n3" }]"#,
//! )?;
//! let report = softmesh_sim::run(&scenario, &mut ())?;
//! assert_eq!(report.flows[0].path, ["n1", "n2", "n3"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod air;
mod deprecated;
mod engine;
mod medium;
mod observer;
mod queue;
pub mod reference;
mod report;
mod scenario;
mod seed;
mod simulation;
pub mod statistics;
pub mod sweep;
mod tables;
mod topology;
mod traffic;
pub mod workers;

#[allow(deprecated)]
pub use deprecated::{radius, settings};
pub use medium::AirFrame;
pub use observer::Observer;
pub use report::{FlowReport, Latency, NodeReport, RadioReport, Report, ReservationReport};
pub use scenario::{MediumKind, Scenario, ScenarioError, ScenarioFile};
pub use simulation::{Event, EventKind, RunError, Simulation, run};
pub use tables::ErrorTables;
