//! The nodes, their links and the paths of the flows.

use std::collections::{BTreeMap, BTreeSet};

use softmesh_mesh::{Security, StationConfig};
use softmesh_sim::Report;

use super::air::Flight;
use super::{label, layout, traffic};
use crate::page::{Anchor, COLOURS, FULL, GREY, INK, Key, Mark, Page, Pen, Point, Svg, figure};

/// Of a node's first frame, this many of the strongest hearers count as links.
const MAX_HEARERS: usize = 12;
const MAX_LINKS: usize = 200_000;
const MAX_DRAWN_LINKS: usize = 12_000;
/// Larger meshes get dots for nodes, and names only at the ends of flows.
const MAX_NAMED_NODES: usize = 64;
const MAX_LABELLED_LINKS: usize = 20;
const MARGIN: Point = [70.0, 44.0];
const MAX_HEIGHT: f64 = 520.0;
const MAX_HOP_PIXELS: f64 = 170.0;
const ROLE_COLOUR: &str = "#7a3e9d";
const LINK_COLOUR: &str = "#b4b4b4";

/// The latest SNR at which one node reached another, as a ratio.
pub(super) struct Links {
    snrs: BTreeMap<[usize; 2], f32>,
    has_sent: Vec<bool>,
}

impl Links {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            snrs: BTreeMap::new(),
            has_sent: vec![false; nodes],
        }
    }

    pub(super) fn add(&mut self, flight: &Flight, mut hearers: Vec<(usize, f32)>) {
        let from = flight.frame.node;
        if std::mem::replace(&mut self.has_sent[from], true) {
            hearers.retain(|it| Some(it.0) == flight.addressee);
        } else {
            hearers.sort_by(|a, b| b.1.total_cmp(&a.1));
        }
        for (to, snr) in hearers.into_iter().take(MAX_HEARERS) {
            if self.snrs.len() < MAX_LINKS {
                self.snrs.insert([from, to], snr);
            }
        }
    }

    /// That of the weaker direction.
    fn snr_db(&self, [a, b]: [usize; 2]) -> Option<f64> {
        let both = [[a, b], [b, a]]
            .into_iter()
            .filter_map(|it| self.snrs.get(&it).copied());
        both.reduce(f32::min)
            .map(|snr| 10.0 * f64::from(snr).log10())
    }
}

/// The nodes' places on the page.
struct Map {
    places: Vec<Point>,
    radius: f64,
    height: f64,
    pixels_per_metre: Option<f64>,
}

/// What sets a station apart, in a word or two, or nothing.
pub(super) fn role(station: &StationConfig) -> String {
    let distributes = matches!(&station.security, Security::Msa(it) if it.distributor.is_some());
    let roles = [
        (station.paths.root.is_some(), "root"),
        (station.gate, "gate"),
        (distributes, "MKD"),
    ];
    let held: Vec<_> = roles.iter().filter(|it| it.0).map(|it| it.1).collect();
    held.join(", ")
}

