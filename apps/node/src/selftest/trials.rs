//! What is sent, and what is measured on it.

use std::thread;

use softmesh_phy::Rate;

use super::link::{Arrival, Link, Probe};
use super::{Cell, Measurements};
use crate::Result;
use crate::calibrate::REPORT_TIME;

/// An ACK, a short packet, a full one, and the longest that the PHY carries.
const LENGTHS: [usize; 4] = [14, 100, 1500, 4095];
const FRAMES: usize = 5;
/// Far enough for a burst to each frame on every radio.
const APART: u64 = 12_000;
const SIFS: u64 = 320;
/// Errors no further from a frame's end lie in its last two symbols at the highest rate.
const TAIL_BYTES: usize = 54;
const LATE_BURSTS: u64 = 3;
const TURNS: u64 = 16;

pub(super) fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    // Adding zero turns -0 into 0.
    (values.get(values.len() / 2)).map(|it| (it * 100.0).round() / 100.0 + 0.0)
}

fn intact(arrivals: &[Option<Arrival>]) -> impl Iterator<Item = &Arrival> {
    (arrivals.iter().flatten()).filter(|it| it.first_error.is_none())
}

/// Sends frames of each length at each rate, each as a burst of its own where bursts are timed.
pub(super) fn every_rate(link: &mut Link<'_>, measured: &mut Measurements) -> Result<()> {
    let (late_before, mut all) = (link.sender().counters().late_bursts.get(), Vec::new());
    for rate in Rate::ALL {
        let probes = LENGTHS.map(|len| {
            [Probe {
                rate,
                len,
                gap: APART,
            }; FRAMES]
        });
        let arrivals = link.send(probes.as_flattened())?;
        for (len, arrivals) in LENGTHS.into_iter().zip(arrivals.chunks(FRAMES)) {
            let errors = arrivals.iter().flatten().filter_map(|it| it.first_error);
            let heard = || arrivals.iter().flatten();
            measured.frames.push(Cell {
                rate_mbps: link.bandwidth().rate_mbps(rate),
                length: len,
                sent: FRAMES,
                delivered: intact(arrivals).count(),
                wrong_at_the_end: errors
                    .filter(|&at| at >= TAIL_BYTES && len - at <= TAIL_BYTES)
                    .count(),
                snr_db: median(heard().map(|it| it.snr_db.into())),
                evm_db: median(heard().map(|it| it.measured.evm_db.into())),
            });
        }
        all.extend(arrivals.into_iter().flatten());
    }
    measured.late_in_good_time = link.sender().counters().late_bursts.get() - late_before;
    measured.cfo_hz = median(all.iter().map(|it| it.measured.cfo_hz.into()));
    if link.shares_clock() {
        let delays = all.iter().map(|it| it.delay as f64 * link.micros(1));
        measured.delay_us = median(delays);
    } else {
        let mut delays = Vec::new();
        for _ in 0..FRAMES {
            let probe = Probe {
                rate: Rate::Mbps6,
                len: 100,
                gap: 0,
            };
            delays.extend(
                link.send(&[probe])?
                    .into_iter()
                    .flatten()
                    .map(|it| it.delay),
            );
        }
        measured.delay_us = median(delays.into_iter().map(|it| it as f64 * link.micros(1)));
    }
    measured.is_delay_exact = link.shares_clock();
    let levels = link.receiver.levels();
    measured.edge_loss_db = median(
        levels
            .and_then(|it| it.edge_loss_db)
            .map(f64::from)
            .into_iter(),
    );
    measured.levels = levels.map(Into::into);
    Ok(())
}

/// Sends frames as a station does in a TXOP, and frames with no gap at all.
pub(super) fn close_frames(link: &mut Link<'_>, measured: &mut Measurements) -> Result<()> {
    let probes = [SIFS, 1].map(|gap| {
        [Probe {
            rate: Rate::Mbps6,
            len: 100,
            gap,
        }; 8]
    });
    let before = link.sender().counters().late_bursts.get();
    let arrivals = link.send(probes.as_flattened())?;
    await_reports(link)?;
    measured.close_frames = Some([arrivals.len(), intact(&arrivals).count()]);
    measured.close_frames_refused = link.sender().counters().late_bursts.get() - before;
    Ok(())
}

/// Sends the longest frame when its time has just passed. Nothing of it should be heard.
pub(super) fn late_bursts(link: &mut Link<'_>, measured: &mut Measurements) -> Result<()> {
    if !link.sender().info().has_clock {
        return Ok(());
    }
    let (before, mut heard) = (link.sender().counters().late_bursts.get(), 0);
    for _ in 0..LATE_BURSTS {
        link.send_after(
            -1000,
            &[Probe {
                rate: Rate::Mbps6,
                len: 4095,
                gap: 0,
            }],
        )?;
        await_reports(link)?;
        heard += link.busy;
    }
    let counted = link.sender().counters().late_bursts.get() - before;
    measured.late_bursts = Some([LATE_BURSTS, counted]);
    measured.late_heard_us = link.micros(heard / LATE_BURSTS).round();
    Ok(())
}

/// Sends nothing for a while, in which no underflow can occur.
pub(super) fn idleness(link: &mut Link<'_>, measured: &mut Measurements) -> Result<()> {
    let probe = [Probe {
        rate: Rate::Mbps6,
        len: 14,
        gap: 0,
    }];
    let before = link.sender().counters().underflows.get();
    link.listen((link.bandwidth().sample_rate_hz() / 4.0) as u64)?;
    // The radio's reports are read while a burst is under way.
    link.send(&probe)?;
    await_reports(link)?;
    measured.idle_underflows = link.sender().counters().underflows.get() - before;
    Ok(())
}

/// Finds what a half-duplex radio misses at each burst, from what the other radio hears meanwhile.
pub(super) fn deafness(link: &mut Link<'_>, measured: &mut Measurements) -> Result<()> {
    if link.sender().info().is_full_duplex {
        return Ok(());
    }
    let block = link.sender().info().block_len as u64;
    let missed = |link: &mut Link<'_>| -> Result<i64> {
        link.listen(12 * block)?;
        let heard = link.sender().counters().samples_received.get();
        Ok(link.receiver.position() as i64 - heard as i64)
    };
    let before = missed(link)?;
    for _ in 0..TURNS {
        link.send(&[Probe {
            rate: Rate::Mbps6,
            len: 1500,
            gap: 0,
        }])?;
    }
    let each = (missed(link)? - before).max(0) as u64 / TURNS;
    measured.deaf_ms = Some((link.micros(each) / 100.0).round() / 10.0);
    measured.deaf_blocks = each as f64 / block as f64;
    Ok(())
}

fn await_reports(link: &mut Link<'_>) -> Result<()> {
    link.listen(100_000)?;
    thread::sleep(REPORT_TIME);
    link.listen(1)
}
