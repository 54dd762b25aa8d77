//! Measures the tables on the real transmitter and receiver.

use std::io;

use rand::RngCore;
use softmesh_phy::Rate;
use softmesh_phy::impairment::{DelayProfile, Multipath, subcarrier_gains};

use super::bench::{Bench, Stage, Trial};
use super::model::effective_snr;
use super::{
    ADJACENT_INRS_DB, COVERED, Curve, DELAY_SPREADS_NS, ErrorTables, HeaderCurve, INRS_DB, LENGTHS,
    MultipathLoss, Overlap, PayloadCurve, STEP_DB,
};
use crate::air::{decibels, ratio};
use crate::workers;

const LOWEST_DB: f32 = -21.0;
const HIGHEST_DB: f32 = 42.0;
/// A SINR at which none of this many frames passes lies below the curve.
const HOPELESS: u32 = 48;
/// Payloads are measured under a frame so strong that the noise does not count.
const PAYLOAD_INR_DB: f32 = 30.0;
const MULTIPATH_BYTES: usize = 500;

const HEADER_CURVES: usize = Overlap::OF_HEADERS.len() * INRS_DB.len();
const PAYLOAD_CURVES: usize = Rate::ALL.len()
    * (Overlap::OF_PAYLOADS.len() * COVERED.len()
        + Overlap::ADJACENT.len() * ADJACENT_INRS_DB.len());

impl ErrorTables {
    /// How many curves [`measure`](Self::measure) makes.
    pub const CURVES: usize =
        3 + Rate::ALL.len() * (LENGTHS.len() + 1) + HEADER_CURVES + PAYLOAD_CURVES;

    /// Measures the PHY on all cores, with `frames_per_point` frames at each SNR in noise and a
    /// third as many under another frame, and calls `on_curve` after each curve. The result depends
    /// on nothing else.
    pub fn measure(frames_per_point: u32, mut on_curve: impl FnMut()) -> Self {
        let (frames, fewer) = (frames_per_point, frames_per_point.div_ceil(3).max(10));
        let short = Trial::alone(Rate::Mbps6, LENGTHS[0]);
        let early = each(&[0, 1, 2], &mut on_curve, |bench, stage| match stage {
            0 => bench.curve(short, [Stage::Sent, Stage::Detected], frames),
            1 => bench.curve(short, [Stage::Detected, Stage::HeaderRead], frames),
            _ => curve(frames, |snr_db| Some(bench.senses_energy(snr_db))),
        });
        let payload = |bench: &mut Bench, other: Option<(Overlap, f32)>, (rate, bytes), frames| {
            let trial = Trial {
                other,
                ..Trial::alone(rate, bytes)
            };
            PayloadCurve {
                other: other.map(|it| it.0.to_string()),
                inr_db: other.map(|it| it.1),
                rate_mbps: rate.mbps(),
                bytes,
                curve: bench.curve(trial, [Stage::Kept, Stage::Intact], frames),
            }
        };
        let header = |bench: &mut Bench, (overlap, inr_db): (Overlap, f32)| {
            let other = Some((overlap, inr_db));
            let stages = [Stage::Sent, Stage::HeaderRead];
            HeaderCurve {
                other: overlap.to_string(),
                inr_db,
                curve: bench.curve(Trial { other, ..short }, stages, fewer),
            }
        };
        let covered = pairs(&Overlap::OF_PAYLOADS, &pairs(&Rate::ALL, &COVERED));
        let beside = pairs(&Overlap::ADJACENT, &pairs(&Rate::ALL, &ADJACENT_INRS_DB));
        Self {
            frames_per_point,
            detection: early[0].clone(),
            header: early[1].clone(),
            energy: early[2].clone(),
            payload: each(&pairs(&Rate::ALL, &LENGTHS), &mut on_curve, |bench, it| {
                payload(bench, None, it, frames)
            }),
            overlapped_header: each(
                &pairs(&Overlap::OF_HEADERS, &INRS_DB),
                &mut on_curve,
                header,
            ),
            overlapped_payload: each(&covered, &mut on_curve, |bench, (other, it)| {
                payload(bench, Some((other, PAYLOAD_INR_DB)), it, fewer)
            }),
            adjacent_payload: each(&beside, &mut on_curve, |bench, (other, (rate, inr_db))| {
                payload(bench, Some((other, inr_db)), (rate, COVERED[1]), fewer)
            }),
            multipath: each(&Rate::ALL, &mut on_curve, |bench, rate| {
                bench.multipath_loss(rate, fewer)
            }),
        }
    }
}

fn pairs<A: Copy, B: Copy>(outer: &[A], inner: &[B]) -> Vec<(A, B)> {
    let row = |&a| inner.iter().map(move |&b| (a, b));
    outer.iter().flat_map(row).collect()
}

