//! Binary samples, wherever a container has put them.

use std::sync::Arc;

use super::error::invalid;
use super::format::Component;
use super::input::Input;
use super::{Problem, SampleFormat, wav};
use crate::{Sample, simd};

/// The most bytes that are converted at a time: they stay in the cache.
const SCRATCH_BYTES: usize = 64 << 10;
/// The most streams that may be interleaved: one sample of each fits the scratch buffer.
const MAX_STREAMS: usize = 4096;

/// From sample `start` on, `skipped_bytes` of headers lie before the samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub(super) start: u64,
    pub(super) skipped_bytes: u64,
}

/// Where the samples end.
#[derive(Clone, Copy, Debug)]
pub(super) enum End {
    /// This many bytes before the end of the input.
    BeforeTrailer(u64),
    /// At this byte, says the header.
    At(u64),
    /// At this byte if a WAV chunk or nothing follows, else at the end of the input.
    AtChunk(u64),
    /// At this byte of samples that were converted from the file's own values.
    Converted(u64),
}

/// Where the samples are.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    /// In order; the first starts at sample 0.
    pub(super) extents: Arc<[Extent]>,
    pub(super) end: End,
    /// How many streams are interleaved, and which of them to read.
    pub(super) streams: usize,
    pub(super) stream: usize,
    /// All I values come first, then all Q values.
    pub(super) planar: bool,
}

impl Layout {
    /// One stream of interleaved I and Q after a header.
    pub(super) fn after(header_bytes: u64, end: End) -> Self {
        let extent = Extent {
            start: 0,
            skipped_bytes: header_bytes,
        };
        Self {
            extents: Arc::new([extent]),
            end,
            streams: 1,
            stream: 0,
            planar: false,
        }
    }

    /// Takes note that the input should be `len` bytes long, so that a shorter one is noticed.
    pub(super) fn expect_len(&mut self, len: u64) {
        if let End::BeforeTrailer(bytes) = self.end {
            self.end = End::At(len.saturating_sub(bytes));
        }
    }

    /// Whether `input` is known to end before its header says.
    pub(super) fn is_cut_in(&self, input: &Input) -> bool {
        matches!((self.end, input.len()), (End::At(end), Some(len)) if len < end)
    }

    pub(super) fn is_converted(&self) -> bool {
        matches!(self.end, End::Converted(_))
    }

    /// Nothing but samples.
    pub(super) fn raw() -> Self {
        Self::after(0, End::BeforeTrailer(0))
    }
}

pub(super) struct Binary {
    pub(super) input: Input,
    pub(super) layout: Layout,
    pub(super) format: SampleFormat,
    pub(super) position: u64,
    /// The byte at which a WAV header wrongly ended the samples.
    overrun: Option<u64>,
    scratch: Vec<u8>,
}

impl Binary {
    pub(super) fn new(input: Input, layout: Layout, format: SampleFormat) -> Result<Self, Problem> {
        if !(1..=MAX_STREAMS).contains(&layout.streams) {
            invalid!("it claims {} channels of samples", layout.streams);
        }
        if layout.planar && (!input.is_file() || layout.streams > 1 || layout.extents.len() > 1) {
            invalid!(
                "all I followed by all Q can be read only from a file with one run of samples"
            );
        }
        if layout.planar && format.component == Component::I12 {
            invalid!("packed 12-bit samples keep I and Q together, so all I cannot come first");
        }
        let mut binary = Self {
            input,
            layout,
            format,
            position: 0,
            overrun: None,
            scratch: Vec::new(),
        };
        if binary.input.is_file() {
            binary.settle_end()?;
        }
        Ok(binary)
    }

    /// Bytes from one sample to the next.
    pub(super) fn stride(&self) -> usize {
        self.format.bytes_per_sample() * self.layout.streams
    }

    /// The byte after the last sample, as far as it is known.
    pub(super) fn end_byte(&self) -> Option<u64> {
        let len = self.input.len();
        match self.layout.end {
            End::BeforeTrailer(bytes) => len.map(|len| len.saturating_sub(bytes)),
            End::At(end) | End::AtChunk(end) | End::Converted(end) => {
                Some(len.map_or(end, |len| len.min(end)))
            }
        }
    }

