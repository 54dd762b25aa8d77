//! NumPy's `.npy`, whose header is a Python dictionary that gives the type, the shape and the
//! order; and `.npz`, a zip archive of such files.

use super::values::Values;
use super::{Array, Choice, MAX_ARRAYS, Part, choose, samples};
use crate::iq::binary::{End, Layout};
use crate::iq::error::invalid;
use crate::iq::format::Component;
use crate::iq::input::Input;
use crate::iq::names::has_ending;
use crate::iq::packing::Archive;
use crate::iq::wav::field;
use crate::iq::{Container, Info, Problem, ReadOptions, SampleFormat};

pub(in crate::iq) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: u64 = 1 << 16;

struct Header {
    format: SampleFormat,
    is_complex: bool,
    shape: Vec<u64>,
    /// The axes that matter, the one that varies slowest first.
    axes: Vec<u64>,
    /// The byte at which the array starts.
    start: u64,
}

impl Header {
    fn read(input: &mut Input) -> Result<Self, Problem> {
        let (text, start) = header_text(input)?;
        let (Some(descr), Some(shape)) = (value_of(&text, "descr"), shape_of(&text)) else {
            invalid!("the NumPy header gives no type and shape: {}", text.trim());
        };
        let Some((format, is_complex)) = element_type(descr) else {
            invalid!(
                "the NumPy type {} cannot hold IQ samples: save them as complex64",
                descr.split(", '").next().unwrap_or(descr)
            );
        };
        let mut axes: Vec<u64> = shape.iter().copied().filter(|&len| len != 1).collect();
        if value_of(&text, "fortran_order").is_some_and(|value| value.starts_with("True")) {
            axes.reverse();
        }
        Ok(Self {
            format,
            is_complex,
            shape,
            axes,
            start,
        })
    }
}

pub(in crate::iq) fn is_archive(archive: &Archive) -> bool {
    let members = &archive.members;
    !members.is_empty() && members.iter().all(|it| has_ending(&it.path, &["npy"]))
}

/// Opens the samples among the arrays of an `.npz`. Arrays of other things than numbers are passed over.
pub(in crate::iq) fn open_archive(
    archive: &Archive,
    options: &ReadOptions,
    info: &mut Info,
) -> Result<(Input, Layout), Problem> {
    let (mut arrays, mut members) = (Vec::new(), Vec::new());
    for member in archive.members.iter().take(MAX_ARRAYS) {
        let header = match Header::read(&mut archive.read(member)?) {
            Ok(header) => header,
            Err(problem) if archive.members.len() == 1 => return Err(problem),
            Err(_) => continue,
        };
        let Header { format, start, .. } = header;
        let count = member.len.saturating_sub(start) / format.component.bytes() as u64;
        let full_scale = format.component.full_scale();
        // Only real arrays are read in this way.
        let values = move |_: Part| {
            Ok(Values::new(
                archive.read(member)?,
                start,
                count,
                format,
                full_scale,
            ))
        };
        members.push(member);
        arrays.push(Array {
            name: member.path.with_extension("").display().to_string(),
            axes: header.axes,
            is_complex: header.is_complex,
            values: Box::new(values),
        });
    }
    info.container = Container::Npy;
    match choose(&arrays, options.member.as_deref(), info)? {
        Choice::One(index) => {
            let mut input = archive.read(members[index])?;
            let layout = read_header(&mut input, info, options.stream)?;
            Ok((input, layout))
        }
        pair => samples(&arrays, pair, options.stream, info),
    }
}

