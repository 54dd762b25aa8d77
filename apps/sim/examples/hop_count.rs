//! Plugs another metric into HWMP, and compares the paths that it gives with those of airtime.
//!
//! `cargo run -p softmesh-sim --example hop_count`

use std::error::Error;

use softmesh_mesh::wire::Identifier;
use softmesh_mesh::{LinkState, Metric, PathProfile};
use softmesh_sim::Scenario;

/// Every link costs the same.
struct HopCount;

impl Metric for HopCount {
    fn identifier(&self) -> Identifier {
        // Locally administered, like an address that starts with 02.
        Identifier {
            oui: [2, 0, 0],
            value: 1,
        }
    }

    fn link(&self, _link: &LinkState) -> u32 {
        1
    }

    fn is_better(&self, challenger: u32, incumbent: u32) -> bool {
        challenger < incumbent
    }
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
    let airtime = PathProfile::default();
    println!("airtime:   {}", path_under(&airtime)?);
    println!("hop count: {}", path_under(&airtime.with_metric(HopCount))?);
    Ok(())
}

#[test]
fn the_metric_decides_the_path() {
    let airtime = PathProfile::default();
    assert_eq!(path_under(&airtime).unwrap(), "a > b > c");
    assert_eq!(path_under(&airtime.with_metric(HopCount)).unwrap(), "a > c");
}
