//! The packets in a pcap or pcapng file.
//!
//! `pcap-file` is not used here: it refuses a pcapng block whose options lack the end marker, which
//! is optional, and its errors do not say where they are.

use std::io::{self, BufReader, Read};
use std::ops::Range;

use super::{MICROSECOND_MAGIC, NANOSECOND_MAGIC, ReadError, Result};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
/// Wireshark's own limit on a block.
const MAX_RECORD_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;

/// The two file formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// libpcap's, in either byte order.
    Pcap,
    /// Wireshark's.
    Pcapng,
}

impl Kind {
    /// The format of a file that begins with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        let magic = u32::from_le_bytes(*head.first_chunk()?);
        match magic {
            SECTION_HEADER => Some(Self::Pcapng),
            _ => (is_pcap(magic) || is_pcap(magic.swap_bytes())).then_some(Self::Pcap),
        }
    }
}

fn is_pcap(magic: u32) -> bool {
    matches!(magic, MICROSECOND_MAGIC | NANOSECOND_MAGIC)
}

pub(super) struct Packet<'a> {
    /// Its number in Wireshark, from 1.
    pub(super) number: u64,
    pub(super) link_type: u32,
    pub(super) data: &'a [u8],
    /// Whether the capture has all of its bytes.
    pub(super) is_whole: bool,
}

/// Where a packet lies in the record that was read.
struct Located {
    interface: usize,
    data: Range<usize>,
    original_len: usize,
}

pub(super) struct Packets<R> {
    reader: BufReader<R>,
    kind: Kind,
    is_big_endian: bool,
    link_types: Vec<u32>,
    record: Vec<u8>,
    /// Where `record` starts in the file.
    offset: u64,
    count: u64,
}

impl<R: Read> Packets<R> {
    pub(super) fn new(kind: Kind, reader: R) -> Result<Self> {
        let mut packets = Self {
            reader: BufReader::with_capacity(64 << 10, reader),
            kind,
            is_big_endian: false,
            link_types: Vec::new(),
            record: Vec::new(),
            offset: 0,
            count: 0,
        };
        if kind == Kind::Pcap {
            packets.fill(24)?;
            packets.is_big_endian = !is_pcap(packets.word(0)?);
            // The upper half may tell of an FCS, which the frames show for themselves.
            packets.link_types.push(packets.word(20)? & 0xffff);
        }
        Ok(packets)
    }

    pub(super) fn next(&mut self) -> Result<Option<Packet<'_>>> {
        let located = loop {
            self.offset += self.record.len() as u64;
            self.record.clear();
            if io::BufRead::fill_buf(&mut self.reader)?.is_empty() {
                return Ok(None);
            }
            match self.kind {
                Kind::Pcap => break self.read_record()?,
                Kind::Pcapng => match self.read_block()? {
                    Some(located) => break located,
                    None => continue,
                },
            }
        };
        let link_type = self.link_types.get(located.interface);
        let Some((&link_type, data)) = link_type.zip(self.record.get(located.data)) else {
            return Err(self.damaged());
        };
        self.count += 1;
        Ok(Some(Packet {
            number: self.count,
            link_type,
            data,
            is_whole: data.len() >= located.original_len,
        }))
    }

    fn read_record(&mut self) -> Result<Located> {
        self.fill(16)?;
        let end = (self.word(8)? as usize).saturating_add(16);
        self.fill(end)?;
        Ok(Located {
            interface: 0,
            data: 16..end,
            original_len: self.word(12)? as usize,
        })
    }

    fn read_block(&mut self) -> Result<Option<Located>> {
        self.fill(12)?;
        let block_type = self.word(0)?;
        if block_type == SECTION_HEADER {
            self.is_big_endian ^= self.word(8)? != BYTE_ORDER_MAGIC;
            self.link_types.clear();
        }
        let len = self.word(4)? as usize;
        self.fill(len)?;
        if len < 12 || self.word(len - 4)? as usize != len {
            return Err(self.damaged());
        }
        // The first of two 16-bit fields.
        let half = |word: u32| {
            if self.is_big_endian {
                word >> 16
            } else {
                word & 0xffff
            }
        };
        let first = self.word(8)?;
        Ok(match block_type {
            INTERFACE if self.link_types.len() < MAX_INTERFACES => {
                self.link_types.push(half(first));
                None
            }
            ENHANCED_PACKET | OBSOLETE_PACKET => Some(Located {
                interface: if block_type == ENHANCED_PACKET {
                    first
                } else {
                    half(first)
                } as usize,
                data: 28..(self.word(20)? as usize).saturating_add(28),
                original_len: self.word(24)? as usize,
            }),
            SIMPLE_PACKET => Some(Located {
                interface: 0,
                data: 12..(first as usize).saturating_add(12).min(len - 4),
                original_len: first as usize,
            }),
            _ => None,
        })
    }

    /// Reads on until the record has `len` bytes.
    fn fill(&mut self, len: usize) -> Result<()> {
        if len > MAX_RECORD_BYTES {
            return Err(self.damaged());
        }
        let missing = len.saturating_sub(self.record.len());
        (self.reader.by_ref().take(missing as u64)).read_to_end(&mut self.record)?;
        let end = self.offset + self.record.len() as u64;
        match self.offset {
            _ if self.record.len() >= len => Ok(()),
            0 => Err(ReadError::CutHeader(end)),
            _ => Err(ReadError::CutPacket {
                offset: end,
                packet: self.count + 1,
            }),
        }
    }

    fn word(&self, at: usize) -> Result<u32> {
        match self.record.get(at..).and_then(<[u8]>::first_chunk) {
            Some(&bytes) if self.is_big_endian => Ok(u32::from_be_bytes(bytes)),
            Some(&bytes) => Ok(u32::from_le_bytes(bytes)),
            None => Err(self.damaged()),
        }
    }

    fn damaged(&self) -> ReadError {
        ReadError::Damaged {
            offset: self.offset,
            packet: self.count + 1,
        }
    }
}
