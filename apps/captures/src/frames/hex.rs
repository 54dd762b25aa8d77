//! Lists of PSDUs, one a line in hex.

use super::Problem;
use super::text::Lines;

/// Puts the next PSDU into `psdu`, or returns false at the end.
pub(super) fn read(lines: &mut Lines, psdu: &mut Vec<u8>, most: usize) -> Result<bool, Problem> {
    while lines.advance()? {
        let parsed = parse(lines.line(), psdu).and_then(|()| check_len(psdu, most));
        parsed.map_err(|why| lines.fault(why))?;
        if !psdu.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn has_frame(line: &[u8]) -> bool {
    let mut psdu = Vec::new();
    parse(line, &mut psdu).is_ok() && !psdu.is_empty()
}

/// Takes `d400...` or `D4 00`, `d4:00`, `0xd4, 0x0`. A blank line or a `#` comment gives no bytes.
fn parse(line: &[u8], psdu: &mut Vec<u8>) -> Result<(), String> {
    psdu.clear();
    if !append(line, psdu) {
        psdu.clear();
        let text = String::from_utf8_lossy(line);
        let text = text.split('#').next().unwrap_or_default();
        for word in text.split(|c: char| c.is_whitespace() || ":-,;\"'\u{feff}\x1a".contains(c)) {
            append_word(word, psdu)?;
        }
    }
    Ok(())
}

pub(super) fn check_len(psdu: &[u8], most: usize) -> Result<(), String> {
    if psdu.len() > most {
        return Err(format!(
            "a PSDU has {most} bytes at most, and this one has {}",
            psdu.len()
        ));
    }
    Ok(())
}

fn append_word(word: &str, psdu: &mut Vec<u8>) -> Result<(), String> {
    let bare = word.strip_prefix("0x").or(word.strip_prefix("0X"));
    let digits = bare.unwrap_or(word);
    if let Some(wrong) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
        if word.contains(char::is_control) || wrong == char::REPLACEMENT_CHARACTER {
            return Err("it is not text, nor a pcap or a pcapng".into());
        }
        let word: String = word.chars().take(24).collect();
        return Err(format!(
            "{wrong:?} in {word:?} is not a hex digit; a comment begins with #"
        ));
    }
    if let Some(&[digit]) = bare.map(str::as_bytes) {
        append(&[b'0', digit], psdu);
    } else if !append(digits.as_bytes(), psdu) {
        return Err(format!(
            "an odd number of hex digits ({}) leaves half a byte: is it cut off?",
            digits.len()
        ));
    }
    Ok(())
}

/// Appends the bytes, and says whether `digits` was pairs of hex digits and nothing else. Without
/// branches, this keeps up with the transmitter.
pub(super) fn append(digits: &[u8], psdu: &mut Vec<u8>) -> bool {
    let value = |digit: u8| (digit & 15) + 9 * (digit >> 6);
    let (pairs, rest) = digits.as_chunks();
    psdu.extend(
        pairs
            .iter()
            .map(|&[high, low]| value(high) << 4 | value(low)),
    );
    rest.is_empty()
        && digits
            .iter()
            .fold(true, |all, digit| all & digit.is_ascii_hexdigit())
}
