//! A generated scenario, in parts that can be left out one by one.
//!
//! Time runs in four phases: trouble, recovery, a check with light flows, and silence.

use std::fmt::Write;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// When trouble and recovery end, how long the check lasts, and the silence, in the plan's units.
const TROUBLE: f64 = 8.0;
const RECOVERY: f64 = 24.0;
const CHECK: f64 = 10.0;
const SILENCE: f64 = 12.0;
/// The flows of the check come first in the scenario.
pub(crate) const CHECK_FLOWS: usize = 2;
const CHECK_PACKETS: f64 = 100.0;
/// Seeds above this also draw scheduled timing and several radios.
const SECOND_SERIES: u64 = 1_000_000;

#[derive(Clone, Debug)]
enum Part {
    /// A key of `[mesh]`.
    Key(String),
    /// Keys of one node.
    Node(usize, String),
    /// Whole tables, and the highest node that they name.
    Tables(usize, String),
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    seed: u64,
    /// One second under standard timing, and more where hops or sleep take longer.
    unit_s: f64,
    /// For each node, what joins it to the lower ones: keys of its own, and tables.
    nodes: Vec<[String; 2]>,
    /// For each node but the first, a lower one that it hears well.
    parents: Vec<usize>,
    checks: [[usize; 2]; CHECK_FLOWS],
    parts: Vec<Part>,
}

impl Plan {
    pub(crate) fn generate(seed: u64) -> Self {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let most = if rng.random_bool(0.1) { 24 } else { 9 };
        let count = rng.random_range(3..=most);
        let mut plan = Self {
            seed,
            unit_s: 1.0,
            nodes: Vec::new(),
            parents: (1..count).map(|it| rng.random_range(it / 2..it)).collect(),
            checks: [(); CHECK_FLOWS].map(|()| pair(rng, count)),
            parts: Vec::new(),
        };
        plan.add_features(rng, count);
        match rng.random_bool(0.3) {
            true => plan.add_positions(rng, count),
            false => plan.add_links(rng, count),
        }
        plan.add_trouble(rng, count);
        if seed > SECOND_SERIES && rng.random_bool(0.5) {
            plan.add_radios(rng, count);
        }
        plan
    }

    fn add_features(&mut self, rng: &mut impl Rng, count: usize) {
        let timings = [
            ("standard", 0),
            ("standard", 0),
            ("standard", 0),
            ("stretched", 1),
            ("stretched", 2),
            ("stretched", 10),
            ("no-ack", 2),
        ];
        let (mut timing, mut latency_ms) = pick(rng, &timings);
        if self.seed > SECOND_SERIES && rng.random_bool(0.75) {
            (timing, latency_ms) = ("scheduled", pick(rng, &[1, 2, 10]));
        }
        self.key(format!(
            "timing = '{timing}'\nhost_latency_us = {}",
            latency_ms * 1000
        ));
        if timing == "stretched" {
            self.unit_s = 1.0 + f64::from(latency_ms);
        }
        self.key("clock_tolerance_ppm = 20".into());
        match pick(rng, &["open", "open", "sae", "msa"]) {
            "open" => {}
            security => self.key(format!(
                "security = '{security}'\npassphrase = 'one for all'"
            )),
        }
        for key in [
            "mda = true",
            "congestion_control = true",
            "block_ack = true",
            "target_only = false",
            "dialect = 'standard'",
            "rate = 12",
        ] {
            if rng.random_bool(0.2) {
                self.key(key.into());
            }
        }
        if rng.random_bool(0.3) {
            self.unit_s *= 2.0;
            self.key(format!("dtim_period = {}", rng.random_range(1..=4)));
            for node in 0..count {
                let power = pick(rng, &["active", "light", "deep"]);
                self.parts
                    .push(Part::Node(node, format!("power = '{power}'")));
            }
        }
        if rng.random_bool(0.3) {
            let root = format!("root = '{}'", pick(rng, &["rann", "preq", "preq-prep"]));
            self.parts
                .push(Part::Node(rng.random_range(0..count), root));
        }
        if rng.random_bool(0.3) {
            self.parts
                .push(Part::Node(rng.random_range(0..count), "gate = true".into()));
        }
    }