    /// The number of whole samples, and of bytes left over.
    pub(super) fn size(&self) -> Option<(u64, u64)> {
        let (end, stride) = (self.end_byte()?, self.stride() as u64);
        let extents = &self.layout.extents;
        let present = extents.partition_point(|extent| self.byte_of(extent, extent.start) <= end);
        let Some(last) = present.checked_sub(1) else {
            return Some((0, 0));
        };
        let bytes = end - extents[last].skipped_bytes;
        Some(match extents.get(present) {
            Some(next) if next.start <= bytes / stride => (next.start, 0),
            _ => (bytes / stride, bytes % stride),
        })
    }

    pub(super) fn read(&mut self, out: &mut [Sample]) -> Result<usize, Problem> {
        let mut samples = self.size().map_or(u64::MAX, |size| size.0);
        if self.position >= samples {
            self.settle_end()?;
            samples = self.size().map_or(u64::MAX, |size| size.0);
        }
        let extents = &self.layout.extents;
        let next = extents.partition_point(|extent| extent.start <= self.position);
        let stop = extents.get(next).map_or(samples, |e| e.start.min(samples));
        let offset = self.byte_of(&extents[next - 1], self.position);
        let count = stop.saturating_sub(self.position).min(out.len() as u64) as usize;

        let stride = self.stride();
        let is_native = self.format == SampleFormat::CF32 && cfg!(target_endian = "little");
        let count = if count == 0 {
            0
        } else if self.layout.planar {
            self.read_planes(&mut out[..count], samples)?
        } else if is_native && self.layout.streams == 1 {
            let bytes = bytemuck::cast_slice_mut(&mut out[..count]);
            self.input.read_units(offset, bytes, stride)?
        } else {
            self.read_converting(offset, &mut out[..count])?
        };
        self.position += count as u64;
        Ok(count)
    }

    /// What is wrong with the end of the samples, once it has been reached.
    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let (Some((samples, spare)), Some(end)) = (self.size(), self.end_byte()) else {
            return warnings;
        };
        if let Some(declared) = self.overrun {
            warnings.push(format!(
                "its header ends the samples at byte {declared}, but they go on; all were read"
            ));
        }
        let last_start = self.layout.extents.last().map_or(0, |extent| extent.start);
        match self.layout.end {
            End::At(declared) | End::AtChunk(declared) if declared > end => warnings.push(format!(
                "it is cut off at byte {end}, after {samples} samples: its header promises \
                 {declared} bytes"
            )),
            End::Converted(declared) if declared > end => warnings.push(format!(
                "it is cut off after {samples} of its {} samples",
                declared / self.stride() as u64
            )),
            _ if last_start > samples => warnings.push(format!(
                "it is cut off at byte {end}, after {samples} samples: its metadata has a capture \
                 at sample {last_start}"
            )),
            _ if spare > 0 => warnings.push(format!(
                "it is cut off in the middle of sample {samples}, at byte {end}: only {spare} of \
                 that sample's {} bytes are there",
                self.stride()
            )),
            _ => {}
        }
        warnings
    }

    fn byte_of(&self, extent: &Extent, sample: u64) -> u64 {
        (sample.saturating_mul(self.stride() as u64)).saturating_add(extent.skipped_bytes)
    }

    /// Looks behind the end that a WAV header gives. Its sizes stop at 4 GiB, and a recorder that
    /// is killed leaves old ones.
    fn settle_end(&mut self) -> Result<(), Problem> {
        let End::AtChunk(end) = self.layout.end else {
            return Ok(());
        };
        // A stream must not lose the start of a sample that straddles the end.
        let spare = self.size().map_or(0, |size| size.1);
        let after = self.input.peek(end - spare, spare as usize + 9)?;
        let after = after.get(spare as usize..).unwrap_or_default();
        let room = self.input.len().map(|len| len.saturating_sub(end));
        self.layout.end = if wav::ends_samples(after, room) {
            End::At(end)
        } else {
            self.overrun = Some(end);
            End::BeforeTrailer(0)
        };
        Ok(())
    }

    fn read_converting(&mut self, offset: u64, out: &mut [Sample]) -> Result<usize, Problem> {
        let (stride, size) = (self.stride(), self.format.bytes_per_sample());
        self.scratch.resize(SCRATCH_BYTES, 0);
        let bytes = &mut self.scratch[..out.len().min(SCRATCH_BYTES / stride) * stride];
        let count = self.input.read_units(offset, bytes, stride)?;
        if self.layout.streams > 1 {
            for index in 0..count {
                let from = index * stride + self.layout.stream * size;
                bytes.copy_within(from..from + size, index * size);
            }
        }
        let values = bytemuck::cast_slice_mut(&mut out[..count]);
        decode(self.format, &mut bytes[..count * size], values);
        Ok(count)
    }

    fn read_planes(&mut self, out: &mut [Sample], samples: u64) -> Result<usize, Problem> {
        let size = self.format.component.bytes();
        let mut values = [[0.0; 2048]; 2];
        let mut count = out.len().min(values[0].len());
        self.scratch.resize(SCRATCH_BYTES, 0);
        for (values, first) in values.iter_mut().zip([0, samples]) {
            let bytes = &mut self.scratch[..count * size];
            let offset = (first + self.position) * size as u64;
            let offset = offset + self.layout.extents[0].skipped_bytes;
            count = self.input.read_at_least(offset, bytes, usize::MAX)? / size;
            decode(self.format, bytes, values);
        }
        for (index, sample) in out[..count].iter_mut().enumerate() {
            *sample = Sample::new(values[0][index], values[1][index]);
        }
        Ok(count)
    }
}

