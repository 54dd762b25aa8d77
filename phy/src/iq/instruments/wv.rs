//! Rohde & Schwarz waveforms: tags such as `{CLOCK: 20e6}`, of which `{WAVEFORM-n:#...}` holds the
//! samples. A name that ends in `-n` gives the length of a binary value.

use crate::iq::binary::{End, Layout};
use crate::iq::error::invalid;
use crate::iq::input::Input;
use crate::iq::{Container, Info, Problem, SampleFormat};

/// Bound the walk through a damaged file.
const MAX_TAGS: usize = 1024;
const MAX_TEXT_BYTES: usize = 64 << 10;

pub(in crate::iq) fn begins(head: &[u8]) -> bool {
    head.starts_with(b"{TYPE:")
}

pub(in crate::iq) fn read_header(input: &mut Input, info: &mut Info) -> Result<Layout, Problem> {
    (info.container, info.format) = (Container::Wv, Some(SampleFormat::CI16));
    let (mut offset, mut layout) = (0u64, None);
    for _ in 0..MAX_TAGS {
        let text = input.peek(offset, MAX_TEXT_BYTES)?;
        let find =
            |sign: u8, from: usize| Some(from + text[from..].iter().position(|&b| b == sign)?);
        let Some((open, colon)) = find(b'{', 0).and_then(|open| Some((open, find(b':', open)?)))
        else {
            break;
        };
        let name = String::from_utf8_lossy(&text[open + 1..colon]);
        let sized = name
            .rsplit_once('-')
            .and_then(|(name, len)| Some((name, len.trim().parse::<u64>().ok()?)));
        match (sized, find(b'#', colon), find(b'}', colon)) {
            (Some(("WWAVEFORM", _)), ..) => invalid!("its waveform is encrypted"),
            (Some((name, len)), Some(hash), _) => {
                let start = offset.saturating_add(hash as u64);
                offset = start.saturating_add(len);
                if name == "WAVEFORM" {
                    layout = Some(Layout::after(start + 1, End::At(offset.max(start + 1))));
                    if !input.is_file() {
                        break;
                    }
                }
            }
            (None, _, Some(close)) => {
                let value = String::from_utf8_lossy(&text[colon + 1..close]);
                match (&*name, value.split(',').next().unwrap_or_default().trim()) {
                    ("TYPE", "SMU-WV" | "SMU-MWV") => {}
                    ("TYPE", kind) => invalid!("it is an R&S file of type {kind:?}, not SMU-WV"),
                    _ => info.note_text(&name, &value),
                }
                offset = offset.saturating_add(close as u64);
            }
            _ => break,
        }
    }
    match layout {
        Some(layout) => Ok(layout),
        None => invalid!("it is cut off or damaged: no WAVEFORM tag follows byte {offset}"),
    }
}
