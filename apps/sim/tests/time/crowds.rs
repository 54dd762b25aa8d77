//! Thirty stations that all hear each other, where every further management frame is dear.

use softmesh_sim::Report;

use crate::{run, share, total};

fn crowd(keys: &str) -> Report {
    let settings = format!(
        "duration_s = 5\n{keys}
        layout = {{ kind = 'random', count = 30, width_m = 40, height_m = 40 }}
        flow = [{{ from = 'n1', to = 'n30', packets_per_s = 20, start_s = 3, stop_s = 4 }}]"
    );
    run(3, &settings, "").0
}

#[test]
fn mda_adds_little_to_what_a_crowd_sends() {
    let [without, with] = ["", "mesh.mda = true"].map(|it| total(&crowd(it), "transmissions"));
    assert!(2 * with < 3 * without, "{with} against {without}");
}

#[test]
fn a_crowd_of_sleepers_finds_its_paths() {
    let report = crowd("mesh.power = 'light'");
    assert!(share(&report.flows[0]) >= 0.95, "{:?}", report.flows[0]);
}