    /// A tree of good links, and further ones that may be weak, uneven or fading.
    fn add_links(&mut self, rng: &mut impl Rng, count: usize) {
        self.nodes.push(Default::default());
        for node in 1..count {
            let parent = self.parents[node - 1];
            let link =
                |other, keys| format!("[[link]]\nbetween = ['n{other}', 'n{node}']\n{keys}\n");
            let good = format!("snr_db = {}", rng.random_range(18..=30));
            self.nodes.push([String::new(), link(parent, good)]);
            let other = rng.random_range(0..node);
            let snr = format!("snr_db = {}", rng.random_range(-2..=30));
            let tables = match rng.random_range(0..6) {
                _ if other == parent => continue,
                0 | 1 => link(other, snr),
                2 => link(
                    other,
                    format!("{snr}\ndoppler_hz = {}", rng.random_range(2..=25)),
                ),
                3 => format!(
                    "[[link]]\nfrom = 'n{other}'\nto = 'n{node}'\n{snr}\n[[link]]\nfrom = 'n{node}'\nto = 'n{other}'\n"
                ),
                _ => continue,
            };
            self.parts.push(Part::Tables(node, tables));
        }
    }

    /// Each node is 15 to 30 m from a lower one. One may go away during the trouble, and come back.
    fn add_positions(&mut self, rng: &mut impl Rng, count: usize) {
        let mut places = vec![[0.0; 2]];
        for node in 1..count {
            let [x, y] = places[self.parents[node - 1]];
            let (sin, cos) = rng.random_range(-2.0..2.0f64).sin_cos();
            let distance = rng.random_range(15.0..30.0);
            places.push([x + distance * cos, y + distance * sin].map(f64::round));
        }
        let keys = places
            .iter()
            .map(|it| [format!("position = {it:?}\n"), String::new()]);
        self.nodes.extend(keys);
        if rng.random_bool(0.3) {
            self.parts
                .push(Part::Tables(0, "[propagation]\ndoppler_hz = 10\n".into()));
        }
        if rng.random_bool(0.5) {
            let (node, back_s) = (rng.random_range(0..count), TROUBLE * self.unit_s);
            let (away, home) = ([(); 2].map(|()| rng.random_range(-200..200)), places[node]);
            let waypoints = format!(
                "waypoints = [{{ at_s = {}, position = {away:?} }}, {{ at_s = {back_s}, position = {home:?} }}]",
                back_s / 2.0
            );
            self.parts.push(Part::Node(node, waypoints));
        }
    }

    /// Further radios beside that on the common channel. One may fail during the trouble, for good.
    fn add_radios(&mut self, rng: &mut impl Rng, count: usize) {
        for node in 0..count {
            let choices: [&[u8]; 5] = [&[36], &[36, 44], &[44, 36], &[52, 36], &[36, 44, 52]];
            let channels = pick(rng, &choices);
            (self.nodes[node][0]).push_str(&format!("channels = {channels:?}\n"));
            if channels.contains(&44) && rng.random_bool(0.2) {
                let at_s = rng.random_range(1.0..TROUBLE).round() * self.unit_s;
                let event = format!("[[event]]\nat_s = {at_s}\nstop = 'n{node}'\nradio = 44\n");
                self.parts.push(Part::Tables(node, event));
            }
        }
    }

    /// Load, cuts and reboots. Each is over when the trouble ends.
    fn add_trouble(&mut self, rng: &mut impl Rng, count: usize) {
        for _ in 0..rng.random_range(1..=6) {
            let start = rng.random_range(10..TROUBLE as u32 * 10 - 20);
            let [start_s, stop_s] = [start, start + rng.random_range(1..20)]
                .map(|it| f64::from(it) * self.unit_s / 10.0);
            let (kind, [mut a, mut b]) = (rng.random_range(0..7), pair(rng, count));
            if kind == 2 {
                a = a.max(b);
                b = self.parents[a - 1];
            }
            let events = |first, second| {
                format!(
                    "[[event]]\nat_s = {start_s}\n{first}\n[[event]]\nat_s = {stop_s}\n{second}\n"
                )
            };
            let flow = |to, keys| {
                format!(
                    "[[flow]]\nfrom = 'n{a}'\nto = '{to}'\nstart_s = {start_s}\nstop_s = {stop_s}\n{keys}\n"
                )
            };
            let tables = match kind {
                0 | 1 => events(format!("stop = 'n{a}'"), format!("start = 'n{a}'")),
                2 => events(
                    format!("cut = ['n{a}', 'n{b}']"),
                    format!("restore = ['n{a}', 'n{b}']"),
                ),
                3 => flow(format!("n{b}"), "packets_per_s = 'saturate'\nbytes = 1500"),
                4 => flow(
                    format!("n{b}"),
                    "packets_per_s = 50\nbytes = 160\ncategory = 'vo'\nreserve = true",
                ),
                5 => flow(format!("n{b}"), "packets_per_s = 200"),
                _ => flow("broadcast".into(), "packets_per_s = 20\nbytes = 100"),
            };
            self.parts.push(Part::Tables(a.max(b), tables));
        }
    }

