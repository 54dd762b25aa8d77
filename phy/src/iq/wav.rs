//! WAV and RF64 (EBU Tech 3306) headers: I is the left channel and Q the right.

use super::binary::{End, Layout};
use super::error::invalid;
use super::format::Component;
use super::input::Input;
use super::{Container, Info, Problem, SampleFormat};

const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;
/// What a 32-bit size holds in RF64, and in a file that was written to a pipe.
const NO_SIZE: u64 = 0xffff_ffff;
/// Enough of any chunk for the fields that are read.
const CHUNK_PEEK_BYTES: usize = 48;
/// Bounds the walk through a damaged file.
const MAX_CHUNKS: usize = 1024;

pub(super) fn is_wav(head: &[u8]) -> bool {
    let is_riff = [b"RIFF", b"RF64", b"BW64"]
        .iter()
        .any(|id| head.starts_with(*id));
    is_riff && b"WAVE".starts_with(head.get(8..head.len().min(12)).unwrap_or_default())
}

/// Whether the bytes `after` a data chunk, of which there are `room` in all, are no samples.
pub(super) fn ends_samples(after: &[u8], room: Option<u64>) -> bool {
    let is_chunk = |bytes: &[u8]| {
        let is_name = |byte: &u8| byte.is_ascii_alphanumeric() || b" _".contains(byte);
        field(bytes, 4, 4).is_some_and(|size| size < room.unwrap_or(1 << 24))
            && bytes[..4].iter().all(is_name)
    };
    // The second try is behind a pad byte.
    after.len() < 8 || is_chunk(after) || is_chunk(&after[1..])
}

pub(super) fn read_header(input: &mut Input, info: &mut Info) -> Result<Layout, Problem> {
    info.container = Container::Wav;
    let mut offset = 12u64;
    let mut long_data_size = None;
    let mut layout = None;
    for _ in 0..MAX_CHUNKS {
        let chunk = input.peek(offset, CHUNK_PEEK_BYTES)?;
        let Some(mut size) = field(&chunk, 4, 4) else {
            break;
        };
        let body = &chunk[8..chunk.len().min(8 + size.min(64) as usize)];
        let body_offset = offset + 8;
        let is_whole = body.len() as u64 == size || chunk.len() == CHUNK_PEEK_BYTES;
        match &chunk[..4] {
            b"data" if layout.is_none() => {
                if size == NO_SIZE {
                    size = long_data_size.unwrap_or(0);
                }
                let end = match size {
                    0 => End::BeforeTrailer(0),
                    _ => End::AtChunk(body_offset.saturating_add(size)),
                };
                layout = Some(Layout::after(body_offset, end));
                if size == 0 || !input.is_file() {
                    break;
                }
            }
            _ if !is_whole => break,
            b"fmt " => read_format(body, offset, info)?,
            b"ds64" => long_data_size = field(body, 8, 8),
            b"auxi" if !body.starts_with(b"<") => {
                info.captures[0].center_hz = field(body, 32, 4).and_then(center_hz);
            }
            _ => {}
        }
        offset = body_offset.saturating_add(size).saturating_add(size % 2);
    }
    match (layout, input.len()) {
        (None, Some(len)) if offset.saturating_add(CHUNK_PEEK_BYTES as u64) > len => {
            invalid!("it is cut off at byte {len}, in the WAV header, before any samples")
        }
        (None, _) => invalid!("the WAV file has no data chunk"),
        (Some(_), _) if info.format.is_none() => invalid!("the WAV file has no fmt chunk"),
        (Some(layout), _) => Ok(Layout {
            streams: info.streams,
            ..layout
        }),
    }
}

fn read_format(body: &[u8], offset: u64, info: &mut Info) -> Result<(), Problem> {
    let fields = [(0, 2), (2, 2), (4, 4), (14, 2)].map(|(at, len)| field(body, at, len));
    let [Some(tag), Some(channels), Some(rate), Some(bits)] = fields else {
        invalid!("the WAV fmt chunk at byte {offset} is too short");
    };
    if channels == 0 || channels % 2 != 0 {
        invalid!("IQ takes two WAV channels, I and Q, but this file has {channels}");
    }
    // The GUID of an extensible format begins with the plain tag.
    let tag = match tag {
        EXTENSIBLE => field(body, 24, 2).unwrap_or(tag),
        _ => tag,
    };
    let component = match (tag, bits.div_ceil(8)) {
        (PCM, 1) => Component::U8,
        (PCM, 2) => Component::I16,
        (PCM, 3) => Component::I24,
        (PCM, 4) => Component::I32,
        (FLOAT, 4) => Component::F32,
        (FLOAT, 8) => Component::F64,
        _ => invalid!("WAV format {tag:#x} with {bits} bits is neither integer PCM nor float"),
    };
    info.format = Some(SampleFormat::little_endian(component));
    info.streams = channels as usize / 2;
    info.sample_rate_hz = (rate > 0).then_some(rate as f64);
    Ok(())
}

/// The `auxi` chunk's 32 bits wrap around at 4.295 GHz. A tuning in whole kilohertz shows whether
/// they did, since 2^32 is no multiple of 1,000.
fn center_hz(field: u64) -> Option<f64> {
    let unwrapped = field + (1 << 32);
    match field {
        0 | 0x7fff_ffff | NO_SIZE => None,
        _ if unwrapped.is_multiple_of(1000) => Some(unwrapped as f64),
        _ => Some(field as f64),
    }
}

/// The little-endian number of `len` bytes at `offset`.
pub(super) fn field(bytes: &[u8], offset: usize, len: usize) -> Option<u64> {
    let bytes = bytes.get(offset..offset + len)?;
    Some((bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