pub(super) fn show(page: &mut Page, report: &Report, links: &Links, roles: &[String]) {
    let index: BTreeMap<_, _> = report.nodes.iter().map(|it| &it.name).zip(0..).collect();
    let find = |names: &[String]| -> Vec<usize> {
        names
            .iter()
            .filter_map(|it| index.get(it).copied())
            .collect()
    };
    let ordered = |[a, b]: [usize; 2]| [a.min(b), a.max(b)];
    let peers = report.nodes.iter().enumerate();
    let peers: BTreeSet<_> = peers
        .flat_map(|(node, it)| {
            find(&it.peers)
                .into_iter()
                .map(move |peer| ordered([node, peer]))
        })
        .collect();
    let heard: BTreeSet<_> = links.snrs.keys().copied().map(ordered).collect();
    let is_small = report.nodes.len() <= MAX_NAMED_NODES;
    let others: Vec<_> = heard
        .difference(&peers)
        .filter(|&&it| is_small && links.snr_db(it) > Some(0.0))
        .collect();

    let mut keys = Vec::new();
    keys.extend((!peers.is_empty()).then(|| Key("peer link".to_owned(), Mark::Line, LINK_COLOUR)));
    keys.extend((!others.is_empty()).then(|| {
        Key(
            "heard, but no peer at the end".to_owned(),
            Mark::Dashed,
            GREY,
        )
    }));
    let flows = report.flows.iter().take(traffic::MAX_FLOWS).zip(COLOURS);
    let flows: Vec<_> = flows.filter(|(flow, _)| !flow.path.is_empty()).collect();
    keys.extend(
        flows
            .iter()
            .map(|(flow, colour)| Key(traffic::name(flow), Mark::Line, colour)),
    );
    let mut svg = Svg::new([FULL, 0.0], "The topology");
    let top = Key::legend(&keys, &mut svg, [0.0, 0.0], FULL);
    let map = Map::new(report, &heard, top);
    svg.set_height(map.height);

    let ends = |link: &[usize; 2]| link.map(|node| map.places[node]);
    let mut drawn: Vec<_> = peers.iter().collect();
    drawn.sort_by(|a, b| {
        links
            .snr_db(**b)
            .unwrap_or(0.0)
            .total_cmp(&links.snr_db(**a).unwrap_or(0.0))
    });
    drawn.truncate(MAX_DRAWN_LINKS);
    svg.lines(
        others.iter().copied().map(ends),
        Pen::new(GREY, 1.0).dashed(),
    );
    let width = if drawn.len() > 150 { 0.5 } else { 1.6 };
    svg.lines(
        drawn.iter().copied().map(ends),
        Pen::new(LINK_COLOUR, width),
    );
    let flow_ends = flows
        .iter()
        .flat_map(|(flow, _)| [flow.path.first(), flow.path.last()]);
    let flow_ends: BTreeSet<_> = flow_ends.flatten().collect();
    map.draw_nodes(&mut svg);
    let mut uses = BTreeMap::new();
    for (flow, colour) in &flows {
        for hop in find(&flow.path).windows(2) {
            let lane = uses.entry([hop[0], hop[1]]).or_insert(0.0);
            *lane += 1.0;
            map.draw_hop(&mut svg, ends(&[hop[0], hop[1]]), *lane, colour);
        }
    }
    map.draw_names(&mut svg, report, |node| {
        is_small || flow_ends.contains(&report.nodes[node].name)
    });
    let with_roles = roles.iter().enumerate().filter(|it| !it.1.is_empty());
    for (node, role) in with_roles.take(MAX_NAMED_NODES) {
        map.draw_role(&mut svg, node, role, &heard);
    }
    let is_labelled = (1..=MAX_LABELLED_LINKS).contains(&(peers.len() + others.len()));
    for &link in peers.iter().chain(others).filter(|_| is_labelled) {
        let middle = [0, 1].map(|axis| ends(&link).iter().map(|it| it[axis] / 2.0).sum());
        let text = format!("{} dB", figure(links.snr_db(link), 0));
        svg.label(middle, Anchor::Middle, text, "#555555");
    }
    map.draw_scale(&mut svg);

    let mut caption = "The mesh at the end of the run.".to_owned();
    for (applies, remark) in [
        (
            !flows.is_empty(),
            " Arrows follow the last packet that each flow delivered.",
        ),
        (
            is_labelled,
            " A link's figure is its mean SNR, in its weaker direction.",
        ),
        (
            map.pixels_per_metre.is_none(),
            " The nodes are arranged by their links, not by position.",
        ),
        (
            drawn.len() < peers.len(),
            " Only the strongest links are drawn.",
        ),
        (
            report.flows.len() > traffic::MAX_FLOWS,
            " Only the first flows are drawn.",
        ),
    ] {
        caption += if applies { remark } else { "" };
    }
    page.main_figure(&[svg], caption);
}

impl Map {
    fn new(report: &Report, links: &BTreeSet<[usize; 2]>, top: f64) -> Self {
        let positions = report
            .nodes
            .iter()
            .map(|it| it.position.map(|[x, y, _]| [x, y]));
        let positions: Option<Vec<_>> = positions.collect();
        let is_to_scale = positions.is_some();
        let places = positions.unwrap_or_else(|| {
            let mut neighbours = vec![Vec::new(); report.nodes.len()];
            for &[a, b] in links {
                neighbours[a].push(b);
                neighbours[b].push(a);
            }
            layout::arrange(&neighbours)
        });
        let [low, high] = layout::bounds(&places);
        let [width, height] = [0, 1].map(|axis| high[axis] - low[axis]);
        let limit = if is_to_scale { 1e6 } else { MAX_HOP_PIXELS };
        let scale = ((FULL - 2.0 * MARGIN[0]) / width)
            .min(MAX_HEIGHT / height)
            .min(limit);
        let left = (FULL - scale * width) / 2.0;
        let place = |[x, y]: Point| {
            [
                left + scale * (x - low[0]),
                top + MARGIN[1] + scale * (high[1] - y),
            ]
        };
        Self {
            radius: match places.len() {
                ..=MAX_NAMED_NODES => 14.0,
                count => (80.0 / (count as f64).sqrt()).clamp(1.2, 5.0),
            },
            places: places.into_iter().map(place).collect(),
            height: top + 2.0 * MARGIN[1] + scale * height,
            pixels_per_metre: is_to_scale.then_some(scale),
        }
    }