    fn key(&mut self, line: String) {
        self.parts.push(Part::Key(line));
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Whether any part contains `text`.
    pub(crate) fn has(&self, text: &str) -> bool {
        self.parts.iter().any(|part| match part {
            Part::Key(it) | Part::Node(_, it) | Part::Tables(_, it) => it.contains(text),
        })
    }

    /// When the check starts, when the silence should have begun, and the end, in seconds.
    pub(crate) fn phases(&self) -> [f64; 3] {
        let end = RECOVERY + CHECK + SILENCE;
        [RECOVERY, end - SILENCE / 3.0, end].map(|it| it * self.unit_s)
    }

    /// How often a root can announce itself in the part of the silence that is judged.
    pub(crate) fn announcements_in_silence(&self) -> u64 {
        let latency_ms = [10, 2, 1]
            .into_iter()
            .find(|it| self.has(&format!("'stretched'\nhost_latency_us = {it}000")));
        // 1,985 TU and 16 hop times.
        let interval_s = 2.0 + 0.384 * f64::from(latency_ms.unwrap_or(0));
        (SILENCE / 3.0 * self.unit_s / interval_s).ceil() as u64
    }

    /// The plans that have one node or one part less.
    pub(crate) fn simpler(&self) -> impl Iterator<Item = Self> {
        let without_part = |index| {
            let mut plan = self.clone();
            plan.parts.remove(index);
            plan
        };
        (self.without_last_node().into_iter()).chain((0..self.parts.len()).rev().map(without_part))
    }

    fn without_last_node(&self) -> Option<Self> {
        let mut plan = self.clone();
        plan.nodes.pop();
        let count = plan.nodes.len();
        plan.parts.retain(|part| match part {
            Part::Key(_) => true,
            Part::Node(node, _) | Part::Tables(node, _) => *node < count,
        });
        plan.checks = plan.checks.map(|it| it.map(|node| node.min(count - 1)));
        plan.checks.iter().all(|[a, b]| a != b).then_some(plan)
    }

    pub(crate) fn to_toml(&self) -> String {
        let [start_s, _, end_s] = self.phases();
        let mut text = format!("seed = {}\nduration_s = {end_s}\n[mesh]\n", self.seed);
        for part in &self.parts {
            if let Part::Key(line) = part {
                _ = writeln!(text, "{line}");
            }
        }
        for (node, [keys, _]) in self.nodes.iter().enumerate() {
            _ = write!(text, "[[node]]\nname = 'n{node}'\n{keys}");
            if node == 0 && self.has("'msa'") {
                text += "mkd = true\n";
            }
            for part in &self.parts {
                if let Part::Node(owner, line) = part
                    && *owner == node
                {
                    _ = writeln!(text, "{line}");
                }
            }
        }
        text.extend(self.nodes.iter().map(|[_, tables]| tables.as_str()));
        let span_s = CHECK * self.unit_s;
        for (index, [a, b]) in self.checks.into_iter().enumerate() {
            // Flows in step would meet each other at every packet.
            let rate = (CHECK_PACKETS + 7.0 * index as f64) / span_s;
            _ = writeln!(
                text,
                "[[flow]]\nfrom = 'n{a}'\nto = 'n{b}'\nbytes = 200\npackets_per_s = {rate}\nstart_s = {start_s}\nstop_s = {}",
                start_s + span_s
            );
        }
        for part in &self.parts {
            if let Part::Tables(_, tables) = part {
                text += tables;
            }
        }
        text
    }
}

fn pick<T: Copy>(rng: &mut impl Rng, choices: &[T]) -> T {
    *choices.choose(rng).expect("there are choices")
}

/// Two different nodes.
fn pair(rng: &mut impl Rng, count: usize) -> [usize; 2] {
    let first = rng.random_range(0..count);
    [first, (first + rng.random_range(1..count)) % count]
}
