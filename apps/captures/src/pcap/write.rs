//! Writes radiotap pcap files.

use std::io::{self, Write};
use std::time::Duration;

use softmesh_phy::{Band, Bandwidth, PhyTiming, Rate};

use super::radiotap::{channel, flags, present};
use super::{LINKTYPE_RADIOTAP, NANOSECOND_MAGIC};

const VERSION_2_4: u32 = 0x0004_0002;
const SNAP_LENGTH: u32 = 65_535;

/// One frame on the air. It has no signal level: radiotap's is in dBm, which takes a calibrated
/// radio.
pub struct Record<'a> {
    /// When the preamble starts.
    pub start: Duration,
    /// The rate of the PSDU.
    pub rate: Rate,
    /// The channel's width.
    pub bandwidth: Bandwidth,
    /// The channel's centre, if it is known.
    pub center_mhz: Option<u32>,
    /// Whether the FCS is right.
    pub fcs_ok: bool,
    /// The frame with its FCS.
    pub psdu: &'a [u8],
}

/// A pcap file with nanosecond time stamps.
pub struct PcapWriter<W> {
    out: W,
    radiotap: Vec<u8>,
    speed: f64,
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
        })
    }

    /// Says that the OFDM clock is `speed` times that of the records' width, so that the TSFT is
    /// true. Radiotap has no room for the rates of such a clock, so they stay those of the width.
    pub fn at_speed(self, speed: f64) -> Self {
        Self { speed, ..self }
    }

    /// Adds a frame.
    pub fn write(&mut self, record: &Record<'_>) -> io::Result<()> {
        emit_radiotap(record, self.speed, &mut self.radiotap);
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

fn emit_radiotap(record: &Record<'_>, speed: f64, out: &mut Vec<u8>) {
    // Radiotap's TSFT is the time of the MPDU's first bit.
    let preamble = PhyTiming::new(Band::Ghz5, record.bandwidth).header_duration();
    let tsft_us = record
        .start
        .saturating_add(preamble.div_f64(speed))
        .as_micros() as u64;
    let half_mbps = (2.0 * record.bandwidth.rate_mbps(record.rate)).ceil() as u8;
    let fcs = flags::HAS_FCS | if record.fcs_ok { 0 } else { flags::BAD_FCS };
    let mhz = record.center_mhz.and_then(|mhz| u16::try_from(mhz).ok());
    let band = match mhz {
        Some(2300..=2700) => channel::GHZ_2,
        Some(4900..=5999) => channel::GHZ_5,
        _ => 0,
    };
    let clock = match record.bandwidth {
        Bandwidth::Mhz10 => channel::HALF_RATE,
        Bandwidth::Mhz5 => channel::QUARTER_RATE,
        _ => 0,
    };

    out.clear();
    // The version and a pad byte, then the header's length.
    out.extend([0, 0, 22, 0]);
    out.extend((present::TSFT | present::FLAGS | present::RATE | present::CHANNEL).to_le_bytes());
    out.extend(tsft_us.to_le_bytes());
    out.extend([fcs, half_mbps]);
    out.extend(mhz.unwrap_or(0).to_le_bytes());
    out.extend((channel::OFDM | band | clock).to_le_bytes());
}
