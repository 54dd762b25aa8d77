//! Speed and sensitivity of 802.11b, n and ac.

use anyhow::Result;
use softmesh_phy::{Bandwidth, Coding, Format, Mcs, Rate, Receiver, ReceiverConfig, TxVector};

use crate::Context;
use crate::speed::{receive, transmit};
use crate::table::{Column, Table};
use crate::traffic::{STRONG_SNR_DB, Traffic, white_noise};

/// The traffic that is heard over and over.
const SAMPLES: usize = 400_000;
const FRAMES: usize = 100;
const BATCH: usize = 5;
const STEP_DB: f32 = 0.5;

pub(crate) fn measure(cx: &Context<'_>) -> Result<Vec<Table>> {
    let narrow = |mcs: Mcs| TxVector::new(mcs, Bandwidth::Mhz20);
    let wide = |mcs: Mcs| TxVector::new(mcs, Bandwidth::Mhz40);
    let of = |format| Mcs::all().filter(move |it| it.format() == format);
    let both_codes = |mut vector: TxVector| {
        [Coding::Bcc, Coding::Ldpc].map(|coding| {
            vector.coding = coding;
            vector
        })
    };
    let some = |format, numbers: &'static [u8]| {
        of(format).filter(|it| it.number().is_some_and(|it| numbers.contains(&it)))
    };
    let ht = of(Format::Ht)
        .map(narrow)
        .chain(some(Format::Ht, &[7]).map(wide));
    let vht = some(Format::Vht, &[8])
        .map(narrow)
        .chain(some(Format::Vht, &[9]).map(wide));
    Ok(vec![
        table(
            cx,
            "dsss",
            "802.11b",
            &of(Format::Dsss).map(narrow).collect::<Vec<_>>(),
        )?,
        table(
            cx,
            "ht",
            "802.11n",
            &ht.flat_map(both_codes).collect::<Vec<_>>(),
        )?,
        table(
            cx,
            "vht",
            "802.11ac",
            &vht.flat_map(both_codes).collect::<Vec<_>>(),
        )?,
    ])
}

fn table(
    cx: &Context<'_>,
    key: &'static str,
    title: &'static str,
    vectors: &[TxVector],
) -> Result<Table> {
    // The three tables have a third of the progress each, and their speeds none.
    let third = |share: f64| (cx.progress)(share / 3.0);
    let (quiet, counted) = (
        Context {
            progress: &|_| {},
            ..*cx
        },
        Context {
            progress: &third,
            ..*cx
        },
    );
    let thresholds = counted.map(vectors, |&vector| threshold_db(cx, vector))?;
    let traffic = |vector, snr_db| Traffic::bulk(Some((vector, snr_db)), SAMPLES, cx.options.seed);
    let reference = traffic(TxVector::new(Rate::Mbps54, Bandwidth::Mhz20), STRONG_SNR_DB)?;

    let method = "The SNR in dB at which a tenth of 1,000-byte frames is lost in white noise, with carrier and \
                  clock 25 ppm off at 2.4 GHz. Then million samples for each second of one core's time, as \
                  in the part `speed`: at 30 dB, as a share of the speed at 54 Mb/s, and 3 dB above that \
                  SNR. Real time is the width in MHz.";
    let mut table = Table::new(key, title, method.to_owned());
    table.columns = vec![
        Column("rate_mbps", "Mb/s", 1),
        Column("bandwidth_mhz", "MHz", 0),
        Column("ldpc", "LDPC", 0),
        Column("white_noise_db", "SNR", 1),
        Column("transmit_msps", "transmit", 0),
        Column("receive_msps", "receive", 0),
        Column("receive_share", "share", 2),
        Column("receive_weak_msps", "receive weak", 0),
        Column("intact_percent", "% intact", 1),
    ];
    for (&vector, threshold_db) in vectors.iter().zip(thresholds) {
        let (loud, faint) = (
            traffic(vector, STRONG_SNR_DB)?,
            traffic(vector, threshold_db + 3.0)?,
        );
        let [of_reference, of_loud, of_faint] =
            [&reference, &loud, &faint].map(|it| receive(&quiet, it));
        table.rows.push(vec![
            vector.mbps(),
            vector.bandwidth.mhz().into(),
            f64::from(vector.coding == Coding::Ldpc),
            threshold_db.into(),
            transmit(&quiet, vector, &loud),
            of_loud.0,
            of_loud.0 / of_reference.0,
            of_faint.0,
            50.0 * (of_loud.1 + of_faint.1),
        ]);
    }
    Ok(table)
}

/// Lowers the SNR step by step, and interpolates between the two around a loss of a tenth.
fn threshold_db(cx: &Context<'_>, vector: TxVector) -> Result<f32> {
    let (batches, mut config) = (cx.scaled(FRAMES).div_ceil(BATCH), ReceiverConfig::default());
    config.bandwidth = vector.bandwidth;
    let (mut snr_db, mut above, mut seed) = (vector.mcs.required_snr_db(), 0.0, cx.options.seed);
    loop {
        let (mut model, mut receiver, mut lost) = (white_noise(snr_db), Receiver::new(config), 0);
        (model.cfo_hz, model.clock_offset_ppm) = (61e3, 25.0);
        for _ in 0..batches {
            seed = seed.wrapping_add(1);
            lost += BATCH.saturating_sub(
                Traffic::new(vector, 1000, BATCH, &model, seed)?.received_by(&mut receiver),
            );
        }
        let loss = lost as f32 / (batches * BATCH) as f32;
        if loss > 0.1 {
            return Ok(snr_db + STEP_DB * (loss - 0.1) / (loss - above));
        }
        (snr_db, above) = (snr_db - STEP_DB, loss);
    }
}