/// Reads the header, and gives the layout of stream number `stream`.
pub(in crate::iq) fn read_header(
    input: &mut Input,
    info: &mut Info,
    stream: usize,
) -> Result<Layout, Problem> {
    let Header {
        format,
        is_complex,
        shape,
        axes,
        start,
    } = Header::read(input)?;
    info.container = Container::Npy;
    info.format = Some(format);
    if !is_complex && axes.len() == 1 {
        info.guess_alternation();
    }
    let element_bytes = format.component.bytes() as u64 * if is_complex { 2 } else { 1 };
    let bytes = (axes.iter()).fold(element_bytes, |bytes, &len| bytes.saturating_mul(len));
    let whole = Layout::after(start, End::At(start.saturating_add(bytes)));
    match (is_complex, axes.as_slice()) {
        (_, [] | [_]) | (false, [_, 2]) => Ok(whole),
        (false, [2, _]) => Ok(Layout {
            planar: true,
            ..whole
        }),
        (true, &[rows, columns]) if columns <= rows => {
            info.streams = columns as usize;
            Ok(Layout {
                streams: info.streams,
                ..whole
            })
        }
        (true, &[rows, _]) if rows > 0 => {
            info.streams = rows as usize;
            let row = |index: u64| start.saturating_add((bytes / rows).saturating_mul(index));
            let stream = stream as u64;
            Ok(Layout::after(
                row(stream),
                End::At(row(stream.saturating_add(1))),
            ))
        }
        _ => invalid!(
            "a NumPy array of shape {shape:?} is no IQ recording: save complex values in one \
             dimension, or I and Q as two columns"
        ),
    }
}

/// The dictionary, and the byte at which the array starts.
fn header_text(input: &mut Input) -> Result<(String, u64), Problem> {
    let head = input.peek(0, 12)?;
    let size_bytes = if head.get(6) == Some(&1) { 2 } else { 4 };
    let size = field(&head, 8, size_bytes).unwrap_or(MAX_HEADER_BYTES);
    if size > MAX_HEADER_BYTES {
        invalid!("the NumPy header claims to be {size} bytes long");
    }
    let start = 8 + size_bytes + size as usize;
    let header = input.peek(0, start)?;
    if header.len() < start {
        invalid!(
            "it is cut off at byte {}, in the NumPy header",
            header.len()
        );
    }
    let text = String::from_utf8_lossy(&header[8 + size_bytes..]);
    Ok((text.replace('"', "'"), start as u64))
}

/// The text from the value of `key` on.
fn value_of<'a>(dictionary: &'a str, key: &str) -> Option<&'a str> {
    let after_key = dictionary.split_once(&format!("'{key}'"))?.1;
    Some(after_key.trim_start().strip_prefix(':')?.trim_start())
}

fn shape_of(dictionary: &str) -> Option<Vec<u64>> {
    let tuple = value_of(dictionary, "shape")?.strip_prefix('(')?;
    (tuple.split_once(')')?.0.split(','))
        .map(|len| len.trim().trim_end_matches('L'))
        .filter(|len| !len.is_empty())
        .map(|len| len.parse().ok())
        .collect()
}

/// The sample type, and whether one element holds both I and Q.
fn element_type(descr: &str) -> Option<(SampleFormat, bool)> {
    let Some(fields) = descr.strip_prefix('[') else {
        return scalar_type(descr.split('\'').nth(1)?);
    };
    // A record of two like numbers: [('re', '<i2'), ('im', '<i2')].
    let quoted: Vec<&str> = fields.split_once(']')?.0.split('\'').collect();
    match quoted.as_slice() {
        [_, _, _, i, _, _, _, q, ")"] if i == q => match scalar_type(i)? {
            (format, false) => Some((format, true)),
            _ => None,
        },
        _ => None,
    }
}

fn scalar_type(code: &str) -> Option<(SampleFormat, bool)> {
    let kind = code.trim_start_matches(['<', '>', '|', '=']);
    let component = match kind {
        "i1" => Component::I8,
        "u1" => Component::U8,
        "i2" => Component::I16,
        "u2" => Component::U16,
        "i4" => Component::I32,
        "u4" => Component::U32,
        "i8" => Component::I64,
        "f4" | "c8" => Component::F32,
        "f8" | "c16" => Component::F64,
        _ => return None,
    };
    let format = SampleFormat::new(component, code.starts_with('>'));
    Some((format, kind.starts_with('c')))
}
