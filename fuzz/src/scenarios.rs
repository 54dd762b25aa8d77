//! Scenario files. A mistake must name the file, and a small mesh that is accepted must run.

use std::io::Write;

use softmesh_mesh::Security;
use softmesh_sim::{MediumKind, Scenario, ScenarioFile};

use crate::{Target, files};

const MAX_RUN_NODES: usize = 8;

pub(crate) const SCENARIO: Target = Target {
    name: "scenario",
    run,
    seeds: || files("apps/softmesh/scenarios", ".toml"),
};

/// A key distributor could call on a RADIUS server, at whatever address the fuzzer has made up.
fn may_run(scenario: &Scenario) -> bool {
    let has_msa = (scenario.stations()).any(|it| matches!(it.1.security, Security::Msa(_)));
    let is_small = scenario.stations().count() <= MAX_RUN_NODES;
    scenario.medium() == MediumKind::Frame && is_small && !has_msa
}

fn run(input: &[u8]) {
    // Nor is it to name files to be read.
    if String::from_utf8_lossy(input)
        .replace('\0', "")
        .contains("_file")
    {
        return;
    }
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    let read = ScenarioFile::load(file.path()).and_then(|it| it.scenario(&[]).map(|_| it));
    let name = file.path().to_string_lossy();
    match read.map(|file| file.scenario(&[("duration_s", "0.25")])) {
        Err(error) => assert!(error.to_string().starts_with(&*name), "{error}"),
        Ok(Ok(short)) if may_run(&short) => drop(softmesh_sim::run(&short, &mut ()).unwrap()),
        Ok(_) => {}
    }
}
