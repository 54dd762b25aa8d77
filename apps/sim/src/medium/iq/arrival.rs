//! A transmission as it reaches one antenna.

use std::sync::Arc;

use softmesh_phy::Sample;
use softmesh_phy::impairment::ChannelStream;

use crate::air::{Echoes, adjacent};

pub(super) struct Arrival {
    pub(super) start: u64,
    /// When a receiver will have reported its end. It is one time for all hearers near the sender.
    pub(super) due: u64,
    pub(super) samples: Arc<Vec<Sample>>,
    pub(super) gain: Sample,
    /// What is still to be done to `samples`, on whichever thread first needs them.
    pub(super) distortion: Option<Box<Distortion>>,
}

pub(super) struct Distortion {
    /// Rayleigh taps belong to the link and outlive the frame, so they are not part of `stream`.
    pub(super) echoes: Echoes,
    pub(super) seed: u64,
    pub(super) quarters: i8,
    pub(super) stream: ChannelStream,
    /// How much longer the stream's own taps make the frame.
    pub(super) tail: usize,
}

impl Arrival {
    pub(super) fn end(&self) -> u64 {
        self.due.max(self.start + self.samples.len() as u64)
    }

    pub(super) fn distort(&mut self) {
        let Some(mut distortion) = self.distortion.take() else {
            return;
        };
        let mut input = Vec::with_capacity(self.samples.len() + 256);
        input.extend_from_slice(&self.samples);
        (distortion.echoes).apply(distortion.seed, self.start, &mut input);
        if distortion.quarters != 0 {
            adjacent::retune(&mut input, distortion.quarters);
        }
        input.resize(input.len() + distortion.tail, Sample::ZERO);
        let mut output = Vec::with_capacity(input.len() + input.len() / 1000);
        distortion.stream.process(&input, &mut output);
        distortion.stream.finish(&mut output);
        self.samples = Arc::new(output);
    }

    /// Adds its part to `sums`, which start at sample `first`.
    pub(super) fn add_to(&self, first: u64, sums: &mut [Sample]) {
        let sums = sums.get_mut(self.start.saturating_sub(first) as usize..);
        let samples = (self.samples).get(first.saturating_sub(self.start) as usize..);
        for (sum, sample) in (sums.unwrap_or_default().iter_mut()).zip(samples.unwrap_or_default())
        {
            *sum += sample * self.gain;
        }
    }
}
