//! Runs the receiver over a stretch of the channel and collects what it finds.

use std::ops::Range;

use softmesh_mac::wire::fcs;
use softmesh_phy::{LossCause, Rate, Receiver, ReceiverConfig, RxEvent, RxPpdu, Sample};

use crate::plan::standard_width;

/// A decoded frame. Positions count the channel's samples.
#[derive(Clone, Debug)]
pub struct Frame {
    /// Its index among the plan's channels.
    pub channel: usize,
    /// Where the preamble starts.
    pub start: u64,
    /// Where the last symbol ends.
    pub end: u64,
    /// The rate of the PSDU.
    pub rate: Rate,
    /// Whether the FCS is right.
    pub fcs_ok: bool,
    /// The frame's power over the noise in the channel's width.
    pub snr_db: f32,
    /// The carrier frequency offset.
    pub cfo_hz: f32,
    /// The offset of the sender's sample clock.
    pub clock_offset_ppm: f32,
    /// The error vector magnitude.
    pub evm_db: f32,
    /// The power, relative to full scale.
    pub power_dbfs: f32,
    psdu: Range<usize>,
    csi: Range<usize>,
    points: Range<usize>,
}

impl Frame {
    /// A frame from a radio, whose bytes are in no [`Batch`].
    pub fn live(heard: &RxPpdu<u64, &[u8]>) -> Self {
        let measured = heard.vector.measurements.unwrap_or_default();
        Self {
            channel: 0,
            start: heard.start,
            end: heard.end,
            rate: heard.vector.tx.mcs.reference_rate(),
            fcs_ok: fcs::strip(heard.psdu).is_some(),
            snr_db: heard.vector.snr_db,
            cfo_hz: measured.cfo_hz,
            clock_offset_ppm: measured.clock_offset_ppm,
            evm_db: measured.evm_db,
            power_dbfs: measured.power_dbfs,
            psdu: 0..0,
            csi: 0..0,
            points: 0..0,
        }
    }
}

/// What was found in some samples. Cleared and used again, it allocates nothing.
#[derive(Default)]
pub struct Batch {
    /// In order of arrival.
    pub frames: Vec<Frame>,
    /// Where frames started that gave no PSDU.
    pub losses: Vec<(u64, LossCause)>,
    /// How far the receiver has come.
    pub reached: u64,
    psdus: Vec<u8>,
    gains: Vec<Sample>,
    points: Vec<Sample>,
}

impl Batch {
    /// A frame's bytes, with the FCS.
    pub fn psdu(&self, frame: &Frame) -> &[u8] {
        &self.psdus[frame.psdu.clone()]
    }

    /// The channel's gains, or nothing if they were not kept.
    pub fn csi(&self, frame: &Frame) -> &[Sample] {
        &self.gains[frame.csi.clone()]
    }

    /// Equalised points, or nothing if they were not kept.
    pub fn points(&self, frame: &Frame) -> &[Sample] {
        &self.points[frame.points.clone()]
    }

    /// Whether it has neither frames nor losses.
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.losses.is_empty()
    }

    /// Forgets what was found, and keeps the memory.
    pub fn clear(&mut self) {
        self.frames.clear();
        self.losses.clear();
        self.psdus.clear();
        self.gains.clear();
        self.points.clear();
    }

    /// Adds a frame from another batch, without its points.
    pub(super) fn push(&mut self, frame: &Frame, channel: usize, psdu: &[u8], csi: &[Sample]) {
        self.frames.push(Frame {
            channel,
            psdu: append(&mut self.psdus, psdu),
            csi: append(&mut self.gains, csi),
            points: 0..0,
            ..*frame
        });
    }

    fn collect(&mut self, event: RxEvent<'_>, starts: &Range<u64>, keeps: Keeps, speed: f32) {
        match event {
            RxEvent::Frame(frame) if starts.contains(&frame.start) => {
                let csi: &[Sample] = if keeps.csi { frame.csi } else { &[] };
                let first_point = self.points.len();
                if keeps.points {
                    self.points.extend(frame.constellation.points());
                }
                self.frames.push(Frame {
                    channel: 0,
                    start: frame.start,
                    end: frame.end,
                    rate: frame.rate,
                    fcs_ok: fcs::strip(frame.psdu).is_some(),
                    snr_db: frame.snr_db,
                    cfo_hz: frame.cfo_hz * speed,
                    clock_offset_ppm: frame.clock_offset_ppm,
                    evm_db: frame.evm_db,
                    power_dbfs: frame.power_dbfs,
                    psdu: append(&mut self.psdus, frame.psdu),
                    csi: append(&mut self.gains, csi),
                    points: first_point..self.points.len(),
                });
            }
            RxEvent::Lost { start, cause, .. } if starts.contains(&start) => {
                self.losses.push((start, cause));
            }
            _ => {}
        }
    }
}

fn append<T: Copy>(store: &mut Vec<T>, items: &[T]) -> Range<usize> {
    store.extend_from_slice(items);
    store.len() - items.len()..store.len()
}

/// What is kept of a frame beside its bytes and figures.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Keeps {
    /// The channel's gain on each subcarrier.
    pub csi: bool,
    /// The equalised constellation.
    pub points: bool,
}

/// Finds the frames that start in a range, just as a receiver that heard everything would.
pub struct Scanner {
    receiver: Receiver,
    starts: Range<u64>,
    keeps: Keeps,
    /// The clock over the one that the receiver takes it to be.
    speed: f32,
}

impl Scanner {
    /// The sample from which a scanner must hear the channel to find frames from `start` on.
    pub(super) fn lead_in(start: u64) -> u64 {
        start.saturating_sub(Receiver::HISTORY)
    }

    /// A scanner for the frames whose preambles lie in `starts`. It must be given the channel from
    /// [`Receiver::HISTORY`] samples before that range, or from the first sample.
    pub fn new(clock_hz: f64, starts: Range<u64>, keeps: Keeps) -> Self {
        let mut config = ReceiverConfig::default();
        config.bandwidth = standard_width(clock_hz);
        let mut receiver = Receiver::new(config);
        if let first @ 1.. = Self::lead_in(starts.start) {
            receiver.skip(first, &mut |_| {});
        }
        Self {
            receiver,
            starts,
            keeps,
            speed: (clock_hz / config.bandwidth.sample_rate_hz()) as f32,
        }
    }

    /// Every frame that starts before this has been found.
    pub(super) fn settled(&self) -> u64 {
        self.receiver.pending_from()
    }

    /// Whether every frame of the range has been found.
    pub(super) fn is_done(&self) -> bool {
        self.settled() >= self.starts.end
    }

    /// Takes the next samples, and adds to `batch` the frames that they end.
    pub fn push(&mut self, samples: &[Sample], batch: &mut Batch) {
        let mut collect =
            |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps, self.speed);
        self.receiver.push(samples, &mut collect);
        batch.reached = self.receiver.position();
    }

    /// Takes note that the input has ended.
    pub fn finish(&mut self, batch: &mut Batch) {
        let mut collect =
            |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps, self.speed);
        self.receiver.finish(&mut collect);
    }
}