    /// An arrow to the left of the link, in the `lane`th place from it.
    fn draw_hop(&self, svg: &mut Svg, [from, to]: [Point; 2], lane: f64, colour: &'static str) {
        let length = (to[0] - from[0]).hypot(to[1] - from[1]).max(1e-9);
        let [dx, dy] = [0, 1].map(|axis| (to[axis] - from[axis]) / length);
        let (aside, clear) = match self.is_roomy() {
            true => (5.0 + 5.0 * lane, (self.radius + 1.0).min(length / 3.0)),
            false => (2.0 * (lane - 1.0), 0.0),
        };
        let moved =
            |[x, y]: Point, along: f64| [x + dx * along + dy * aside, y + dy * along - dx * aside];
        svg.arrow(moved(from, clear), moved(to, -clear), Pen::new(colour, 2.0));
    }

    fn is_roomy(&self) -> bool {
        self.places.len() <= MAX_NAMED_NODES
    }

    fn draw_nodes(&self, svg: &mut Svg) {
        let places = || self.places.iter().copied();
        match self.is_roomy() {
            true => {
                svg.dots(places(), 2.0 * self.radius, INK);
                svg.dots(places(), 2.0 * self.radius - 2.6, "#ffffff");
            }
            false => svg.dots(places(), 2.0 * self.radius, GREY),
        }
    }

    fn draw_names(&self, svg: &mut Svg, report: &Report, is_named: impl Fn(usize) -> bool) {
        let fits = |name| Svg::text_width(name) <= 2.0 * self.radius - 4.0;
        let fit_inside = self.is_roomy() && report.nodes.iter().all(|it| fits(&it.name));
        for (node, &[x, y]) in self.places.iter().enumerate().filter(|it| is_named(it.0)) {
            match fit_inside {
                true => svg.text([x, y], Anchor::Middle, label(report, node)),
                false => svg.label(
                    [x, y + self.radius + 10.0],
                    Anchor::Middle,
                    label(report, node),
                    INK,
                ),
            }
        }
    }

    /// Above the node or beside it, wherever its links leave most room.
    fn draw_role(&self, svg: &mut Svg, node: usize, role: &str, links: &BTreeSet<[usize; 2]>) {
        let [x, y] = self.places[node];
        let own = links.iter().filter(|link| link.contains(&node));
        let others: Vec<_> = own.map(|&[a, b]| self.places[a + b - node]).collect();
        let crowding = |[dx, dy]: Point| {
            let cosine =
                |to: &Point| ((to[0] - x) * dx + (to[1] - y) * dy) / (to[0] - x).hypot(to[1] - y);
            others.iter().map(cosine).fold(0.5, f64::max)
        };
        let sides = [
            ([0.0, -1.0], Anchor::Middle),
            ([1.0, 0.0], Anchor::Start),
            ([-1.0, 0.0], Anchor::End),
        ];
        let freest = sides
            .into_iter()
            .min_by(|a, b| crowding(a.0).total_cmp(&crowding(b.0)));
        if let Some(([dx, dy], anchor)) = freest {
            let at = [x + dx * (self.radius + 4.0), y + dy * (self.radius + 9.0)];
            svg.label(at, anchor, role, ROLE_COLOUR);
        }
    }

    fn draw_scale(&self, svg: &mut Svg) {
        if let Some(scale) = self.pixels_per_metre {
            let power = (150.0 / scale).log10().floor();
            let lengths = [5.0, 2.0].map(|digit| digit * 10f64.powf(power));
            let metres = lengths.into_iter().find(|it| it * scale <= 150.0);
            let (metres, y) = (metres.unwrap_or(10f64.powf(power)), self.height - 6.0);
            let right = 1.0 + metres * scale;
            svg.line(
                [[1.0, y - 4.0], [1.0, y], [right, y], [right, y - 4.0]],
                Pen::new(INK, 1.0),
            );
            let text = format!("{} m", figure(metres, (-power).max(0.0) as usize));
            svg.text([right + 6.0, y - 2.0], Anchor::Start, text);
        }
    }
}