/// Measures each case on a bench of its own.
fn each<C: Copy + Sync, T: Send>(
    cases: &[C],
    on_curve: &mut impl FnMut(),
    measure: impl Fn(&mut Bench, C) -> T + Sync,
) -> Vec<T> {
    let work = |case: usize| measure(&mut Bench::new(case as u64), cases[case]);
    let mut results = Vec::new();
    let take = |_, result| {
        results.push(result);
        on_curve();
        io::Result::Ok(())
    };
    // Where no thread can be started, this one does what is left.
    let _ = workers::in_order(0..cases.len(), workers::count(None), work, take);
    results.extend((results.len()..cases.len()).map(work));
    results
}

/// `passes` sends one frame at a SINR, and gives `None` if that does not reach the stage.
fn curve(frames: u32, mut passes: impl FnMut(f32) -> Option<bool>) -> Curve {
    // The search comes from above, so that what passes by a fluke far below does not count.
    let mut middle_db = HIGHEST_DB;
    while middle_db > LOWEST_DB && (0..4).any(|_| passes(middle_db - 3.0) == Some(true)) {
        middle_db -= 3.0;
    }
    let mut loss_at = |snr_db| {
        let (mut reached, mut passed) = (0, 0);
        for sent in 0..frames {
            if sent == HOPELESS && passed == 0 {
                break;
            }
            let outcome = passes(snr_db);
            reached += u32::from(outcome.is_some());
            passed += u32::from(outcome == Some(true));
        }
        // A point without losses stands for half a lost frame.
        let lost = ((reached - passed) as f32).max(0.5);
        (passed > 0 && reached >= frames / 4).then(|| (lost / reached as f32, passed == reached))
    };
    let (mut points, mut snr_db) = (Vec::new(), middle_db - STEP_DB);
    while let Some((loss, _)) = loss_at(snr_db).filter(|_| snr_db >= LOWEST_DB) {
        points.insert(0, loss);
        snr_db -= STEP_DB;
    }
    let mut from_snr_db = snr_db + STEP_DB;
    for step in 0..=((HIGHEST_DB - middle_db) / STEP_DB) as u16 {
        let snr_db = middle_db + STEP_DB * f32::from(step);
        match loss_at(snr_db) {
            None => (points, from_snr_db) = (Vec::new(), snr_db + STEP_DB),
            Some((loss, is_lossless)) => {
                points.push(loss);
                if is_lossless {
                    break;
                }
            }
        }
    }
    Curve {
        from_snr_db,
        loss: points,
    }
}

impl Bench {
    /// The loss between two stages.
    fn curve(&mut self, trial: Trial<'_>, [from, to]: [Stage; 2], frames: u32) -> Curve {
        curve(frames, |sinr_db| {
            let stage = self.send(trial, sinr_db);
            (stage >= from).then_some(stage >= to)
        })
    }

    /// Finds the SNR that each of `count` channels needs at each delay spread, and takes the scale
    /// at which their effective SNRs there are most alike.
    fn multipath_loss(&mut self, rate: Rate, count: u32) -> MultipathLoss {
        let [flat, selective @ ..] = {
            let [a, b, c, d] = DELAY_SPREADS_NS;
            [0.0, a, b, c, d].map(|spread_ns| {
                let profile = DelayProfile::exponential(spread_ns.into(), 20e6);
                let at_threshold = |_| self.subcarriers_at_threshold(rate, &profile);
                (0..count).map(at_threshold).collect::<Vec<_>>()
            })
        };
        let median = |mut values: Vec<f32>| {
            values.sort_by(f32::total_cmp);
            values[values.len() / 2]
        };
        // The median effective SNR in dB, and how far the others lie from it.
        let middle = |channels: &[[f32; 52]], scale| {
            let snrs_db = (channels.iter()).map(|it| decibels(effective_snr(it, 1.0, scale)));
            let middle = median(snrs_db.clone().collect());
            let distances = snrs_db.map(|it| (it - middle).abs().min(3.0));
            (middle, distances.sum::<f32>())
        };
        let scatter = |scale| selective.iter().map(|it| middle(it, scale).1).sum::<f32>();
        let scales = (-12..=60).map(|half_db| ratio(half_db as f32 / 2.0));
        let scale = (scales.map(|scale| (scatter(scale), scale)))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(1.0, |it| it.1);
        MultipathLoss {
            rate_mbps: rate.mbps(),
            scale,
            loss_db: selective.map(|it| middle(&it, scale).0 - middle(&flat, scale).0),
        }
    }

    /// Draws a channel, and returns its subcarriers' SNRs at the level where frames begin to pass.
    fn subcarriers_at_threshold(&mut self, rate: Rate, profile: &DelayProfile) -> [f32; 52] {
        let multipath = Multipath::rayleigh(profile, self.rng.next_u64()).normalized();
        let trial = Trial {
            multipath: Some(&multipath),
            ..Trial::alone(rate, MULTIPATH_BYTES)
        };
        let mut snr_db = 14.0;
        for step_db in [10.0, 5.0, 2.5, 1.2, 0.8, 0.5, 0.3] {
            snr_db += match self.send(trial, snr_db) {
                Stage::Intact => -step_db,
                _ => step_db,
            };
        }
        subcarrier_gains(multipath.taps()).map(|gain| gain.norm_sqr() * ratio(snr_db))
    }
}