/// Converts `bytes`, which it may reorder, to values with a full scale of 1.
fn decode(format: SampleFormat, bytes: &mut [u8], values: &mut [f32]) {
    const STEP_16: f32 = 1.0 / 32_768.0;
    const STEP_32: f32 = STEP_16 / 65_536.0;
    let from_i32 = |bytes| i32::from_le_bytes(bytes) as f32 * STEP_32;
    let from_i16 = |bytes| f32::from(i16::from_le_bytes(bytes));
    simd::vectorized(
        #[inline(always)]
        || {
            format.reorder(bytes);
            match format.component {
                Component::I8 => fill(bytes, values, |[x]| f32::from(x as i8) / 128.0),
                Component::U8 => fill(bytes, values, |[x]| {
                    (f32::from(x) - 127.5) * 127.5f32.recip()
                }),
                Component::I16 => fill(bytes, values, |x| from_i16(x) * STEP_16),
                Component::U16 => fill(bytes, values, |x| {
                    f32::from(u16::from_le_bytes(x)) * STEP_16 - 1.0
                }),
                Component::Q11 => fill(bytes, values, |x| from_i16(x) / 2048.0),
                Component::I24 => fill(bytes, values, |[a, b, c]| from_i32([0, a, b, c])),
                Component::I32 => fill(bytes, values, from_i32),
                Component::U32 => fill(bytes, values, |x| {
                    (i32::from_le_bytes(x) ^ i32::MIN) as f32 * STEP_32
                }),
                Component::I64 => fill(bytes, values, |x| i64::from_le_bytes(x) as f32 * STEP_16),
                Component::Q23 => fill(bytes, values, |x| from_i32(x) * 256.0),
                Component::I12 => {
                    let pairs = values.as_chunks_mut().0.iter_mut();
                    for (pair, &[a, b, c]) in pairs.zip(bytes.as_chunks().0) {
                        let low = from_i16([a << 4, a >> 4 | b << 4]) * STEP_16;
                        let high = from_i16([b & 0xf0, c]) * STEP_16;
                        *pair = if format.big_endian {
                            [high, low]
                        } else {
                            [low, high]
                        };
                    }
                }
                Component::F32 => fill(bytes, values, f32::from_le_bytes),
                Component::F64 => fill(bytes, values, |x| f64::from_le_bytes(x) as f32),
            }
        },
    );
}

#[inline(always)]
fn fill<const N: usize>(bytes: &[u8], values: &mut [f32], convert: impl Fn([u8; N]) -> f32) {
    for (value, &bytes) in values.iter_mut().zip(bytes.as_chunks::<N>().0) {
        *value = convert(bytes);
    }
}
