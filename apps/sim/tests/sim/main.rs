//! Whole simulations.

mod engine;
mod media;
mod propagation;
mod stepping;
mod tcp;
mod warnings;

use std::io;

use softmesh_sim::{AirFrame, Observer, Report, Scenario};

const MEDIA: [&str; 2] = ["frame", "iq"];

/// Every frame of a run.
#[derive(Default, PartialEq)]
struct Air(Vec<AirFrame>);

impl Observer for Air {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        self.0.push(frame.clone());
        Ok(())
    }
}

fn observe(medium: &str, scenario: &str, observer: &mut dyn Observer) -> Report {
    let scenario = Scenario::parse("test", &format!("medium = '{medium}'\n{scenario}")).unwrap();
    softmesh_sim::run(&scenario, observer).unwrap()
}

fn run(medium: &str, scenario: &str) -> Report {
    observe(medium, scenario, &mut ())
}

/// The goodput of all flows together, in Mb/s.
fn goodput(report: &Report) -> f64 {
    report.flows.iter().map(|flow| flow.goodput_mbps).sum()
}
