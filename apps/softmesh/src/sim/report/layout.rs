//! Places for nodes that have no positions, such that distances on the page follow those in hops.
//!
//! It is stress majorisation against a few far-apart pivots and each node's neighbours, so that
//! the cost is linear in the nodes.

use std::collections::VecDeque;

use crate::page::Point;

const MAX_PIVOTS: usize = 40;
const ROUNDS: usize = 100;

/// A place for each node, in hops. `neighbours` lists each link at both of its ends.
pub(super) fn arrange(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let pivots = pivots(neighbours);
    let mut places = first_guess(&pivots, neighbours.len());
    for _ in 0..ROUNDS {
        for (node, near) in neighbours.iter().enumerate() {
            let far = pivots.iter().map(|(pivot, hops)| (*pivot, hops[node]));
            let others = far
                .filter(|it| it.1 > 1.0)
                .chain(near.iter().map(|&it| (it, 1.0)));
            let (mut sum, mut weights) = ([0.0; 2], 0.0);
            for (other, hops) in others {
                let ([x, y], [other_x, other_y]) = (places[node], places[other]);
                let stretch = hops / (x - other_x).hypot(y - other_y).max(1e-9);
                let weight = 1.0 / hops;
                sum[0] += weight * (other_x + stretch * (x - other_x));
                sum[1] += weight * (other_y + stretch * (y - other_y));
                weights += weight;
            }
            if weights > 0.0 {
                places[node] = sum.map(|it| it / weights);
            }
        }
    }
    lay_flat(&places)
}

/// Nodes that are each as far as can be from those before, with every node's hops from them.
fn pivots(neighbours: &[Vec<usize>]) -> Vec<(usize, Vec<f64>)> {
    let (mut pivots, mut nearest, mut next) = (Vec::new(), vec![f64::MAX; neighbours.len()], 0);
    for _ in 0..neighbours.len().min(MAX_PIVOTS) {
        let hops = hops_from(next, neighbours);
        nearest
            .iter_mut()
            .zip(&hops)
            .for_each(|(near, &hops)| *near = near.min(hops));
        pivots.push((next, hops));
        next = (0..nearest.len())
            .rev()
            .max_by(|&a, &b| nearest[a].total_cmp(&nearest[b]))
            .unwrap_or(0);
    }
    // What is out of reach lies a little further than all that is within.
    let all = pivots.iter().flat_map(|it| it.1.iter().copied());
    let beyond = 1.5 + all.filter(|it| it.is_finite()).fold(0.0, f64::max) / 2.0;
    for hops in pivots
        .iter_mut()
        .flat_map(|it| &mut it.1)
        .filter(|it| it.is_infinite())
    {
        *hops = beyond;
    }
    pivots
}

fn hops_from(start: usize, neighbours: &[Vec<usize>]) -> Vec<f64> {
    let (mut hops, mut queue) = (
        vec![f64::INFINITY; neighbours.len()],
        VecDeque::from([start]),
    );
    hops[start] = 0.0;
    while let Some(node) = queue.pop_front() {
        for &next in &neighbours[node] {
            if hops[next].is_infinite() {
                hops[next] = hops[node] + 1.0;
                queue.push_back(next);
            }
        }
    }
    hops
}

/// Along the line between the first two pivots, and across it by the next two.
fn first_guess(pivots: &[(usize, Vec<f64>)], nodes: usize) -> Vec<Point> {
    let hops = |pivot: usize, node: usize| pivots.get(pivot).map_or(0.0, |it| it.1[node]);
    let place = |node: usize| {
        // Nodes that no pivot tells apart must not start on one spot.
        let (sine, cosine) = (2.4 * node as f64).sin_cos();
        let [along, across] = [0, 2].map(|pivot| (hops(pivot, node) - hops(pivot + 1, node)) / 2.0);
        let is_line = hops(0, node) + hops(1, node) == hops(0, pivots[1.min(pivots.len() - 1)].0);
        [
            along + 0.01 * cosine,
            if is_line { 0.0 } else { across } + 0.01 * sine,
        ]
    };
    (0..nodes).map(place).collect()
}

/// Turned to take the least height, with the first node at the upper left.
fn lay_flat(places: &[Point]) -> Vec<Point> {
    let turned = |degrees: u32| {
        let (sine, cosine) = f64::from(degrees).to_radians().sin_cos();
        places
            .iter()
            .map(move |[x, y]| [x * cosine - y * sine, x * sine + y * cosine])
    };
    let height = |degrees: u32| {
        let heights = || turned(degrees).map(|[_, y]| y);
        heights().fold(f64::MIN, f64::max) - heights().fold(f64::MAX, f64::min)
    };
    let best = (0..180).min_by(|&a, &b| height(a).total_cmp(&height(b)));
    let places: Vec<_> = turned(best.unwrap_or(0)).collect();
    let offset = |axis: usize| {
        places
            .iter()
            .map(|it| it[axis] - places[0][axis])
            .sum::<f64>()
    };
    // A chain is left with a slight zigzag, which means nothing.
    let is_chain = height(best.unwrap_or(0)) < 0.3;
    let signs = [
        offset(0).signum(),
        if is_chain { 0.0 } else { -offset(1).signum() },
    ];
    places
        .iter()
        .map(|[x, y]| [x * signs[0], y * signs[1]])
        .collect()
}
