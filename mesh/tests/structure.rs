//! The shape of the crate, as `docs/architecture.md` describes it.

// HWMP's own source, compiled here as a part of another crate. Its `crate::` paths then resolve
// only if they are public.
#[path = "../src/routing/hwmp/mod.rs"]
mod hwmp;

use softmesh_mac::{Instant, MacAddress, Priority};
use softmesh_mesh::*;

#[test]
fn no_modules_import_each_other() {
    softmesh_testkit::assert_no_import_circles(concat!(env!("CARGO_MANIFEST_DIR"), "/src"));
}

/// When a lone station gives up its path discovery for another.
fn end_of_discovery(profile: PathProfile) -> Instant {
    let (source, destination) = (MacAddress::local(1), MacAddress::local(2));
    let mut config = StationConfig::new(source, "lab".parse().unwrap());
    config.paths.profile = profile;
    let mut station = Station::new(config, 1, Instant::ZERO).unwrap();
    let msdu = Msdu {
        destination,
        source,
        ether_type: 0x88b5,
        priority: Priority::default(),
        payload: Vec::new(),
    };
    station.send(Instant::ZERO, msdu).unwrap();
    let mut now = Instant::ZERO;
    loop {
        match station.poll() {
            Some(Output::Event(StationEvent::NoPath { .. })) => return now,
            Some(_) => {}
            None => {
                now = station.poll_timeout().unwrap();
                assert!(now < Instant::from_millis(60_000));
                station.handle_timeout(now);
            }
        }
    }
}

#[test]
fn hwmp_runs_alike_when_another_crate_plugs_it_in() {
    let built_in = PathProfile::default();
    let plugged_in =
        (built_in.clone()).with_path_selection(wire::Identifier::DEFAULT, hwmp::Hwmp::new);
    assert_eq!(end_of_discovery(plugged_in), end_of_discovery(built_in));
}
