//! The delay of the live pipeline, on a radio in memory that keeps real time.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use softmesh_mac::MacAddress;
use softmesh_mac::wire::{ControlFrame, ControlKind, fcs};
use softmesh_phy::{Bandwidth, Indication, Rate, Sample, TxRequest, TxVector};
use softmesh_radio::{
    Block, Counters, Error, Pipeline, PipelineConfig, Radio, RadioInfo, Sink, Source,
};

use crate::Context;
use crate::table::{Column, Table};
use crate::traffic::{SAMPLE_RATE_HZ, STRONG_SNR_DB, Traffic, ofdm, white_noise};

const CASES: [(Rate, usize); 4] = [
    (Rate::Mbps6, 1500),
    (Rate::Mbps24, 1500),
    (Rate::Mbps54, 1500),
    (Rate::Mbps54, 100),
];
/// About what one USB packet of a USRP holds.
const BLOCK_SAMPLES: usize = 2000;
/// From the start of one frame to that of the next: 2.5 ms, and a little so that frames end at
/// every place in a block.
const PERIOD_SAMPLES: usize = 50_125;
const DISTINCT_FRAMES: usize = 16;
const FRAMES: usize = 600;
const SIFS_SAMPLES: u64 = 320;

pub(crate) fn measure(cx: &Context<'_>) -> Result<Vec<Table>> {
    let (frames, mut runs) = (cx.scaled(FRAMES), Vec::new());
    for (rate, bytes) in CASES {
        runs.push(answer(recording(rate, bytes, cx.options.seed)?, frames)?);
        cx.finish_one_of(CASES.len());
    }
    let method = "Microseconds from the read that brings a frame's last sample to the write of its \
                  modulated ACK, through the threads that a node uses. The samples come from memory \
                  at 20 MS/s, 2,000 at a time. A radio and its driver add their own delay, which \
                  `softmesh calibrate` measures. Delays above 10,000 count as that.";
    let column = |figure: fn(&Counters) -> u64| runs.iter().map(move |it| figure(it) as f64);
    let percentile = |percent| {
        let delays = runs
            .iter()
            .map(move |it| it.answer_delays.percentile_us(percent));
        delays.map(|us| us.map_or(f64::NAN, |us| us as f64))
    };
    let table = Table::new("latency", "Pipeline latency", method.to_owned())
        .with(
            Column("rate_mbps", "Mb/s", 0),
            CASES.map(|it| it.0.mbps().into()),
        )
        .with(Column("bytes", "bytes", 0), CASES.map(|it| it.1 as f64))
        .with(Column("frames", "frames", 0), CASES.map(|_| frames as f64))
        .with(
            Column("answered", "answered", 0),
            column(|it| it.answer_delays.count()),
        )
        .with(Column("p50_us", "median", 0), percentile(50))
        .with(Column("p90_us", "90 %", 0), percentile(90))
        .with(Column("p99_us", "99 %", 0), percentile(99))
        .with(Column("max_us", "longest", 0), percentile(100))
        .with(
            Column("samples_dropped", "samples dropped", 0),
            column(|it| it.samples_dropped.get()),
        );
    Ok(vec![table])
}

/// Frames at even distances, in noise.
fn recording(rate: Rate, bytes: usize, seed: u64) -> Result<Vec<Sample>> {
    let mut air = Traffic::bulk(None, DISTINCT_FRAMES * PERIOD_SAMPLES, seed)?.samples;
    for (period, index) in air.chunks_mut(PERIOD_SAMPLES).zip(0..) {
        let frame = Traffic::new(
            ofdm(rate),
            bytes,
            1,
            &white_noise(STRONG_SNR_DB),
            seed ^ index,
        )?;
        period[..frame.samples.len()].copy_from_slice(&frame.samples);
    }
    Ok(air)
}

/// Acknowledges each of `frames` intact frames at once.
fn answer(air: Vec<Sample>, frames: usize) -> Result<Arc<Counters>> {
    let end = frames * PERIOD_SAMPLES;
    let radio = Radio {
        info: RadioInfo {
            name: "memory".to_owned(),
            bandwidth: Bandwidth::Mhz20,
            has_clock: true,
            is_full_duplex: true,
            block_len: BLOCK_SAMPLES,
            settings: Vec::new(),
        },
        source: Box::new(Player {
            air,
            unplayed: 0..end,
            started: None,
        }),
        sink: Some(Box::new(DummyLoad)),
        counters: Arc::default(),
    };
    let ack = ControlFrame {
        duration_us: 0,
        receiver: MacAddress::local(1),
        kind: ControlKind::Ack,
    };
    let (ack, mut psdu) = (ack.to_psdu(), Vec::new());
    let mut pipeline = Pipeline::start(radio, PipelineConfig::default())?;
    let mut is_over = false;
    while !is_over {
        thread::park_timeout(Duration::from_millis(10));
        // The last samples never arrive if they were dropped.
        let dropped = pipeline.counters().samples_dropped.get();
        is_over = pipeline.position() + dropped >= end as u64 || pipeline.has_failed();
        while let Some((indication, read_at)) = pipeline.poll(&mut psdu) {
            if let Indication::Received(ppdu) = indication
                && fcs::strip(ppdu.psdu).is_some()
            {
                let rate = ppdu.vector.tx.mcs.reference_rate().min(Rate::Mbps24);
                let vector = TxVector::new(rate, Bandwidth::Mhz20);
                let request = TxRequest::new(ppdu.end + SIFS_SAMPLES, vector, &ack[..]);
                pipeline.send(request, Some(read_at));
            }
        }
    }
    pipeline.stop()?;
    Ok(pipeline.counters().clone())
}

/// Plays a recording in a loop, and hands over each block once its last sample is due.
struct Player {
    air: Vec<Sample>,
    unplayed: std::ops::Range<usize>,
    started: Option<Instant>,
}

impl Source for Player {
    fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
        if self.unplayed.is_empty() {
            thread::sleep(Duration::from_millis(1));
            return Ok(None);
        }
        let position = self.unplayed.start;
        let samples = &self.air[position % self.air.len()..][..BLOCK_SAMPLES];
        self.unplayed.start += BLOCK_SAMPLES;
        let due = Duration::from_secs_f64(self.unplayed.start as f64 / SAMPLE_RATE_HZ);
        let started = self.started.get_or_insert_with(Instant::now);
        thread::sleep(due.saturating_sub(started.elapsed()));
        Ok(Some(Block {
            samples,
            position: Some(position as u64),
            follows_loss: false,
        }))
    }
}

const _: () = assert!((DISTINCT_FRAMES * PERIOD_SAMPLES).is_multiple_of(BLOCK_SAMPLES));

/// An antenna that swallows what it is given.
struct DummyLoad;

impl Sink for DummyLoad {
    fn write(&mut self, _: &[Sample], _: Option<u64>) -> Result<(), Error> {
        Ok(())
    }

    fn end_burst(&mut self, _: &[Sample], _: Option<u64>) -> Result<u64, Error> {
        Ok(0)
    }

    fn poll_status(&mut self) -> bool {
        false
    }

    fn drain(&mut self) -> Result<(), Error> {
        Ok(())
    }

    fn tune(&mut self, _: f64) -> Result<(), Error> {
        Ok(())
    }
}
