//! A simulation as a page, and as tables. What is kept of the run does not grow with its length.

mod air;
mod close_up;
mod handshakes;
mod keyring;
mod layout;
mod overview;
mod table;
mod topology;
mod traffic;

use std::io;
use std::time::Duration;

use softmesh_mac::{Instant, Key};
use softmesh_mesh::Station;
use softmesh_sim::{AirFrame, MediumKind, Observer, Report, Scenario};

use self::air::Air;
use self::close_up::CloseUp;
use self::handshakes::Handshakes;
use self::overview::Overview;
pub use self::table::tables;
use self::table::{FLOW_HEADINGS, NODE_HEADINGS, flow_row, node_row};
use self::topology::Links;
use self::traffic::Traffic;
use crate::page::{Axis, Page, figure, shortened};

/// Of each table.
const MAX_ROWS: usize = 500;
/// The nodes that a timeline has room for.
const MAX_LANES: usize = 24;
const LANE_HEIGHT: f64 = 32.0;

/// The observer that notes what a page needs.
pub struct Watch {
    air: Air,
    close_up: CloseUp,
    traffic: Traffic,
    roles: Vec<String>,
    links: Links,
    overview: Overview,
    handshakes: Handshakes,
    events: Vec<(Duration, usize, String)>,
}

impl Watch {
    /// Without `close_up_at_s`, the close-up of the air starts where there is most to see.
    pub fn new(scenario: &Scenario, close_up_at_s: Option<f64>) -> Self {
        let (nodes, duration) = (scenario.stations().count(), scenario.duration());
        Self {
            air: Air::new(scenario),
            close_up: CloseUp::new(nodes, duration, close_up_at_s),
            traffic: Traffic::new(duration),
            roles: scenario.stations().map(|it| topology::role(it.1)).collect(),
            links: Links::new(nodes),
            overview: Overview::new(nodes, duration),
            handshakes: Handshakes::new(nodes),
            events: Vec::new(),
        }
    }

    fn settle(&mut self, now: Duration) {
        while let Some(flight) = self.air.land(now) {
            self.overview.add(&flight);
            self.handshakes.add(&flight);
            self.close_up.add(flight);
        }
    }
}

impl Observer for Watch {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        self.settle(frame.start);
        self.air.launch(frame);
        Ok(())
    }

    fn sender(&mut self, station: &Station, clock: Instant) {
        self.air.note_reservations(station, clock);
    }

    fn hearers(&mut self, hearers: &mut dyn Iterator<Item = (usize, f32)>) {
        let hearers: Vec<_> = hearers.collect();
        if let Some(flight) = self.air.spread(&hearers) {
            self.links.add(flight, hearers);
        }
    }

    fn reception(&mut self, node: usize, start: Duration, psdu: &[u8]) {
        self.air.reception(node, start, psdu);
    }

    fn delivery(&mut self, at: Duration, flow: usize, bytes: usize, latency: Duration) {
        self.traffic.add(at, flow, bytes, latency);
    }

    fn dozing(&mut self, at: Duration, node: usize, dozes: bool) {
        self.close_up.dozing(at, node, dozes);
    }

    fn follows_events(&self) -> bool {
        self.events.len() < MAX_ROWS
    }

    fn station_event(&mut self, at: Duration, node: usize, text: &str) -> io::Result<()> {
        if self.follows_events() {
            self.events.push((at, node, text.to_owned()));
        }
        Ok(())
    }

    fn key(&mut self, node: usize, key: &Key) -> io::Result<()> {
        self.air.learn_key(node, key);
        Ok(())
    }
}

