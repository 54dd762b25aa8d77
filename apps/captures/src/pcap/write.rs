//! Writes radiotap pcap files.

use std::io::{self, Write};
use std::time::Duration;

use softmesh_phy::ampdu::Mpdu;
use softmesh_phy::{Bandwidth, Format, Preamble, TxVector};

use super::radiotap::{ampdu, channel, emit_mcs, emit_vht, flags, present};
use super::{LINKTYPE_RADIOTAP, NANOSECOND_MAGIC};

const VERSION_2_4: u32 = 0x0004_0002;
const SNAP_LENGTH: u32 = 65_535;

/// One frame on the air. It has no signal level: radiotap's is in dBm, which takes a calibrated
/// radio.
pub struct Record<'a> {
    /// When the preamble starts.
    pub start: Duration,
    /// How it was sent.
    pub vector: TxVector,
    /// Its place in an A-MPDU. Records with one start share a reference number.
    pub subframe: Option<Subframe>,
    /// The channel's centre, if it is known.
    pub center_mhz: Option<u32>,
    /// Whether the FCS is right.
    pub fcs_ok: bool,
    /// The frame with its FCS.
    pub psdu: &'a [u8],
}

/// The place of an MPDU in an A-MPDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subframe {
    /// How many were found before it.
    pub index: usize,
    /// Whether none was found after it.
    pub is_last: bool,
    /// The EOF bit of its delimiter.
    pub is_eof: bool,
}

impl Subframe {
    /// The MPDUs of a PSDU, each with its place if that is an A-MPDU.
    pub fn split(vector: TxVector, psdu: &[u8]) -> impl Iterator<Item = (Mpdu<'_>, Option<Self>)> {
        let mut mpdus = vector.mpdus(psdu).enumerate().peekable();
        std::iter::from_fn(move || {
            let (index, mpdu) = mpdus.next()?;
            let (is_last, is_eof) = (mpdus.peek().is_none(), mpdu.is_eof);
            Some((
                mpdu,
                (mpdu.offset > 0).then_some(Self {
                    index,
                    is_last,
                    is_eof,
                }),
            ))
        })
    }
}

/// A pcap file with nanosecond time stamps.
pub struct PcapWriter<W> {
    out: W,
    radiotap: Vec<u8>,
    speed: f64,
    /// The start of the latest A-MPDU, and its reference number.
    aggregate: (Option<Duration>, u32),
}

impl<W: Write> PcapWriter<W> {
    /// Writes the file's header.
    pub fn new(mut out: W) -> io::Result<Self> {
        let header = [
            NANOSECOND_MAGIC,
            VERSION_2_4,
            0,
            0,
            SNAP_LENGTH,
            LINKTYPE_RADIOTAP,
        ];
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self {
            out,
            radiotap: Vec::new(),
            speed: 1.0,
            aggregate: (None, 0),
        })
    }

    /// Says that the OFDM clock is `speed` times that of the records' width, so that the TSFT is
    /// true. Radiotap has no room for the rates of such a clock, so they stay those of the width.
    pub fn at_speed(self, speed: f64) -> Self {
        Self { speed, ..self }
    }

    /// Adds a frame.
    pub fn write(&mut self, record: &Record<'_>) -> io::Result<()> {
        if record.subframe.is_some() && self.aggregate.0 != Some(record.start) {
            self.aggregate = (Some(record.start), self.aggregate.1.wrapping_add(1));
        }
        emit_radiotap(record, self.speed, self.aggregate.1, &mut self.radiotap);
        let length = (self.radiotap.len() + record.psdu.len()) as u32;
        let seconds = u32::try_from(record.start.as_secs()).unwrap_or(u32::MAX);
        let header = [seconds, record.start.subsec_nanos(), length, length];
        (self.out).write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.out.write_all(&self.radiotap)?;
        self.out.write_all(record.psdu)
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Gives the output back.
    pub fn into_inner(self) -> W {
        self.out
    }
}

fn emit_radiotap(record: &Record<'_>, speed: f64, reference: u32, out: &mut Vec<u8>) {
    // Radiotap's TSFT is the time of the MPDU's first bit.
    let (vector, preamble) = (record.vector, record.vector.header_duration());
    let tsft_us = record
        .start
        .saturating_add(preamble.div_f64(speed))
        .as_micros() as u64;
    let is_short = vector.preamble == Preamble::Short;
    let fcs = flags::HAS_FCS | if record.fcs_ok { 0 } else { flags::BAD_FCS };
    let mhz = record.center_mhz.and_then(|mhz| u16::try_from(mhz).ok());
    let band = match mhz {
        Some(2300..=2700) => channel::GHZ_2,
        Some(4900..=5999) => channel::GHZ_5,
        _ => 0,
    };
    let clock = match vector.bandwidth {
        Bandwidth::Mhz10 => channel::HALF_RATE,
        Bandwidth::Mhz5 => channel::QUARTER_RATE,
        _ => 0,
    };

    let (modulation, scheme) = match vector.format() {
        Format::Dsss => (channel::CCK, present::RATE),
        Format::Ht => (channel::OFDM, present::MCS),
        Format::Vht => (channel::OFDM, present::VHT),
        _ => (channel::OFDM, present::RATE),
    };
    let aggregate = record.subframe.map_or(0, |_| present::AMPDU);

    out.clear();
    // The version, a pad byte, and room for the header's length.
    out.extend([0; 4]);
    out.extend(
        (present::TSFT | present::FLAGS | present::CHANNEL | scheme | aggregate).to_le_bytes(),
    );
    out.extend(tsft_us.to_le_bytes());
    // Without a Rate field, its byte aligns the next.
    let half_mbps = if scheme == present::RATE {
        (2.0 * vector.mbps()).ceil() as u8
    } else {
        0
    };
    out.extend([
        fcs | if is_short { flags::SHORT_PREAMBLE } else { 0 },
        half_mbps,
    ]);
    out.extend(mhz.unwrap_or(0).to_le_bytes());
    out.extend((modulation | band | clock).to_le_bytes());
    if scheme == present::MCS {
        out.extend(emit_mcs(vector));
    }
    if let Some(subframe) = record.subframe {
        let eof = if scheme == present::VHT {
            ampdu::EOF_KNOWN | (ampdu::EOF * u16::from(subframe.is_eof))
        } else {
            0
        };
        out.resize(out.len().next_multiple_of(4), 0);
        out.extend(reference.to_le_bytes());
        out.extend(
            u32::from(ampdu::LAST_KNOWN | (ampdu::LAST * u16::from(subframe.is_last)) | eof)
                .to_le_bytes(),
        );
    }
    if scheme == present::VHT {
        out.extend(emit_vht(vector));
    }
    out[2] = out.len() as u8;
}
