//! Numbers that lie at even distances, and samples from one run of I and another of Q.

use std::io::{self, Read};

use crate::iq::SampleFormat;
use crate::iq::input::Input;

/// The most bytes that are read at a time, unless two values lie further apart.
const BLOCK_BYTES: u64 = 64 << 10;

pub(super) struct Values {
    input: Input,
    format: SampleFormat,
    /// What stands for 1.
    full_scale: f64,
    offset: u64,
    step_bytes: u64,
    pub(super) count: u64,
    block: Vec<u8>,
}

impl Values {
    pub(super) fn new(
        input: Input,
        offset: u64,
        count: u64,
        format: SampleFormat,
        full_scale: f64,
    ) -> Self {
        Self {
            input,
            format,
            full_scale,
            offset,
            step_bytes: format.component.bytes() as u64,
            count,
            block: Vec::new(),
        }
    }

    /// `count` of the values: number `first`, and each `step` further on.
    pub(super) fn part(self, first: u64, step: u64, count: u64) -> Self {
        Self {
            offset: (self.offset).saturating_add(first.saturating_mul(self.step_bytes)),
            step_bytes: self.step_bytes.saturating_mul(step),
            count: count.min(self.count.saturating_sub(first).div_ceil(step)),
            ..self
        }
    }

    /// Up to `most` of the first values, unscaled.
    pub(super) fn first(mut self, most: u64) -> Vec<f64> {
        let len = self.count.min(most) * self.step_bytes;
        let bytes = self
            .input
            .peek(self.offset, len as usize)
            .unwrap_or_default();
        let numbers = bytes.chunks(self.step_bytes as usize);
        numbers.map_while(|it| self.format.number(it)).collect()
    }

    /// The next values, of which there are `most` unless they end.
    fn read(&mut self, most: u64) -> io::Result<impl Iterator<Item = f32>> {
        let count = self.count.min(most);
        let len = (count.checked_sub(1)).map_or(0, |gaps| {
            gaps * self.step_bytes + self.format.component.bytes() as u64
        });
        self.block.resize(len as usize, 0);
        let filled = (self.input).read_at_least(self.offset, &mut self.block, usize::MAX)?;
        self.offset = (self.offset).saturating_add(count.saturating_mul(self.step_bytes));
        self.count -= count;
        let (format, scale) = (self.format, self.full_scale.recip());
        let numbers = self.block[..filled].chunks(self.step_bytes as usize);
        Ok(numbers.map_while(move |bytes| Some((format.number(bytes)? * scale) as f32)))
    }
}

/// The samples as cf32, and how many bytes that should be.
pub(super) fn interleave(i: Values, q: Values) -> (Input, u64) {
    let len = i.count.min(q.count).saturating_mul(8);
    let ready = io::Cursor::default();
    (Input::from_reader(Interleaved { i, q, ready }), len)
}

struct Interleaved {
    i: Values,
    q: Values,
    ready: io::Cursor<Vec<u8>>,
}

impl Read for Interleaved {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if self.ready.position() == self.ready.get_ref().len() as u64 {
            let most = (BLOCK_BYTES / self.i.step_bytes.max(self.q.step_bytes)).max(1);
            self.ready.set_position(0);
            let ready = self.ready.get_mut();
            ready.clear();
            for (i, q) in self.i.read(most)?.zip(self.q.read(most)?) {
                ready.extend_from_slice([i.to_le_bytes(), q.to_le_bytes()].as_flattened());
            }
        }
        self.ready.read(bytes)
    }
}
