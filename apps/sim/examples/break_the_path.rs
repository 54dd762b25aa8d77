//! Steps through a run, stops whichever relay the flow happens to use, and times the repair.
//!
//! `cargo run -p softmesh-sim --example break_the_path`

use std::error::Error;
use std::time::Duration;

use softmesh_mesh::StationEvent;
use softmesh_sim::{EventKind, Scenario, Simulation};

/// Two ways from n1 to n4: through n2, and through n3.
const SQUARE: &str = r#"
    duration_s = 5
    layout = { kind = "grid", rows = 2, columns = 2, snr_db = 25 }
    flow = [{ from = "n1", to = "n4" }]"#;

/// The time from the relay's failure to the next delivery.
fn outage() -> Result<Duration, Box<dyn Error>> {
    let scenario = Scenario::parse("square", SQUARE)?;
    let addresses: Vec<_> = scenario.stations().map(|(_, it)| it.address).collect();
    let source = scenario.node("n1").ok_or("no such node")?;

    let mut simulation = Simulation::new(&scenario)?;
    let failure = Duration::from_secs(2);
    simulation.run_until(failure)?;
    let station = simulation.station(source).ok_or("the source is stopped")?;
    let path = station.paths().find(|it| it.destination == addresses[3]);
    let next_hop = path.ok_or("there is no path")?.next_hop;
    let relay = addresses.iter().position(|&it| it == next_hop);
    simulation.stop(relay.ok_or("the relay is unknown")?)?;

    while let Some(event) = simulation.next_event()? {
        match event.kind {
            EventKind::Station(StationEvent::PathFound(path)) if event.node == source => {
                println!("{:?}: the source turns to {}", event.at, path.next_hop);
            }
            EventKind::Delivered { .. } => return Ok(event.at - failure),
            _ => {}
        }
    }
    Err("the path was never repaired".into())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("the flow was down for {:?}", outage()?);
    Ok(())
}

#[test]
fn the_path_breaks_and_is_repaired() {
    let outage = outage().unwrap();
    assert!((2..500).contains(&outage.as_millis()), "{outage:?}");
}
