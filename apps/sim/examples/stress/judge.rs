//! What every mesh must do once the trouble has stopped.

use std::error::Error;
use std::time::Duration;

use softmesh_sim::{Scenario, Simulation};

use crate::plan::{CHECK_FLOWS, Plan};

/// What a quiet mesh no longer does. With a root or an MKD, path selection goes on.
const HANDSHAKES: [&str; 4] = [
    "peerings_established",
    "sae_started",
    "four_way_handshakes",
    "reservations_made",
];
const PATH_SELECTION: [&str; 3] = ["requests_originated", "requests_forwarded", "errors_sent"];

/// The way in which a mesh failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Loss,
    Duplicate,
    Loop,
    Unrest,
}

/// Runs `plan`, and gives its fault, if any, with the figures that show it.
pub(crate) fn judge(plan: &Plan) -> Result<Option<(Fault, String)>, Box<dyn Error>> {
    let scenario = Scenario::parse("generated", &plan.to_toml())?;
    let mut simulation = Simulation::new(&scenario)?;
    let mut readings = Vec::new();
    for time_s in plan.phases() {
        simulation.run_until(Duration::from_secs_f64(time_s))?;
        let stations = (0..plan.node_count()).filter_map(|node| simulation.station(node));
        readings.push(
            stations
                .flat_map(|it| it.counters().iter())
                .collect::<Vec<_>>(),
        );
    }
    let since = |phase: usize, names: &[&str]| -> u64 {
        let both = readings[phase].iter().zip(&readings[2]);
        let named = both.filter(|((name, _), _)| names.contains(name));
        named.map(|((_, before), (_, after))| after - before).sum()
    };
    let report = simulation.finish()?;
    let checks = &report.flows[..CHECK_FLOWS];
    let sent: u64 = checks.iter().map(|it| it.sent).sum();
    let delivered: u64 = checks.iter().map(|it| it.delivered).sum();
    let duplicates: u64 = checks.iter().map(|it| it.duplicates + it.corrupted).sum();
    let least_percent = if plan.has("no-ack") { 85 } else { 99 };

    let nodes = plan.node_count() as u64;
    let (handshakes, elements) = (since(1, &HANDSHAKES), since(1, &PATH_SELECTION));
    // Marginal links may come and go. A root's tree costs a few frames for each station, hop and announcement, and
    // so do the paths on which stations call on the MKD.
    let has_upkeep = plan.has("root") || plan.has("'msa'");
    let upkeep = 3 * nodes * plan.announcements_in_silence();
    let is_restless =
        handshakes > 2 * nodes || elements > nodes * if has_upkeep { upkeep } else { 4 };
    let expired = since(0, &["dropped_ttl"]);
    Ok(if duplicates > 0 {
        Some((
            Fault::Duplicate,
            format!("{duplicates} packets came twice or changed"),
        ))
    } else if expired > 0 {
        Some((Fault::Loop, format!("{expired} frames used up their TTL")))
    } else if delivered * 100 < sent * least_percent {
        Some((
            Fault::Loss,
            format!("{delivered} of {sent} packets arrived"),
        ))
    } else if is_restless {
        Some((
            Fault::Unrest,
            format!("{handshakes} handshakes and {elements} HWMP frames in the silence"),
        ))
    } else {
        None
    })
}

/// Leaves out all that `plan` does not need to fail with `fault`.
pub(crate) fn shrink(mut plan: Plan, fault: Fault) -> Plan {
    let fails = |plan: &Plan| matches!(judge(plan), Ok(Some((found, _))) if found == fault);
    loop {
        let simpler = plan.simpler().find(fails);
        match simpler {
            Some(simpler) => plan = simpler,
            None => return plan,
        }
    }
}
