//! Runs the receiver over a stretch of the channel and collects what it finds.

use std::ops::Range;

use softmesh_phy::{
    Bandwidth, LossCause, Receiver, ReceiverConfig, RxEvent, RxPpdu, Sample, TxVector,
};

use crate::pcap::Subframe;
use crate::plan::Plan;

const CSI_LEN: usize = 52;

/// A decoded MPDU. Those of an A-MPDU share their times and measurements. Positions count the channel's samples.
#[derive(Clone, Debug)]
pub struct Frame {
    /// Its index among the plan's channels.
    pub channel: usize,
    /// Where the preamble starts.
    pub start: u64,
    /// Where the last symbol ends.
    pub end: u64,
    /// How it was sent.
    pub tx: TxVector,
    /// Its place in an A-MPDU.
    pub subframe: Option<Subframe>,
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
    /// The 52 gains, then any matrix.
    csi: Range<usize>,
    points: Range<usize>,
}

impl Frame {
    /// The MPDUs of a PPDU, each with its bytes. They are in no [`Batch`].
    pub fn all_in<'a>(
        heard: &RxPpdu<u64, &'a [u8]>,
    ) -> impl Iterator<Item = (Self, &'a [u8])> + use<'a> {
        let (heard, measured) = (*heard, heard.vector.measurements.unwrap_or_default());
        Subframe::split(heard.vector.tx, heard.psdu).map(move |(mpdu, subframe)| {
            let frame = Self {
                channel: 0,
                start: heard.start,
                end: heard.end,
                tx: heard.vector.tx,
                subframe,
                fcs_ok: mpdu.fcs_ok,
                snr_db: heard.vector.snr_db,
                cfo_hz: measured.cfo_hz,
                clock_offset_ppm: measured.clock_offset_ppm,
                evm_db: measured.evm_db,
                power_dbfs: measured.power_dbfs,
                psdu: 0..0,
                csi: 0..0,
                points: 0..0,
            };
            (frame, mpdu.bytes)
        })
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
        self.all_gains(frame).get(..CSI_LEN).unwrap_or_default()
    }

    /// For 802.11n and ac, the gains by antenna, space-time stream and subcarrier, if they were kept.
    pub fn csi_matrix(&self, frame: &Frame) -> &[Sample] {
        self.all_gains(frame).get(CSI_LEN..).unwrap_or_default()
    }

    pub(super) fn all_gains(&self, frame: &Frame) -> &[Sample] {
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
                let (first_gain, first_point) = (self.gains.len(), self.points.len());
                if keeps.csi {
                    self.gains
                        .extend(frame.csi.iter().chain(frame.csi_matrix.gains));
                }
                if keeps.points {
                    self.points.extend(frame.constellation.points());
                }
                let ppdu = RxPpdu::new(frame.start, frame.end, frame.vector(), frame.psdu);
                for (mpdu, bytes) in Frame::all_in(&ppdu) {
                    self.frames.push(Frame {
                        cfo_hz: frame.cfo_hz * speed,
                        psdu: append(&mut self.psdus, bytes),
                        csi: first_gain..self.gains.len(),
                        points: first_point..self.points.len(),
                        ..mpdu
                    });
                }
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
    /// How far back the receiver's memory reaches, in the channel's samples.
    pub(super) fn history(plan: &Plan) -> u64 {
        Receiver::HISTORY << u8::from(plan.bandwidth() == Bandwidth::Mhz40)
    }

    /// A scanner for the frames whose preambles lie in `starts`, with one or two `antennas`. It must
    /// be given the channel from [`Receiver::HISTORY`] before that range, or from the first sample.
    pub fn new(plan: &Plan, antennas: usize, starts: Range<u64>, keeps: Keeps) -> Self {
        let mut config = ReceiverConfig::default();
        (config.bandwidth, config.antennas) = (plan.bandwidth(), antennas);
        config.hears_dsss = plan.speed() == 1.0;
        let mut receiver = Receiver::new(config);
        if let first @ 1.. = starts.start.saturating_sub(Self::history(plan)) {
            receiver.skip(first, &mut |_| {});
        }
        Self {
            receiver,
            starts,
            keeps,
            speed: plan.speed() as f32,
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
        self.push_pair([samples; 2], batch);
    }

    /// The same for two antennas.
    pub fn push_pair(&mut self, samples: [&[Sample]; 2], batch: &mut Batch) {
        let mut collect =
            |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps, self.speed);
        self.receiver.push_pair(samples, &mut collect);
        batch.reached = self.receiver.position();
    }

    /// Takes note that the input has ended.
    pub fn finish(&mut self, batch: &mut Batch) {
        let mut collect =
            |event: RxEvent<'_>| batch.collect(event, &self.starts, self.keeps, self.speed);
        self.receiver.finish(&mut collect);
    }
}
