//! From a file, however an editor saved it, to a TOML document.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::DeTable;

use crate::{Error, Fault};

const MAX_MEBIBYTES: u64 = 16;

/// The text of a file in UTF-8, UTF-16 or UTF-32, which errors call `name`.
pub fn read(name: &str, path: &Path) -> Result<String, Error> {
    let fail = |cause: String| Fault::of_file(cause).locate(name, "");
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take((MAX_MEBIBYTES << 20) + 1).read_to_end(&mut bytes))
        .map_err(|error| fail(format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_MEBIBYTES << 20 {
        return Err(fail(format!(
            "the file may have {MAX_MEBIBYTES} MiB at most"
        )));
    }
    decode(&bytes).map_err(|cause| fail(cause.to_owned()))
}

/// The text in `bytes`. What is no text becomes U+FFFD, which a comment may hold and no value.
pub fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    // TOML starts with an ASCII character, so the zeros tell the encoding where no mark does.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=127, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=127, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    if text.contains('\0') {
        return Err("this is not a text file; it must be written in TOML");
    }
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    let line_ends = ["\r\r\n", "\r\n", "\r"].into_iter();
    Ok(line_ends.fold(text.to_owned(), |text, end| text.replace(end, "\n")))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, &'static str> {
    let units: Vec<u16> = whole_units(bytes)?.iter().copied().map(unit).collect();
    Ok(String::from_utf16_lossy(&units))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, &'static str> {
    let character = |bytes| char::from_u32(unit(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER);
    Ok(whole_units(bytes)?.iter().copied().map(character).collect())
}

fn whole_units<const N: usize>(bytes: &[u8]) -> Result<&[[u8; N]], &'static str> {
    match bytes.as_chunks() {
        (units, []) => Ok(units),
        _ => Err("the file ends in the middle of a character: it is cut off, or it is not text"),
    }
}

/// The document in `text`. `least` says what a file must hold.
pub fn parse<'a>(text: &'a str, least: &str) -> Result<DeTable<'a>, Fault> {
    let document = DeTable::parse(text).map_err(|error| syntax_fault(text, &error))?;
    if document.get_ref().is_empty() {
        let cause = format_args!("the file is empty: it needs {least}");
        return Err(Fault::of_file(cause));
    }
    Ok(document.into_inner())
}

fn syntax_fault(text: &str, error: &toml::de::Error) -> Fault {
    let cause = error.message().trim_end();
    let Some(span) = error.span() else {
        return Fault::of_file(format_args!("not valid TOML: {cause}"));
    };
    let offset = span.start.min(text.trim_end().len());
    let (before, after) = text.split_at_checked(offset).unwrap_or((text, ""));
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let is_unfinished = !after.contains('\n') || span.start >= text.trim_end().len();
    let hint = if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        "; use straight quotes"
    } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}']) {
        "; the line holds a no-break space or another invisible character"
    } else if line.contains(char::REPLACEMENT_CHARACTER) {
        "; save the file as UTF-8"
    } else if has_decimal_comma(line) {
        "; write a decimal point, and no separator between thousands"
    } else if is_unfinished {
        "; the file ends here, so it may be cut off"
    } else {
        ""
    };
    let column = before[line_start..].chars().count() + 1;
    let mut cause = format!("not valid TOML at column {column}: {cause}{hint}");
    // Where the syntax is broken, any line may be part of a secret.
    if !crate::security::is_mentioned_in(text) {
        cause.extend("\n    ".chars().chain(line.trim().chars().take(100)));
    }
    Fault::at(offset, cause)
}

fn has_decimal_comma(line: &str) -> bool {
    let value = line.split('#').next().and_then(|it| it.split_once('='));
    let number = value.and_then(|(_, value)| value.trim().split_once(','));
    number.is_some_and(|(whole, rest)| whole.parse::<i64>().is_ok() && rest.parse::<u64>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_comma_is_named() {
        let cause = |text| parse(text, "").unwrap_err().cause;
        assert!(cause("snr_db = -2,5 # weak\n").contains("decimal point"));
        assert!(!cause("taps = [2,5\n").contains("decimal point"));
    }
}
