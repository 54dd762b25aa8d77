//! Text in the encodings that editors and spreadsheets save.

use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Gives a text as UTF-8 without a byte-order mark, whether it is in UTF-8 or UTF-16. The letters
/// of a legacy code page, which numbers never need, become U+FFFD.
pub fn as_utf8<R: Read>(mut reader: R) -> io::Result<impl Read + use<R>> {
    let mut head = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut head)?;
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(Some(encoding_of(&head)))
        .strip_bom(true)
        .build(Cursor::new(head).chain(reader)))
}

fn encoding_of(head: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(head), head) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=255, 0, 1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, 0, 1..=255, ..]) => UTF_16BE,
        (None, _) => UTF_8,
    }
}

/// Whether a file that begins with `head` is text rather than binary samples.
pub(in crate::iq) fn is_text(head: &[u8]) -> bool {
    let text = encoding_of(head).decode(head).0;
    let count = |wanted: fn(char) -> bool| text.chars().filter(|&c| wanted(c)).count();
    count(|c| c.is_control() && !c.is_whitespace() && c != '\x1a') == 0
        && count(|c| c.is_ascii()) >= count(|c| !c.is_ascii())
        && count(|c| c.is_whitespace() || ",;".contains(c)) > 0
}
