//! GNU Radio's File Meta Sink: segments of samples, each with a header. The headers lie among the
//! samples, or together in `NAME.hdr`.

mod pmt;

use std::time::Duration;

use self::pmt::{Entries, Value};
use super::binary::{End, Extent, Layout};
use super::error::invalid;
use super::format::Component;
use super::input::Input;
use super::{Capture, Container, Info, Problem, SampleFormat};

/// The part of a header that every segment has. Stream tags follow it.
const FIXED_BYTES: usize = 149;
/// Tags beyond this are not looked at.
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// A segment has a million samples unless a tag ends it sooner.
const MAX_SEGMENTS: usize = 1 << 20;

pub(super) fn begins(head: &[u8]) -> bool {
    let head = &head[..head.len().min(FIXED_BYTES)];
    Entries(head).any(|(key, _)| matches!(key, b"rx_rate" | b"strt"))
}

#[derive(Clone, Copy, Default)]
struct Header {
    len: u64,
    data_bytes: u64,
    kind: Option<f64>,
    rate_hz: Option<f64>,
    center_hz: Option<f64>,
    time: Option<Duration>,
}

impl Header {
    /// The header at `offset`, if a whole one is there.
    fn read(input: &mut Input, offset: u64) -> Result<Option<Self>, Problem> {
        let len = Self::parse(&input.peek(offset, FIXED_BYTES)?).len;
        let wanted = len.min(MAX_HEADER_BYTES) as usize;
        let bytes = input.peek(offset, wanted)?;
        Ok((wanted >= FIXED_BYTES && bytes.len() == wanted).then(|| Self::parse(&bytes)))
    }

    fn parse(bytes: &[u8]) -> Self {
        let mut header = Self::default();
        let positive = |number: f64| (number > 0.0 && number.is_finite()).then_some(number);
        for entry in Entries(bytes) {
            match entry {
                (b"strt", Value::Number(len)) => header.len = len as u64,
                (b"bytes", Value::Number(len)) => header.data_bytes = len as u64,
                (b"type", Value::Number(kind)) => header.kind = Some(kind),
                (b"rx_rate", Value::Number(hz)) => header.rate_hz = positive(hz),
                (b"rx_freq", Value::Number(hz)) => header.center_hz = positive(hz),
                (b"rx_time", Value::Time(whole, fraction)) => {
                    let fraction = Duration::try_from_secs_f64(fraction).ok();
                    header.time =
                        fraction.and_then(|it| it.checked_add(Duration::from_secs(whole as u64)));
                }
                _ => {}
            }
        }
        header
    }

    /// Values that are not marked as complex are taken as I and Q in turn.
    fn format(&self) -> Result<SampleFormat, Problem> {
        Ok(SampleFormat::little_endian(match self.kind {
            Some(0.0) => Component::I8,
            Some(1.0) => Component::I16,
            Some(2.0 | 3.0) => Component::I32,
            Some(4.0) => Component::I64,
            Some(5.0) => Component::F32,
            Some(6.0) => Component::F64,
            _ => invalid!("its GNU Radio header gives no known sample type"),
        }))
    }

    /// Whether the radio has given a new time since `before`, which had `samples`. The sink counts
    /// the time on at a full segment, and repeats it at one that another tag has ended.
    fn is_restamped(&self, before: &Self, samples: u64) -> bool {
        let (Some(now), Some(then), Some(rate_hz)) = (self.time, before.time, before.rate_hz)
        else {
            return false;
        };
        let passed = now.checked_sub(then).map(|it| it.as_secs_f64() * rate_hz);
        now != then && passed.is_none_or(|passed| (passed - samples as f64).abs() > 1.5)
    }
}

/// Reads a file whose headers lie among its samples. A stream is copied to a temporary file.
pub(super) fn read_inline(input: Input, info: &mut Info) -> Result<(Input, Layout), Problem> {
    let mut input = input.into_file()?;
    let layout = walk(&mut input, true, info)?;
    Ok((input, layout))
}

/// Reads the headers of samples that lie in another file.
pub(super) fn read_detached(mut headers: Input, info: &mut Info) -> Result<Layout, Problem> {
    walk(&mut headers, false, info)
}

fn walk(input: &mut Input, is_inline: bool, info: &mut Info) -> Result<Layout, Problem> {
    let Some(mut header) = Header::read(input, 0)? else {
        invalid!("it is cut off or damaged in its first GNU Radio header");
    };
    let format = header.format()?;
    let stride = format.bytes_per_sample() as u64;
    (info.container, info.format) = (Container::GnuRadio, Some(format));
    info.captures[0].time = header.time;
    let (mut extents, mut data_bytes, mut header_bytes) = (Vec::new(), 0u64, 0u64);
    let end = loop {
        let start = data_bytes / stride;
        header_bytes = header_bytes.saturating_add(header.len);
        let skipped_bytes = if is_inline { header_bytes } else { 0 };
        extents.push(Extent {
            start,
            skipped_bytes,
        });
        note_tuning(&header, start, info);
        data_bytes = data_bytes.saturating_add(header.data_bytes);
        let end = data_bytes.saturating_add(skipped_bytes);
        let offset = if is_inline { end } else { header_bytes };
        let Some(next) = Header::read(input, offset)? else {
            // The sink fills in a segment's size when it ends, so a killed run leaves a 0.
            if header.data_bytes == 0 {
                break End::BeforeTrailer(0);
            } else if input.peek(offset, 1)?.is_empty() {
                break End::At(end);
            }
            info.warnings.add(format!(
                "the GNU Radio header at byte {offset} is cut off or damaged, so the samples end \
                 at sample {}",
                data_bytes / stride
            ));
            break End::At(end);
        };
        if extents.len() == MAX_SEGMENTS {
            invalid!("it has more than {MAX_SEGMENTS} GNU Radio headers");
        } else if is_inline && data_bytes % stride != 0 {
            invalid!("the GNU Radio header at byte {offset} lies in the middle of a sample");
        }
        if next.is_restamped(&header, header.data_bytes / stride) {
            capture_from(data_bytes / stride, info).time = next.time;
        }
        header = next;
    };
    Ok(Layout {
        extents: extents.into(),
        ..Layout::after(0, end)
    })
}

fn note_tuning(header: &Header, start: u64, info: &mut Info) {
    let center_hz = info.captures.last().and_then(|capture| capture.center_hz);
    if header.center_hz.is_some() && header.center_hz != center_hz {
        capture_from(start, info).center_hz = header.center_hz;
    }
    // The sink's default rate is 1.
    match (header.rate_hz.filter(|&hz| hz > 1.0), info.sample_rate_hz) {
        (Some(hz), Some(first_hz)) if start > 0 && hz != first_hz => info.warnings.add(format!(
            "its rate changes to {} MS/s, but all of it is read at the first rate",
            hz / 1e6
        )),
        (hz, first_hz) => info.sample_rate_hz = hz.or(first_hz),
    }
}

/// The last capture, after one has been made to begin at `start`.
fn capture_from(start: u64, info: &mut Info) -> &mut Capture {
    let last = info.captures[info.captures.len() - 1];
    if last.start != start {
        info.captures.push(Capture {
            start,
            center_hz: last.center_hz,
            ..Capture::default()
        });
    }
    let last = info.captures.len() - 1;
    &mut info.captures[last]
}
