//! Plugs another metric into HWMP, and compares the paths that it gives with those of airtime.
//!
//! `cargo run -p softmesh-sim --example hop_count`

use std::error::Error;

use softmesh_mesh::wire::Identifier;
use softmesh_mesh::{LinkState, Metric, PathProfile};
use softmesh_sim::Scenario;

/// The metric's name on the air. Locally administered, like an address that starts with 02.
const IDENTIFIER: Identifier = Identifier {
    oui: [2, 0, 0],
    value: 1,
};

/// Every link costs one hop, and a weak one ten.
struct HopCount {
    weak_below_db: f32,
}

impl Metric for HopCount {
    fn identifier(&self) -> Identifier {
        IDENTIFIER
    }

    fn link(&self, link: &LinkState) -> u32 {
        if link.snr_db < self.weak_below_db {
            10
        } else {
            1
        }
    }

    fn is_better(&self, challenger: u32, incumbent: u32) -> bool {
        challenger < incumbent
    }
}

fn hop_count(weak_below_db: f32) -> PathProfile {
    PathProfile::default().with_metric_factory(IDENTIFIER, move |_| HopCount { weak_below_db })
}

/// A slow direct link, and two fast ones around it.
const TRIANGLE: &str = r#"
    duration_s = 3
    node = [{ name = "a" }, { name = "b" }, { name = "c" }]
    link = [
        { between = ["a", "b"], snr_db = 28 },
        { between = ["b", "c"], snr_db = 28 },
        { between = ["a", "c"], snr_db = 3 },
    ]
    flow = [{ from = "a", to = "c" }]"#;

fn path_under(profile: &PathProfile) -> Result<String, Box<dyn Error>> {
    let mut scenario = Scenario::parse("triangle", TRIANGLE)?;
    scenario.configure(|_, station| station.paths.profile = profile.clone());
    Ok(softmesh_sim::run(&scenario, &mut ())?.flows[0]
        .path
        .join(" > "))
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("airtime: {}", path_under(&PathProfile::default())?);
    for weak_below_db in [0.0, 10.0] {
        let path = path_under(&hop_count(weak_below_db))?;
        println!("hop count, weak below {weak_below_db} dB: {path}");
    }
    Ok(())
}

#[test]
fn the_metric_and_its_parameter_decide_the_path() {
    assert_eq!(path_under(&PathProfile::default()).unwrap(), "a > b > c");
    assert_eq!(path_under(&hop_count(0.0)).unwrap(), "a > c");
    assert_eq!(path_under(&hop_count(10.0)).unwrap(), "a > b > c");
}
