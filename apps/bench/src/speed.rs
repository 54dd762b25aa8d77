//! Samples a second through the transmitter and the receiver, from memory to memory.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use softmesh_phy::{Rate, Receiver, ReceiverConfig, ScramblerSeed, Transmitter, TxVector};

use crate::Context;
use crate::machine::CpuClock;
use crate::table::{Column, Table};
use crate::traffic::{SAMPLE_RATE_HZ, STRONG_SNR_DB, Traffic, ofdm, weak_snr_db};

/// The traffic that is heard over and over: 25 ms.
const SAMPLES: usize = 500_000;
const MICROS_PER_FIGURE: usize = 200_000;
const FIGURES: usize = 3 * Rate::ALL.len() + 1;

pub(crate) fn measure(cx: &Context<'_>) -> Result<Vec<Table>> {
    let traffic = |signal| Traffic::bulk(signal, SAMPLES, cx.options.seed);
    let (mut sent, mut strong, mut weak, mut intact) = (vec![], vec![], vec![], vec![]);
    for rate in Rate::ALL {
        let loud = traffic(Some((ofdm(rate), STRONG_SNR_DB)))?;
        let faint = traffic(Some((ofdm(rate), weak_snr_db(rate))))?;
        sent.push(transmit(cx, ofdm(rate), &loud));
        let [of_loud, of_faint] = [&loud, &faint].map(|traffic| receive(cx, traffic));
        strong.push(of_loud.0);
        weak.push(of_faint.0);
        intact.push(50.0 * (of_loud.1 + of_faint.1));
    }
    let (noise, _) = receive(cx, &traffic(None)?);

    let method = "Million samples for each second of one core's time, on 1,500-byte frames that are \
                  50 us apart; real time is 20. The receiver hears them at 30 dB, and at a weak SNR \
                  that leaves it bits to correct in every frame.";
    let times = |speeds: &[f64]| -> Vec<_> {
        let times = |speed: &f64| speed * 1e6 / SAMPLE_RATE_HZ;
        speeds.iter().map(times).collect()
    };
    let snrs = Rate::ALL.map(|rate| weak_snr_db(rate).into());
    let speeds = Table::new("speed", "Speed of the PHY", method.to_owned())
        .with(
            Column("rate_mbps", "Mb/s", 0),
            Rate::ALL.map(|rate| rate.mbps().into()),
        )
        .with(Column("transmit_msps", "transmit", 1), sent.clone())
        .with(Column("transmit_real_time", "x real time", 1), times(&sent))
        .with(Column("receive_msps", "receive", 1), strong.clone())
        .with(
            Column("receive_real_time", "x real time", 1),
            times(&strong),
        )
        .with(Column("weak_snr_db", "weak SNR", 0), snrs)
        .with(Column("receive_weak_msps", "receive weak", 1), weak.clone())
        .with(
            Column("receive_weak_real_time", "x real time", 1),
            times(&weak),
        )
        .with(Column("intact_percent", "% intact", 1), intact);
    let method = "The same, with nothing to hear but white noise.".to_owned();
    let idle = Table::new("idle_speed", "Speed of the receiver on idle air", method)
        .with(Column("receive_msps", "receive", 1), [noise])
        .with(
            Column("receive_real_time", "x real time", 1),
            times(&[noise]),
        );
    Ok(vec![speeds, idle])
}

/// It counts the frames' own samples, without the gaps.
pub(crate) fn transmit(cx: &Context<'_>, vector: TxVector, traffic: &Traffic) -> f64 {
    let (mut transmitter, mut samples) = (Transmitter::new(), Vec::new());
    speed(cx, || {
        let modulate = |psdu: &Vec<u8>| {
            samples.clear();
            let _ = transmitter.modulate_ppdu(psdu, vector, ScramblerSeed::default(), &mut samples);
            black_box(&samples).len()
        };
        traffic.psdus.iter().map(modulate).sum()
    })
}

/// The speed, and the share of the frames that arrived.
pub(crate) fn receive(cx: &Context<'_>, traffic: &Traffic) -> (f64, f64) {
    let mut config = ReceiverConfig::default();
    config.bandwidth = traffic.bandwidth;
    let (mut receiver, mut intact) = (Receiver::new(config), 0);
    let speed = speed(cx, || {
        intact = traffic.received_by(&mut receiver);
        traffic.samples.len()
    });
    (speed, intact as f64 / traffic.psdus.len() as f64)
}

/// Million samples a second of processor time. `pass` returns how many it has handled.
fn speed(cx: &Context<'_>, mut pass: impl FnMut() -> usize) -> f64 {
    let budget = Duration::from_micros(cx.scaled(MICROS_PER_FIGURE) as u64);
    pass();
    let (start, mut samples) = (CpuClock::ThisProcess.now(), 0);
    loop {
        samples += pass();
        let spent = CpuClock::ThisProcess.now() - start;
        if spent >= budget {
            cx.finish_one_of(FIGURES);
            return samples as f64 / spent.as_secs_f64() / 1e6;
        }
    }
}
