//! What a radio sends, by its own clock.

use std::collections::VecDeque;

use softmesh_phy::Sample;

#[derive(Default)]
pub(crate) struct Timeline {
    /// Runs of samples with their starts, in order and apart.
    runs: VecDeque<(i64, Vec<Sample>)>,
    /// What a player repeats.
    looped: Vec<Sample>,
}

impl Timeline {
    pub(crate) fn looping(looped: Vec<Sample>) -> Self {
        Self {
            runs: VecDeque::new(),
            looped,
        }
    }

    /// `start` must not be before the end of the previous run.
    pub(crate) fn add(&mut self, start: i64, samples: Vec<Sample>) {
        self.runs.push_back((start, samples));
    }

    /// How many samples are kept.
    pub(crate) fn held(&self) -> usize {
        self.runs.iter().map(|(_, samples)| samples.len()).sum()
    }

    pub(crate) fn cancel_from(&mut self, position: i64) {
        self.runs.retain_mut(|(start, samples)| {
            samples.truncate((position - *start).max(0) as usize);
            !samples.is_empty()
        });
    }

    pub(crate) fn forget_before(&mut self, position: i64) {
        let is_over = |(start, samples): &&(i64, Vec<_>)| start + (samples.len() as i64) < position;
        let over = self.runs.iter().take_while(is_over).count();
        self.runs.drain(..over);
    }

    /// Puts the `len` samples from `from` on in `out`, unless nothing is sent then.
    pub(crate) fn read(&self, from: i64, len: usize, out: &mut Vec<Sample>) -> bool {
        out.clear();
        while !self.looped.is_empty() && out.len() < len {
            let offset = (from + out.len() as i64).rem_euclid(self.looped.len() as i64);
            let rest = &self.looped[offset as usize..];
            out.extend_from_slice(&rest[..rest.len().min(len - out.len())]);
        }
        let to = from + len as i64;
        for (start, samples) in self.runs.iter().take_while(|(start, _)| *start < to) {
            let (first, last) = (from.max(*start), to.min(start + samples.len() as i64));
            if first < last {
                out.resize(len, Sample::ZERO);
                out[(first - from) as usize..(last - from) as usize]
                    .copy_from_slice(&samples[(first - start) as usize..(last - start) as usize]);
            }
        }
        !out.is_empty()
    }
}
