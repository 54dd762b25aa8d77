//! Packet errors against SNR, of our receiver and of an ideal one.

use anyhow::Result;
use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_phy::{Rate, Receiver, ReceiverConfig};
use softmesh_sim::reference::IdealLink;

use crate::Context;
use crate::table::{Column, Table};
use crate::traffic::{Traffic, ofdm, white_noise};

const BYTES: usize = 1000;
const FRAMES: usize = 500;
/// Frames are sent this many at a time.
const BATCH: usize = 10;
/// A point is settled early once this share of its frames has been lost.
const ENOUGH_LOST: f64 = 0.2;
const TARGET_LOSS: f64 = 0.1;
pub(crate) const MULTIPATH_NS: f64 = 50.0;
const LOWEST_SNR_DB: f32 = -4.0;
/// Our curve starts this far below the ideal one, which the second effort beats.
const HEAD_START_DB: f32 = 2.0;
const HIGHEST_SNR_DB: f32 = 40.0;
/// Two crystals that are 20 ppm off in opposite directions, at 5.8 GHz.
const CFO_HZ: f64 = 233e3;
const CLOCK_OFFSET_PPM: f64 = 40.0;

#[derive(Clone, Copy)]
struct Case {
    rate: Rate,
    delay_spread_ns: f64,
}

#[derive(Clone, Copy)]
struct Point {
    snr_db: f32,
    sent: usize,
    lost: usize,
}

/// From an SNR at which all is lost to one at which nothing is.
struct Curve(Vec<Point>);

pub(crate) fn measure(cx: &Context<'_>) -> Result<Vec<Table>> {
    let channel = |delay_spread_ns| {
        Rate::ALL.map(|rate| Case {
            rate,
            delay_spread_ns,
        })
    };
    let cases = [channel(0.0), channel(MULTIPATH_NS)].concat();
    let frames = cx.scaled(FRAMES).next_multiple_of(BATCH);
    let curves = cx.map(&cases, |case| case.measure(frames, cx.options.seed))?;

    let (white, multipath) = curves.split_at(Rate::ALL.len());
    let [ideal, ours] = [0, 1].map(|receiver| move |it: &[Curve; 2]| it[receiver].threshold_db());
    let gap = |curves: &[Curve; 2]| ours(curves) - ideal(curves);
    let method = format!(
        "The SNR in dB, over the whole 20 MHz, at which a tenth of 1,000-byte frames is lost, from \
         up to {frames} frames at each SNR. Our receiver also meets a carrier offset of 233 kHz and \
         a clock offset of 40 ppm. The ideal one knows the timing and the channel, but drops the \
         guard interval; ours uses a part of that, and tries further paths when the FCS is wrong. \
         Multipath is Rayleigh with a 50 ns exponential profile and unit power, drawn anew for each frame."
    );
    let thresholds = Table::new("sensitivity", "Sensitivity", method)
        .with(
            Column("rate_mbps", "Mb/s", 0),
            Rate::ALL.map(|rate| rate.mbps().into()),
        )
        .with(
            Column("white_noise_db", "white noise", 1),
            white.iter().map(ours),
        )
        .with(
            Column("white_noise_ideal_db", "ideal", 1),
            white.iter().map(ideal),
        )
        .with(
            Column("white_noise_gap_db", "gap", 1),
            white.iter().map(gap),
        )
        .with(
            Column("multipath_db", "multipath", 1),
            multipath.iter().map(ours),
        )
        .with(
            Column("multipath_ideal_db", "ideal", 1),
            multipath.iter().map(ideal),
        )
        .with(
            Column("multipath_gap_db", "gap", 1),
            multipath.iter().map(gap),
        );
    Ok(vec![thresholds, points(&cases, &curves)])
}

