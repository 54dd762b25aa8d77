//! Runs the receiver over a stretch of the channel and collects what it finds.

use std::ops::Range;

use softmesh_mac::wire::fcs;
use softmesh_phy::{Bandwidth, LossCause, Rate, Receiver, ReceiverConfig, RxEvent, Sample};
use softmesh_radio::Heard;

/// A decoded frame. Positions count the channel's samples.
pub(crate) struct Frame {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) rate: Rate,
    pub(super) fcs_ok: bool,
    pub(super) snr_db: f32,
    pub(super) cfo_hz: f32,
    pub(super) clock_offset_ppm: f32,
    pub(super) evm_db: f32,
    pub(super) power_dbfs: f32,
    psdu: Range<usize>,
    csi: Range<usize>,
    points: Range<usize>,
}

impl Frame {
    /// A frame from a radio, whose bytes are in no [`Batch`].
    pub(crate) fn live(heard: &Heard, fcs_ok: bool) -> Self {
        Self {
            start: heard.start,
            end: heard.end,
            rate: heard.rate,
            fcs_ok,
            snr_db: heard.snr_db,
            cfo_hz: heard.cfo_hz,
            clock_offset_ppm: heard.clock_offset_ppm,
            evm_db: heard.evm_db,
            power_dbfs: heard.power_dbfs,
            psdu: 0..0,
            csi: 0..0,
            points: 0..0,
        }
    }
}

/// What was found in some samples. Cleared and used again, it allocates nothing.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) frames: Vec<Frame>,
    /// Where frames started that gave no PSDU.
    pub(super) losses: Vec<(u64, LossCause)>,
    /// How far the receiver has come.
    pub(super) reached: u64,
    psdus: Vec<u8>,
    gains: Vec<Sample>,
    points: Vec<Sample>,
}

impl Batch {
    pub(super) fn psdu(&self, frame: &Frame) -> &[u8] {
        &self.psdus[frame.psdu.clone()]
    }

    /// The channel's gains, or nothing if they were not kept.
    pub(super) fn csi(&self, frame: &Frame) -> &[Sample] {
        &self.gains[frame.csi.clone()]
    }

    /// Equalised points, or nothing if they were not kept.
    pub(super) fn points(&self, frame: &Frame) -> &[Sample] {
        &self.points[frame.points.clone()]
    }

    pub(super) fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.losses.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.frames.clear();
        self.losses.clear();
        self.psdus.clear();
        self.gains.clear();
        self.points.clear();
    }

    fn collect(&mut self, event: RxEvent<'_>, starts: &Range<u64>, keeps: Keeps) {
        match event {
            RxEvent::Frame(frame) if starts.contains(&frame.start) => {
                let csi: &[Sample] = if keeps.csi { frame.csi } else { &[] };
                let first_point = self.points.len();
                if keeps.points {
                    self.points.extend(frame.constellation.points());
                }
                self.frames.push(Frame {
                    start: frame.start,
                    end: frame.end,
                    rate: frame.rate,
                    fcs_ok: fcs::strip(frame.psdu).is_some(),
                    snr_db: frame.snr_db,
                    cfo_hz: frame.cfo_hz,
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
#[derive(Clone, Copy)]
struct Keeps {
    csi: bool,
    points: bool,
}

/// Finds the frames that start in a range, just as a receiver that heard everything would.
pub(super) struct Scanner {
    receiver: Receiver,
    starts: Range<u64>,
    keeps: Keeps,
}

impl Scanner {
    /// The sample from which a scanner must hear the channel to find frames from `start` on.
    pub(super) fn lead_in(start: u64) -> u64 {
        start.saturating_sub(Receiver::HISTORY)
    }

    pub(super) fn new(bandwidth: Bandwidth, starts: Range<u64>, keeps_csi: bool) -> Self {
        let mut config = ReceiverConfig::default();
        config.bandwidth = bandwidth;
        let mut receiver = Receiver::new(config);
        if let first @ 1.. = Self::lead_in(starts.start) {
            receiver.skip(first, &mut |_| {});
        }
        Self {
            receiver,
            starts,
            keeps: Keeps {
                csi: keeps_csi,
                points: false,
            },
        }
    }

    /// Keeps the channel and the constellation of each frame.
    pub(super) fn keep_all(&mut self) {
        self.keeps = Keeps {
            csi: true,
            points: true,
        };
    }

    /// Whether every frame of the range has been found.
    pub(super) fn is_done(&self) -> bool {
        self.receiver.pending_from() >= self.starts.end
    }

    pub(super) fn push(&mut self, samples: &[Sample], batch: &mut Batch) {
        let mut collect = |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps);
        self.receiver.push(samples, &mut collect);
        batch.reached = self.receiver.position();
    }

    /// Takes note that the input has ended.
    pub(super) fn finish(&mut self, batch: &mut Batch) {
        let mut collect = |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps);
        self.receiver.finish(&mut collect);
    }
}
