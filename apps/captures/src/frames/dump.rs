//! Hex dumps, as Wireshark, tshark, tcpdump, xxd and hexdump print them: lines of an offset, some
//! bytes, and perhaps the same bytes as text.

use softmesh_mac::wire::fcs;
use softmesh_phy::ampdu::MAX_VHT_MPDU_LEN;

use super::text::Lines;
use super::{Problem, hex};
use crate::pcap;

/// The longest PSDU behind a generous radiotap header.
const MAX_PACKET_BYTES: usize = 2 * MAX_VHT_MPDU_LEN;

pub(super) struct Dump {
    lines: Lines,
    /// The present line begins the next packet, and is still to be taken.
    is_ahead: bool,
    /// The lines show what Wireshark made of the packet, such as its decrypted body.
    is_derived: bool,
    packet: Vec<u8>,
}

/// Whether `line` is the first of a packet's dump.
pub(super) fn begins(line: &[u8]) -> bool {
    matches!(row(line), Some((0, _)))
}

/// The offset and the bytes of a line that has both.
fn row(line: &[u8]) -> Option<(usize, Vec<u8>)> {
    let line = String::from_utf8_lossy(line);
    let line = line.trim_start_matches(|c: char| c.is_whitespace() || "\"\u{feff}".contains(c));
    let (offset, rest) = line.split_once(char::is_whitespace)?;
    // Without a colon, groups of four digits are a plain list of bytes.
    let (offset, widths) = match offset.strip_suffix(':') {
        Some(offset) => (offset, &[2, 4][..]),
        None => (offset, &[2][..]),
    };
    let digits = offset.strip_prefix("0x").unwrap_or(offset);
    let offset = usize::from_str_radix(digits, 16).ok()?;
    let (mut bytes, mut gap) = (Vec::new(), 1);
    let rest = rest.trim_start().trim_end_matches(['"', '\x1a']);
    for word in rest.split(char::is_whitespace) {
        if word.is_empty() {
            gap += 1;
            continue;
        }
        // The text stands further off than the bytes do from each other, or after a full line.
        let is_text = gap > 2 || (gap == 2 && bytes.len() % 16 == 0);
        if is_text || !widths.contains(&word.len()) || !word.bytes().all(|b| b.is_ascii_hexdigit())
        {
            break;
        }
        hex::append(word.as_bytes(), &mut bytes);
        gap = 1;
    }
    (digits.len() >= 4 && !bytes.is_empty()).then_some((offset, bytes))
}

impl Dump {
    pub(super) fn new(lines: Lines) -> Self {
        Self {
            lines,
            is_ahead: false,
            is_derived: false,
            packet: Vec::new(),
        }
    }

    /// Fills `psdu`, and returns what its radiotap header says.
    pub(super) fn read(
        &mut self,
        psdu: &mut Vec<u8>,
        most: usize,
    ) -> Result<Option<pcap::Captured>, Problem> {
        self.collect()?;
        if self.packet.is_empty() {
            return Ok(None);
        }
        if may_have_radiotap(&self.packet)
            && let Some(captured) = pcap::after_radiotap(&self.packet, psdu)
        {
            return Ok(Some(captured));
        }
        hex::check_len(&self.packet, most).map_err(|why| self.lines.fault(why))?;
        psdu.clone_from(&self.packet);
        Ok(Some(pcap::Captured::default()))
    }

    /// Reads the lines of one packet. Summaries and details between them are passed over.
    fn collect(&mut self) -> Result<(), Problem> {
        self.packet.clear();
        let mut is_headed = false;
        while std::mem::take(&mut self.is_ahead) || self.lines.advance()? {
            let line = self.lines.line().trim_ascii();
            let Some((offset, bytes)) = row(line) else {
                if line.ends_with(b" bytes):") {
                    self.is_derived = !line.starts_with(b"Frame") && !line.starts_with(b"Packet");
                    is_headed = true;
                }
                continue;
            };
            self.is_derived &= offset > 0 || std::mem::take(&mut is_headed);
            if self.is_derived {
                continue;
            }
            if offset == 0 && !self.packet.is_empty() {
                self.is_ahead = true;
                break;
            }
            if offset != self.packet.len() {
                return Err(self.lines.fault(format!(
                    "the dump goes on at offset {offset:#x}, but {:#x} bytes came before: a line \
                     is missing or damaged",
                    self.packet.len()
                )));
            }
            self.packet.extend(bytes);
            if self.packet.len() > MAX_PACKET_BYTES {
                break;
            }
        }
        Ok(())
    }
}

/// A radiotap header begins with two zeros, and so does an Association Request, whose receiver is
/// its BSSID.
fn may_have_radiotap(packet: &[u8]) -> bool {
    packet.starts_with(&[0, 0])
        && packet.get(4..10) != packet.get(16..22)
        && fcs::strip(packet).is_none()
}
