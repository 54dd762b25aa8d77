//! Positions, movement and path loss.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use softmesh_phy::impairment::GaussianNoise;

use crate::scenario::{NodeId, Place, Position, Scenario};
use crate::seed::{self, Purpose};

/// Shadowing ends at this many deviations, which gives a signal a greatest range.
const MAX_DEVIATIONS: f64 = 3.0;
/// No link is better than the best that a scenario can list.
const MAX_SNR_DB: f64 = 100.0;

/// The nodes that have positions, sorted into square cells as wide as a signal's range. A node's
/// neighbours are then in nine cells, however many nodes there are.
pub(super) struct Space<'a> {
    scenario: &'a Scenario,
    origins: Vec<Option<Position>>,
    range_m: f64,
    last_movement: Duration,
    /// The time for which `cells` holds the positions.
    time: Duration,
    cells: BTreeMap<[i64; 2], Vec<(NodeId, Position)>>,
}

impl<'a> Space<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let origin = |id, place| match place {
            Place::At(position) => position,
            Place::Within(corner) => {
                let mut rng = seed::rng(scenario.seed, Purpose::Placement, &[id]);
                corner.map(|side| side * rng.random::<f64>())
            }
        };
        let nodes = scenario.nodes.iter();
        let arrivals = nodes
            .clone()
            .filter_map(|node| Some(node.waypoints.last()?.0));
        let loss = &scenario.path_loss;
        let margin_db =
            loss.reference_snr_db + MAX_DEVIATIONS * loss.shadowing_db - loss.cutoff_snr_db;
        let mut space = Self {
            scenario,
            origins: (0..)
                .zip(nodes)
                .map(|(id, node)| Some(origin(id, node.place?)))
                .collect(),
            range_m: 10f64.powf(margin_db / (10.0 * loss.exponent)).max(1.0),
            last_movement: arrivals.max().unwrap_or_default(),
            time: Duration::ZERO,
            cells: BTreeMap::new(),
        };
        space.fill_cells();
        space
    }

    /// Moves the nodes to where they are at `time`. Returns the time since which they are there.
    pub(super) fn advance(&mut self, time: Duration) -> Duration {
        let time = time.min(self.last_movement);
        if time != self.time {
            self.time = time;
            self.fill_cells();
        }
        time
    }

    pub(super) fn position(&self, node: NodeId, at: Duration) -> Option<Position> {
        let waypoints = &self.scenario.nodes[node].waypoints;
        let (passed, ahead) = waypoints.split_at(waypoints.partition_point(|point| point.0 <= at));
        let (left_at, from) = passed
            .last()
            .copied()
            .unwrap_or((Duration::ZERO, self.origins[node]?));
        let Some(&(due_at, to)) = ahead.first() else {
            return Some(from);
        };
        let share = (at - left_at).div_duration_f64(due_at - left_at);
        Some(std::array::from_fn(|axis| {
            from[axis] + share * (to[axis] - from[axis])
        }))
    }

    /// Zero unless both have positions.
    pub(super) fn distance_m(&self, a: NodeId, b: NodeId) -> f64 {
        let places = (self.position(a, self.time)).zip(self.position(b, self.time));
        places.map_or(0.0, |(here, there)| distance_m(here, there))
    }

    /// The nodes that hear `from` above the cutoff, with their SNRs in dB.
    pub(super) fn within_range(&self, from: NodeId) -> impl Iterator<Item = (NodeId, f64)> {
        self.position(from, self.time)
            .into_iter()
            .flat_map(move |here| {
                let [x, y] = self.cell_of(here);
                (x - 1..=x + 1)
                    .flat_map(move |x| self.cells.range([x, y - 1]..=[x, y + 1]))
                    .flat_map(|(_, nodes)| nodes)
                    .filter(move |&&(to, _)| to != from)
                    .filter_map(move |&(to, there)| {
                        Some((to, self.snr_db([from, to], here, there)?))
                    })
            })
    }

    fn snr_db(&self, [a, b]: [NodeId; 2], here: Position, there: Position) -> Option<f64> {
        let loss = &self.scenario.path_loss;
        let distance_m = Some(distance_m(here, there)).filter(|&d| d <= self.range_m)?;
        let mut snr_db = loss.reference_snr_db - 10.0 * loss.exponent * distance_m.max(1.0).log10();
        if loss.shadowing_db > 0.0 {
            let seed = seed::derive(
                self.scenario.seed,
                Purpose::Shadowing,
                &[a.min(b), a.max(b)],
            );
            let normal = f64::from(GaussianNoise::new(2.0, seed).sample().re);
            snr_db += loss.shadowing_db * normal.clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS);
        }
        (snr_db >= loss.cutoff_snr_db).then_some(snr_db.min(MAX_SNR_DB))
    }

    fn cell_of(&self, position: Position) -> [i64; 2] {
        [0, 1].map(|axis| (position[axis] / self.range_m).floor() as i64)
    }

    fn fill_cells(&mut self) {
        self.cells.clear();
        for node in 0..self.origins.len() {
            if let Some(position) = self.position(node, self.time) {
                let cell = self.cell_of(position);
                self.cells.entry(cell).or_default().push((node, position));
            }
        }
    }
}

fn distance_m(here: Position, there: Position) -> f64 {
    let squares = (0..3).map(|axis| (here[axis] - there[axis]).powi(2));
    squares.sum::<f64>().sqrt()
}
