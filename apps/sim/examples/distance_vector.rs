//! Plugs a small proactive routing protocol in place of HWMP, and lets it route around a cut link.
//!
//! Each station broadcasts its table at a fixed interval. As in DSDV, a destination numbers its own
//! advertisements, and a route is replaced only by a newer or a cheaper one, so none can loop.
//!
//! `cargo run -p softmesh-sim --example distance_vector`

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;

use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress};
use softmesh_mesh::wire::{Identifier, SequenceNumber};
use softmesh_mesh::{NextHop, PathContext, PathInfo, PathProfile, PathSelection};
use softmesh_sim::Scenario;

/// The protocol's name on the air. Locally administered, like an address that starts with 02.
const IDENTIFIER: Identifier = Identifier {
    oui: [2, 0, 0],
    value: 2,
};
/// The start of its frames: a vendor-specific action under that identifier.
const PREFIX: [u8; 5] = [127, 2, 0, 0, 2];
/// An entry has a destination, its sequence number, a metric and a hop count.
const ENTRY_LEN: usize = 6 + 4 + 4 + 1;
/// The most routes, which is as many as fit into one frame.
const MAX_ROUTES: usize = 128;
/// A route outlives this many advertisements that fail to renew it.
const LIFETIME_INTERVALS: u32 = 4;

struct DistanceVector {
    interval: Duration,
    next_advertisement: Instant,
    sequence: SequenceNumber,
    routes: BTreeMap<MacAddress, PathInfo>,
}

impl DistanceVector {
    fn new(mesh: &mut PathContext<'_>, interval: Duration) -> Self {
        Self {
            interval,
            next_advertisement: mesh.now() + mesh.random_below(interval),
            sequence: SequenceNumber(0),
            routes: BTreeMap::new(),
        }
    }

    fn learn(&mut self, mesh: &PathContext<'_>, offer: PathInfo) {
        let is_better = match self.routes.get(&offer.destination) {
            Some(held) if held.sequence == offer.sequence => {
                mesh.metric().is_better(offer.metric, held.metric)
            }
            Some(held) => offer.sequence.is_newer_than(held.sequence),
            None => self.routes.len() < MAX_ROUTES,
        };
        if is_better && offer.destination != mesh.address() {
            self.routes.insert(offer.destination, offer);
        }
    }
}

impl PathSelection for DistanceVector {
    fn paths(&self, now: Instant) -> Vec<PathInfo> {
        let valid = self.routes.values().filter(|route| now < route.expires);
        valid.copied().collect()
    }

    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<NextHop> {
        let route = self.routes.get(&destination)?;
        (now < route.expires).then(|| route.via())
    }

    fn handle_peer_down(&mut self, mesh: &mut PathContext<'_>, peer: NextHop) {
        for route in self.routes.values_mut().filter(|it| it.via() == peer) {
            route.expires = mesh.now();
        }
    }

    fn handle_action(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let Some(entries) = body.strip_prefix(&PREFIX) else {
            return Ok(());
        };
        let (entries, []) = entries.as_chunks::<ENTRY_LEN>() else {
            return Err(ParseError::Invalid("length of a distance vector"));
        };
        for entry in entries {
            let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|i| entry[at + i]));
            let destination = MacAddress(std::array::from_fn(|i| entry[i]));
            let metric = mesh.metric().extend(word(10), mesh.link_metric(from));
            let mut offer =
                PathInfo::through(destination, from, entry[14].saturating_add(1), metric);
            offer.sequence = SequenceNumber(word(6));
            offer.expires = mesh.now() + self.interval * LIFETIME_INTERVALS;
            self.learn(mesh, offer);
        }
        Ok(())
    }

    fn deadline(&self) -> Instant {
        self.next_advertisement
    }

    fn handle_timeout(&mut self, mesh: &mut PathContext<'_>) {
        // An expired route is kept for a while, since its number shuts out stale offers.
        let lifetime = self.interval * LIFETIME_INTERVALS;
        self.routes
            .retain(|_, it| mesh.now() < it.expires + lifetime);

        let own = (
            mesh.address(),
            self.sequence.advance(),
            mesh.metric().initial(),
            0,
        );
        let routes = self.paths(mesh.now());
        let others = routes
            .iter()
            .map(|it| (it.destination, it.sequence, it.metric, it.hops));
        let mut body = PREFIX.to_vec();
        for (destination, sequence, metric, hops) in others.chain([own]) {
            body.extend(destination.0);
            body.extend(sequence.0.to_le_bytes());
            body.extend(metric.to_le_bytes());
            body.push(hops);
        }
        mesh.broadcast_action(&body);
        // The random part keeps hidden stations from colliding in every round.
        self.next_advertisement = mesh.now() + self.interval - mesh.random_below(self.interval / 4);
    }
}

/// A ring of five, in which the short way from a to c is cut between the two flows.
const RING: &str = r#"
    duration_s = 8
    node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }, { name = "e" }]
    link = [
        { between = ["a", "b"] },
        { between = ["b", "c"] },
        { between = ["c", "d"] },
        { between = ["d", "e"] },
        { between = ["e", "a"] },
    ]
    event = [{ at_s = 3, cut = ["b", "c"] }]
    flow = [
        { from = "a", to = "c", start_s = 2, stop_s = 2.9 },
        { from = "a", to = "c", start_s = 5, stop_s = 7.9 },
    ]"#;

fn run(interval: Duration) -> Result<softmesh_sim::Report, Box<dyn Error>> {
    let profile = PathProfile::default()
        .with_path_selection(IDENTIFIER, move |mesh| DistanceVector::new(mesh, interval));
    let mut scenario = Scenario::parse("ring", RING)?;
    scenario.configure(|_, station| station.paths.profile = profile.clone());
    Ok(softmesh_sim::run(&scenario, &mut ())?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let results = run(Duration::from_millis(200))?;
    for (when, flow) in ["before", "after"].iter().zip(&results.flows) {
        println!(
            "{when} the cut, {} of {} packets arrive",
            flow.delivered, flow.sent
        );
    }
    println!("the path is now {}", results.flows[1].path.join(" > "));
    Ok(())
}

#[test]
fn packets_arrive_before_and_after_the_cut_without_hwmp() {
    let results = run(Duration::from_millis(200)).unwrap();
    assert!(
        results
            .flows
            .iter()
            .all(|it| it.sent > 50 && it.delivered == it.sent)
    );
    assert_eq!(results.flows[1].path, ["a", "e", "d", "c"]);
    assert!(
        results
            .nodes
            .iter()
            .all(|it| it.counters["requests_originated"] == 0)
    );
}
