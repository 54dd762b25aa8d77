//! Midas BLUE: a header of 512 bytes, the samples, and perhaps an extended header of keywords.

use std::time::Duration;

use crate::iq::binary::{End, Layout};
use crate::iq::error::invalid;
use crate::iq::format::Component;
use crate::iq::input::Input;
use crate::iq::{Container, Info, Problem, SampleFormat};

const HEADER_BYTES: usize = 512;
/// Keywords beyond this are not looked at.
const MAX_EXTENDED_BYTES: f64 = 1e6;
const SECONDS_FROM_1950_TO_1970: f64 = 631_152_000.0;
const BIG_ENDIAN: &[u8] = b"IEEE";

pub(in crate::iq) fn begins(head: &[u8]) -> bool {
    head.starts_with(b"BLUEEEEI") || head.starts_with(b"BLUEIEEE")
}

/// The type that a letter stands for.
fn type_of(letter: u8, big_endian: bool) -> Option<SampleFormat> {
    let component = match letter {
        b'B' => Component::I8,
        b'O' => Component::U8,
        b'I' => Component::I16,
        b'U' => Component::U16,
        b'L' => Component::I32,
        b'V' => Component::U32,
        b'X' => Component::I64,
        b'F' => Component::F32,
        b'D' => Component::F64,
        _ => return None,
    };
    Some(SampleFormat::new(component, big_endian))
}

/// Gives the input back, or `None` if the samples are detached into `NAME.det`.
pub(in crate::iq) fn read_header(
    mut input: Input,
    info: &mut Info,
) -> Result<(Option<Input>, Layout), Problem> {
    let head = input.peek(0, HEADER_BYTES)?;
    if head.len() < HEADER_BYTES {
        invalid!("it is cut off at byte {}, in its BLUE header", head.len());
    }
    let big_endian = &head[4..8] == BIG_ENDIAN;
    let number = |letter, at: usize| number(letter, big_endian, &head[at..]).unwrap_or(0.0);
    let kind = number(b'L', 48);
    let format = type_of(head[53], &head[8..12] == BIG_ENDIAN).filter(|_| head[52] == b'C');
    if format.is_none() || !(1000.0..3000.0).contains(&kind) {
        invalid!(
            "it is a BLUE file of type {kind} and format {:?}, where complex samples of type 1000 \
             or 2000 are needed",
            String::from_utf8_lossy(&head[52..54])
        );
    }
    (info.container, info.format) = (Container::Blue, format);
    info.note_number("xdelta", number(b'D', 264));
    let since_1970 = number(b'D', 56) - SECONDS_FROM_1950_TO_1970 + number(b'D', 256);
    info.captures[0].time = Duration::try_from_secs_f64(since_1970).ok();
    for keyword in String::from_utf8_lossy(&head[164..256]).split('\0') {
        info.note_line(keyword);
    }

    let (start, size) = (number(b'D', 32) as u64, number(b'D', 40) as u64);
    let extended_bytes = number(b'L', 28).min(MAX_EXTENDED_BYTES) as usize;
    if extended_bytes > 0 {
        input = input.into_file()?;
        let offset = number(b'L', 24) as u64 * HEADER_BYTES as u64;
        note_keywords(&input.peek(offset, extended_bytes)?, big_endian, info);
    }
    let end = match size {
        0 => End::BeforeTrailer(0),
        _ => End::At(start.saturating_add(size)),
    };
    let is_attached = number(b'L', 12) == 0.0;
    Ok((is_attached.then_some(input), Layout::after(start, end)))
}

fn number(letter: u8, big_endian: bool, bytes: &[u8]) -> Option<f64> {
    type_of(letter, big_endian)?.number(bytes)
}

/// A keyword is its length, the length of all but its value, that of its name, its type, its value
/// and its name.
fn note_keywords(mut rest: &[u8], big_endian: bool, info: &mut Info) -> Option<()> {
    loop {
        let len = number(b'L', big_endian, rest)? as usize;
        let keyword = rest.split_off(..len).filter(|_| len >= 8)?;
        let value_len = len.checked_sub(number(b'I', big_endian, &keyword[4..])? as usize)?;
        let (value, after) = keyword[8..].split_at_checked(value_len)?;
        let name = String::from_utf8_lossy(after.get(..usize::from(keyword[6]))?);
        match number(keyword[7], big_endian, value) {
            Some(number) => info.note_number(&name, number),
            None => info.note_text(&name, &String::from_utf8_lossy(value)),
        }
    }
}
