//! Samples to bytes.

use std::io::{self, Write};

use super::SampleFormat;
use super::format::Component;
use crate::{Sample, simd};

/// Samples converted at a time: few enough to stay in the cache.
const BLOCK_SAMPLES: usize = 4096;

/// Writes samples in a [`SampleFormat`]. Integer types round to the nearest step and clip at full
/// scale; they never wrap around.
#[derive(Debug)]
pub struct SampleWriter<W> {
    out: W,
    format: SampleFormat,
    bytes: Vec<u8>,
    written: u64,
    clipped: u64,
}

impl<W: Write> SampleWriter<W> {
    /// A writer into `out`, which it does not buffer.
    pub fn new(out: W, format: SampleFormat) -> Self {
        Self {
            out,
            format,
            bytes: vec![0; BLOCK_SAMPLES * format.bytes_per_sample()],
            written: 0,
            clipped: 0,
        }
    }

    /// Appends `samples`.
    pub fn write(&mut self, samples: &[Sample]) -> io::Result<()> {
        self.written += samples.len() as u64;
        if self.format == SampleFormat::CF32 && cfg!(target_endian = "little") {
            return self.out.write_all(bytemuck::cast_slice(samples));
        }
        for block in samples.chunks(BLOCK_SAMPLES) {
            let values = bytemuck::cast_slice(block);
            let bytes = &mut self.bytes[..block.len() * self.format.bytes_per_sample()];
            self.clipped += u64::from(simd::vectorized(
                #[inline(always)]
                || encode(self.format, values, bytes),
            ));
            self.out.write_all(bytes)?;
        }
        Ok(())
    }

    /// How many samples have been written.
    pub fn written(&self) -> u64 {
        self.written
    }

    /// How many I and Q values lay beyond the full scale of an integer type.
    pub fn clipped(&self) -> u64 {
        self.clipped
    }

    /// Gives back the destination.
    pub fn into_inner(self) -> W {
        self.out
    }
}

/// Fills `bytes` and returns how many values were clipped.
#[inline(always)]
fn encode(format: SampleFormat, values: &[f32], bytes: &mut [u8]) -> u32 {
    let wide = |x: f32, bits: i32| (f64::from(x) * 2f64.powi(bits - 1)).round();
    match format.component {
        Component::I8 => fill(values, bytes, |x| [step(x * 128.0, -128.0, 127.0) as u8]),
        Component::U8 => fill(values, bytes, |x| {
            [step(x * 127.5 + 127.5, 0.0, 255.0) as u8]
        }),
        Component::I16 => fill(values, bytes, |x| {
            step(x * 32768.0, -32768.0, 32767.0).to_le_bytes()
        }),
        Component::U16 => fill(values, bytes, |x| {
            step(x * 32768.0 + 32768.0, 0.0, 65535.0).to_le_bytes()
        }),
        Component::Q11 => fill(values, bytes, |x| {
            step(x * 2048.0, -2048.0, 2047.0).to_le_bytes()
        }),
        Component::I24 => fill(values, bytes, |x| {
            let [_, high @ ..] = (wide(x, 32) as i32).saturating_add(128).to_le_bytes();
            high
        }),
        Component::I32 => fill(values, bytes, |x| (wide(x, 32) as i32).to_le_bytes()),
        Component::U32 => fill(values, bytes, |x| {
            (wide(x, 32) as i32 ^ i32::MIN).to_le_bytes()
        }),
        Component::I64 => fill(values, bytes, |x| (wide(x, 16) as i64).to_le_bytes()),
        Component::Q23 => fill(values, bytes, |x| {
            (wide(x, 24) as i32)
                .clamp(-1 << 23, (1 << 23) - 1)
                .to_le_bytes()
        }),
        Component::I12 => {
            for (out, &[i, q]) in bytes.as_chunks_mut().0.iter_mut().zip(values.as_chunks().0) {
                let pair = if format.big_endian { [q, i] } else { [i, q] };
                let [low, high] =
                    pair.map(|x| u32::from(step(x * 2048.0, -2048.0, 2047.0) & 0xfff));
                let [packed @ .., _] = (high << 12 | low).to_le_bytes();
                *out = packed;
            }
        }
        Component::F32 => fill(values, bytes, f32::to_le_bytes),
        Component::F64 => fill(values, bytes, |x| f64::from(x).to_le_bytes()),
    }
    format.reorder(bytes);
    match format.component {
        Component::I64 | Component::F32 | Component::F64 => 0,
        _ => values.iter().map(|x| u32::from(x.abs() > 1.0)).sum(),
    }
}

#[inline(always)]
fn fill<const N: usize>(values: &[f32], bytes: &mut [u8], convert: impl Fn(f32) -> [u8; N]) {
    for (out, &value) in bytes.as_chunks_mut::<N>().0.iter_mut().zip(values) {
        *out = convert(value);
    }
}

/// The low sixteen bits of the nearest integer within the limits. Adding 1.5 * 2^23 leaves that
/// integer in the mantissa; unlike a saturating cast, this vectorises.
#[inline(always)]
fn step(value: f32, lowest: f32, highest: f32) -> u16 {
    (value.clamp(lowest, highest) + 12_582_912.0).to_bits() as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_of(format: &str, samples: &[Sample]) -> (Vec<u8>, u64) {
        let mut writer = SampleWriter::new(Vec::new(), format.parse().unwrap());
        writer.write(samples).unwrap();
        let clipped = writer.clipped();
        (writer.into_inner(), clipped)
    }

    #[test]
    fn integers_round_and_clip_instead_of_wrapping() {
        let samples = [Sample::new(0.51, -0.51), Sample::new(3.0, -3.0)];
        assert_eq!(bytes_of("ci8", &samples), (vec![65, 191, 127, 128], 2));
        assert_eq!(bytes_of("cu8", &samples).0, [193, 62, 255, 0]);
        assert_eq!(
            bytes_of("ci16_be", &samples).0,
            [0x41, 0x48, 0xbe, 0xb8, 0x7f, 0xff, 0x80, 0x00]
        );
    }
}
