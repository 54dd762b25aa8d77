//! NumPy's `.npy` header: a Python dictionary that gives the type, the shape and the order.

use super::binary::{End, Layout};
use super::error::invalid;
use super::format::Component;
use super::input::Input;
use super::wav::field;
use super::{Container, Info, Problem, SampleFormat};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: u64 = 1 << 16;

/// Reads the header, and gives the layout of stream number `stream`.
pub(super) fn read_header(
    input: &mut Input,
    info: &mut Info,
    stream: usize,
) -> Result<Layout, Problem> {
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
    info.container = Container::Npy;
    info.format = Some(format);

    // The axes that matter, the one that varies slowest first.
    let mut axes: Vec<u64> = shape.iter().copied().filter(|&len| len != 1).collect();
    if value_of(&text, "fortran_order").is_some_and(|value| value.starts_with("True")) {
        axes.reverse();
    }
    let element_bytes = format.component.bytes() as u64 * if is_complex { 2 } else { 1 };
    let bytes = (axes.iter()).fold(element_bytes, |bytes, &len| bytes.saturating_mul(len));
    let whole = Layout::after(start, End::At(start.saturating_add(bytes)));
    match (is_complex, axes.as_slice()) {
        (_, [] | [_]) | (false, [_, 2]) => Ok(whole),
        (false, [2, _]) if input.len().is_some_and(|len| len - start < bytes) => {
            invalid!("it is cut off, and its Q values, which come last, cannot be matched to I")
        }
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
