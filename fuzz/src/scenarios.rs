//! Scenario files. A mistake must name the file, and a small mesh that is accepted must run.

use std::io::Write;

use softmesh_sim::{MediumKind, ScenarioFile};

use crate::{Target, files};

const MAX_RUN_NODES: usize = 8;

pub(crate) const SCENARIO: Target = Target {
    name: "scenario",
    run,
    seeds: || files("apps/softmesh/scenarios", ".toml"),
};

fn run(input: &[u8]) {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    let read = ScenarioFile::load(file.path()).and_then(|it| it.scenario(&[]).map(|_| it));
    let name = file.path().to_string_lossy();
    match read.map(|file| file.scenario(&[("duration_s", "0.25")])) {
        Err(error) => assert!(error.to_string().starts_with(&*name), "{error}"),
        Ok(Ok(short))
            if short.medium() == MediumKind::Frame && short.stations().count() <= MAX_RUN_NODES =>
        {
            softmesh_sim::run(&short, &mut ()).unwrap();
        }
        Ok(_) => {}
    }
}