/// The page of the run that `watch` has seen, whose scenario is called `name`.
pub fn page(name: &str, report: &Report, mut watch: Watch) -> Page {
    watch.settle(Duration::MAX);
    let mut page = Page::new(format_args!("Simulation of {name}"));
    let medium = if report.medium == MediumKind::Iq {
        "iq"
    } else {
        "frame"
    };
    let goodput_mbps = report
        .flows
        .iter()
        .map(|flow| flow.goodput_mbps)
        .sum::<f64>();
    page.facts(&[
        ("Nodes", report.nodes.len().to_string()),
        ("Flows", report.flows.len().to_string()),
        ("Simulated", format!("{} s", report.simulated_s)),
        ("Medium", medium.to_owned()),
        ("Seed", report.seed.to_string()),
        ("Frames", watch.overview.frames.to_string()),
        ("Collisions", watch.overview.collisions.to_string()),
        ("Goodput", format!("{} Mb/s", figure(goodput_mbps, 2))),
    ]);
    for warning in &report.warnings {
        page.paragraph(format_args!("Warning: {warning}"));
    }

    page.heading("Topology");
    topology::show(&mut page, report, &watch.links, &watch.roles);
    page.heading("Airtime");
    watch.overview.show(&mut page, report);
    watch.close_up.show(&mut page, report);
    reservations(&mut page, report);
    if !report.flows.is_empty() {
        page.heading("Throughput and latency");
        watch.traffic.show(&mut page, report);
        table(&mut page, &FLOW_HEADINGS, &report.flows, |flow| {
            flow_row(flow).into()
        });
    }
    watch.handshakes.show(&mut page, report);
    page.heading("Nodes");
    table(&mut page, &NODE_HEADINGS, &report.nodes, |node| {
        node_row(node).into()
    });
    if !watch.events.is_empty() {
        page.heading(if watch.events.len() < MAX_ROWS {
            "Events"
        } else {
            "The first events"
        });
        table(
            &mut page,
            &["time s", "node", "event"],
            &watch.events,
            |(at, node, text)| {
                vec![
                    figure(at.as_secs_f64(), 6),
                    report.nodes[*node].name.clone(),
                    text.clone(),
                ]
            },
        );
    }
    page
}

fn reservations(page: &mut Page, report: &Report) {
    let owned = report
        .nodes
        .iter()
        .flat_map(|node| (node.reservations.iter().flatten()).filter(|it| it.owner == node.name));
    let owned: Vec<_> = owned.collect();
    if !owned.is_empty() {
        page.paragraph("The MDA reservations at the end of the run:");
        let headings = [
            "owner",
            "responder",
            "offset µs",
            "duration µs",
            "period µs",
        ];
        table(page, &headings, &owned, |it| {
            let times = [it.offset_us, it.duration_us, it.period_us].map(|us| figure(us, 0));
            [&[it.owner.clone(), it.responder.clone()][..], &times].concat()
        });
    }
}

fn table<T>(page: &mut Page, headings: &[&str], items: &[T], row: impl Fn(&T) -> Vec<String>) {
    let rows: Vec<_> = items.iter().take(MAX_ROWS).map(row).collect();
    page.table(headings, &rows);
    if items.len() > MAX_ROWS {
        page.paragraph(format_args!(
            "--json has the other {} rows.",
            items.len() - MAX_ROWS
        ));
    }
}

/// A node's name, short enough for a figure.
fn label(report: &Report, node: usize) -> String {
    shortened(&report.nodes[node].name, 18)
}

/// The rows of a timeline: the busiest nodes, from the top down in the scenario's order.
struct Lanes(Vec<usize>);

impl Lanes {
    fn busiest(activity: &[f64]) -> Self {
        let mut nodes: Vec<_> = (0..activity.len()).collect();
        nodes.sort_by(|&a, &b| activity[b].total_cmp(&activity[a]));
        nodes.truncate(MAX_LANES);
        nodes.sort_unstable_by(|a, b| b.cmp(a));
        Self(nodes)
    }

    /// Where the middle of a node's lane lies on [`Self::axis`].
    fn of(&self, node: usize) -> Option<f64> {
        self.0
            .iter()
            .position(|&it| it == node)
            .map(|lane| lane as f64)
    }

    fn axis(&self, report: &Report) -> Axis {
        Axis::named("", self.0.iter().map(|&node| label(report, node)).collect())
    }

    fn height(&self) -> f64 {
        (self.0.len() as f64 * LANE_HEIGHT).clamp(100.0, 440.0)
    }

    /// What a caption has to say if nodes were left out.
    fn remark(&self, report: &Report) -> String {
        match (self.0.len(), report.nodes.len()) {
            (shown, all) if shown < all => {
                format!(" These are the {shown} busiest of {all} nodes.")
            }
            _ => String::new(),
        }
    }
}
