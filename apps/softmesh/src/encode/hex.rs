//! Lists of PSDUs, one a line in hex.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, bail};
use softmesh_phy::MAX_PSDU_LEN;
use softmesh_phy::iq::as_utf8;

/// Room for the longest PSDU, with each byte written as `0x00, `.
const MAX_LINE_BYTES: usize = 8 * MAX_PSDU_LEN;

pub(super) struct HexLines {
    reader: Box<dyn BufRead>,
    line: Vec<u8>,
    number: u64,
    after_return: bool,
}

impl HexLines {
    pub(super) fn new(reader: impl Read + 'static) -> Result<Self> {
        Ok(Self {
            reader: Box::new(BufReader::with_capacity(64 << 10, as_utf8(reader)?)),
            line: Vec::new(),
            number: 0,
            after_return: false,
        })
    }

    /// Puts the next PSDU into `psdu`, or returns false at the end.
    pub(super) fn next(&mut self, psdu: &mut Vec<u8>) -> Result<bool> {
        while self.read_line()? {
            parse(&self.line, psdu).with_context(|| format!("line {}", self.number))?;
            if !psdu.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A line ends in LF, CR LF or CR.
    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = self.reader.fill_buf()?;
            if std::mem::take(&mut self.after_return) && buffer.starts_with(b"\n") {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let len = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..len]);
            self.after_return = buffer.get(len) == Some(&b'\r');
            self.reader.consume(len + usize::from(end.is_some()));
            if self.line.len() > MAX_LINE_BYTES {
                bail!(
                    "line {}: it is too long for a PSDU of at most {MAX_PSDU_LEN} bytes in hex",
                    self.number
                );
            }
            if end.is_some() || len == 0 {
                return Ok(end.is_some() || !self.line.is_empty());
            }
        }
    }
}

/// Takes `d400...` or `D4 00`, `d4:00`, `0xd4, 0x0`. A blank line or a `#` comment gives no bytes.
fn parse(line: &[u8], psdu: &mut Vec<u8>) -> Result<()> {
    psdu.clear();
    if !append(line, psdu) {
        psdu.clear();
        let text = String::from_utf8_lossy(line);
        let text = text.split('#').next().unwrap_or_default();
        for word in text.split(|c: char| c.is_whitespace() || ":-,;\"'\u{feff}\x1a".contains(c)) {
            append_word(word, psdu)?;
        }
    }
    if psdu.len() > MAX_PSDU_LEN {
        bail!(
            "a PSDU has {MAX_PSDU_LEN} bytes at most, and this one has {}",
            psdu.len()
        );
    }
    Ok(())
}

fn append_word(word: &str, psdu: &mut Vec<u8>) -> Result<()> {
    let bare = word.strip_prefix("0x").or(word.strip_prefix("0X"));
    let digits = bare.unwrap_or(word);
    if let Some(wrong) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
        if word.contains(char::is_control) || wrong == char::REPLACEMENT_CHARACTER {
            bail!("it is not text; the input must be a pcap, a pcapng or one hex PSDU a line");
        }
        let word: String = word.chars().take(24).collect();
        bail!("{wrong:?} in {word:?} is not a hex digit; a comment begins with #");
    }
    if let Some(&[digit]) = bare.map(str::as_bytes) {
        append(&[b'0', digit], psdu);
    } else if !append(digits.as_bytes(), psdu) {
        bail!(
            "an odd number of hex digits ({}) leaves half a byte: is it cut off?",
            digits.len()
        );
    }
    Ok(())
}

/// Appends the bytes, and says whether `digits` was pairs of hex digits and nothing else. Without
/// branches, this keeps up with the transmitter.
fn append(digits: &[u8], psdu: &mut Vec<u8>) -> bool {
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        let mut lines = HexLines::new(std::io::Cursor::new(text))?;
        let (mut psdu, mut psdus) = (Vec::new(), Vec::new());
        while lines.next(&mut psdu)? {
            psdus.push(psdu.clone());
        }
        Ok(psdus)
    }

    #[test]
    fn bytes_may_be_written_in_many_ways() {
        let text = "\u{feff}# four times\r\nd40a\r\n\r\nD4 0A # again\rd4:0a\n0xd4, 0xa";
        assert_eq!(read(text.into()).unwrap(), [[0xd4, 0x0a]; 4]);
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn any_psdu_comes_back_and_nothing_panics(psdu in prop::collection::vec(any::<u8>(), 1..200)) {
            let text: String = psdu.iter().map(|byte| format!("{byte:02x}")).collect();
            let _ = read(psdu.clone());
            prop_assert_eq!(read(text.into()).unwrap(), [psdu]);
        }
    }
}
