//! Places for nodes that have no positions, such that distances on the page follow those in hops.
//!
//! It is stress majorisation against a few far-apart pivots and each node's neighbours, so that
//! the cost is linear in the nodes.

use std::collections::VecDeque;

use crate::page::Point;

const MAX_PIVOTS: usize = 40;
const ROUNDS: usize = 100;
const LEAST_ROW_HOPS: f64 = 5.0;

/// A place for each node, in hops. `neighbours` lists each link at both of its ends.
///
/// Parts that no link joins are set side by side, in rows.
pub(super) fn arrange(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let row_width = (2.0 * neighbours.len() as f64).sqrt().max(LEAST_ROW_HOPS);
    let mut places = vec![[0.0; 2]; neighbours.len()];
    let ([mut x, mut y], mut row_height) = ([0.0; 2], 0.0f64);
    for part in parts(neighbours) {
        let index = |node: &usize| part.binary_search(node).ok();
        let within = |&node: &usize| neighbours[node].iter().filter_map(index).collect();
        let shape = arrange_part(&part.iter().map(within).collect::<Vec<_>>());
        let [[left, bottom], [right, top]] = bounds(&shape);
        if x > 0.0 && x + right - left > row_width {
            (x, y, row_height) = (0.0, y - row_height - 0.7, 0.0);
        }
        for (&node, place) in part.iter().zip(shape) {
            places[node] = [x + place[0] - left, y + place[1] - top];
        }
        (x, row_height) = (x + right - left + 1.0, row_height.max(top - bottom));
    }
    places
}

/// The least and the greatest coordinates.
pub(super) fn bounds(places: &[Point]) -> [Point; 2] {
    [f64::min, f64::max]
        .map(|pick| [0, 1].map(|axis| places.iter().map(|it| it[axis]).fold(f64::NAN, pick)))
}

/// The sets of nodes that links join, each in order.
fn parts(neighbours: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let (mut parts, mut is_new) = (Vec::new(), vec![true; neighbours.len()]);
    for start in 0..neighbours.len() {
        let (mut part, mut waiting) = (Vec::new(), vec![start]);
        while let Some(node) = waiting.pop() {
            if std::mem::take(&mut is_new[node]) {
                part.push(node);
                waiting.extend(&neighbours[node]);
            }
        }
        part.sort_unstable();
        parts.extend((!part.is_empty()).then_some(part));
    }
    parts
}

fn arrange_part(neighbours: &[Vec<usize>]) -> Vec<Point> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_stays_straight_beside_a_node_without_links() {
        let places = arrange(&[vec![1], vec![0, 2], vec![1], vec![]]);
        for ([x, y], hops) in places.into_iter().zip([0.0, 1.0, 2.0, 3.0]) {
            assert!((x - hops).abs() < 0.05 && y == 0.0, "{x}, {y}");
        }
    }
}
