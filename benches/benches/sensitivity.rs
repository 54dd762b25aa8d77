//! The SNR at which a tenth of 1,000-byte frames is lost, as rows of a Markdown table.

use softmesh_benches::{Traffic, white_noise};
use softmesh_phy::{Rate, Receiver, ReceiverConfig};

const PSDU_LEN: usize = 1000;
const FRAMES_PER_BATCH: usize = 50;
const BATCHES: u64 = 40;
const TARGET_LOSS: f32 = 0.1;

/// Two crystals that are 20 ppm off in opposite directions, at 5.8 GHz.
const CFO_HZ: f64 = 233e3;
const CLOCK_OFFSET_PPM: f64 = 40.0;

fn loss(rate: Rate, snr_db: f32, delay_spread_ns: f64, batches: u64) -> f32 {
    let mut model = white_noise(snr_db);
    (model.cfo_hz, model.clock_offset_ppm) = (CFO_HZ, CLOCK_OFFSET_PPM);
    model.delay_spread_ns = delay_spread_ns;
    let mut receiver = Receiver::new(ReceiverConfig::default());
    let intact: usize = (0..batches)
        .map(|seed| {
            Traffic::new(rate, PSDU_LEN, FRAMES_PER_BATCH, &model, seed).received_by(&mut receiver)
        })
        .sum();
    1.0 - intact as f32 / (batches as usize * FRAMES_PER_BATCH) as f32
}

/// Climbs towards the target with few frames, then interpolates across it with many.
fn threshold_db(rate: Rate, delay_spread_ns: f64) -> f32 {
    const STEP_DB: f32 = 0.5;
    let mut snr_db = -3.0;
    while loss(rate, snr_db + STEP_DB, delay_spread_ns, 1) > 3.0 * TARGET_LOSS {
        snr_db += STEP_DB;
    }
    let mut below = loss(rate, snr_db, delay_spread_ns, BATCHES);
    loop {
        let above = loss(rate, snr_db + STEP_DB, delay_spread_ns, BATCHES);
        if above <= TARGET_LOSS {
            return snr_db + STEP_DB * (below / TARGET_LOSS).ln() / (below / above).ln();
        }
        (snr_db, below) = (snr_db + STEP_DB, above);
    }
}

fn main() {
    let row = |name: &str, cell: &dyn Fn(Rate) -> String| {
        println!("| {name} | {} |", Rate::ALL.map(cell).join(" | "))
    };
    row("Mb/s", &|rate| rate.mbps().to_string());
    row("White noise", &|rate| {
        format!("{:.1}", threshold_db(rate, 0.0))
    });
    row("Multipath", &|rate| {
        format!("{:.1}", threshold_db(rate, 50.0))
    });
}