fn points(cases: &[Case], curves: &[[Curve; 2]]) -> Table {
    let method = "The points of each curve. A dash lies beyond the end of a curve.".to_owned();
    let mut table = Table::new("packet_errors", "Packet errors against SNR", method);
    table.is_long = true;
    table.columns = vec![
        Column("delay_spread_ns", "delay spread ns", 0),
        Column("rate_mbps", "Mb/s", 0),
        Column("snr_db", "SNR", 1),
        Column("frames", "frames", 0),
        Column("error_rate", "error rate", 6),
        Column("ideal_frames", "ideal: frames", 0),
        Column("ideal_error_rate", "error rate", 6),
    ];
    for (case, [ideal, ours]) in cases.iter().zip(curves) {
        for snr_db in case.snrs() {
            let found = [ours, ideal].map(|curve| curve.0.iter().find(|it| it.snr_db == snr_db));
            if found.iter().any(Option::is_some) {
                let place = [case.delay_spread_ns, case.rate.mbps().into(), snr_db.into()];
                let figures =
                    found.map(|it| it.map_or([f64::NAN; 2], |it| [it.sent as f64, it.loss()]));
                table.rows.push([&place, figures.as_flattened()].concat());
            }
        }
    }
    table
}

impl Case {
    fn snrs(self) -> impl Iterator<Item = f32> {
        let step_db = if self.delay_spread_ns > 0.0 { 1.0 } else { 0.5 };
        let snrs = (0u8..).map(move |step| LOWEST_SNR_DB + step_db * f32::from(step));
        snrs.take_while(|&snr_db| snr_db <= HIGHEST_SNR_DB)
    }

    /// The curves of the ideal receiver and of ours.
    fn measure(self, frames: usize, seed: u64) -> Result<[Curve; 2]> {
        let Self {
            rate,
            delay_spread_ns,
        } = self;
        let mut rng = SplitMix64::seed_from_u64(seed);
        let mut link = IdealLink::new(rate, BYTES, delay_spread_ns, rng.next_u64());
        let ideal = Curve::trace(self.snrs(), frames, |snr_db| {
            Ok((0..BATCH).filter(|_| link.delivers(snr_db)).count())
        })?;

        let start_db = ideal.0.first().map_or(LOWEST_SNR_DB, |point| point.snr_db);
        let snrs = self
            .snrs()
            .skip_while(|&snr_db| snr_db < start_db - HEAD_START_DB);
        let mut receiver = Receiver::new(ReceiverConfig::default());
        let ours = Curve::trace(snrs, frames, |snr_db| {
            let mut model = white_noise(snr_db);
            (model.cfo_hz, model.clock_offset_ppm) = (CFO_HZ, CLOCK_OFFSET_PPM);
            model.delay_spread_ns = delay_spread_ns;
            let traffic = Traffic::new(ofdm(rate), BYTES, BATCH, &model, rng.next_u64())?;
            let intact = traffic.received_by(&mut receiver);
            receiver.finish(&mut |_| {});
            Ok(intact)
        })?;
        Ok([ideal, ours])
    }
}

impl Point {
    fn loss(self) -> f64 {
        self.lost as f64 / self.sent as f64
    }
}

impl Curve {
    /// `send_batch` returns how many frames arrived.
    fn trace(
        snrs: impl Iterator<Item = f32>,
        frames: usize,
        mut send_batch: impl FnMut(f32) -> Result<usize>,
    ) -> Result<Self> {
        let mut points = Vec::new();
        for snr_db in snrs {
            let (mut sent, mut lost) = (0, 0);
            while sent < frames && (lost as f64) < ENOUGH_LOST * frames as f64 {
                sent += BATCH;
                lost += BATCH.saturating_sub(send_batch(snr_db)?);
                if lost == sent {
                    points.clear();
                    break;
                }
            }
            points.push(Point { snr_db, sent, lost });
            if lost == 0 {
                break;
            }
        }
        Ok(Self(points))
    }

    /// Where the loss last falls through the target, on a logarithmic scale.
    fn threshold_db(&self) -> f64 {
        // A point without losses stands for half a lost frame.
        let loss = |point: Point| point.loss().max(0.5 / point.sent as f64);
        let crossing = self.0.windows(2).rfind(|pair| loss(pair[0]) > TARGET_LOSS);
        match crossing {
            Some(&[below, above]) if loss(above) <= TARGET_LOSS => {
                let share = (loss(below) / TARGET_LOSS).ln() / (loss(below) / loss(above)).ln();
                f64::from(below.snr_db) + share * f64::from(above.snr_db - below.snr_db)
            }
            _ => f64::NAN,
        }
    }
}
