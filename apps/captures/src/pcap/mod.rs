//! Reads pcap and pcapng files of 802.11 frames, and writes pcap files with radiotap headers.
//!
//! ```
//! use std::time::Duration;
//! use softmesh_captures::pcap::{CaptureReader, Kind, PcapWriter, Record};
//! use softmesh_phy::{Bandwidth, Rate, TxVector};
//!
//! let mut ack = vec![0xd4, 0, 0, 0, 2, 0, 0, 0, 0, 1];
//! softmesh_mac::wire::fcs::append(&mut ack);
//! let mut writer = PcapWriter::new(Vec::new())?;
//! writer.write(&Record {
//!     start: Duration::ZERO,
//!     vector: TxVector::new(Rate::Mbps24, Bandwidth::Mhz20),
//!     subframe: None,
//!     center_mhz: Some(5180),
//!     fcs_ok: true,
//!     psdu: &ack,
//! })?;
//!
//! let (file, mut psdu) = (writer.into_inner(), Vec::new());
//! let captured = CaptureReader::new(Kind::Pcap, &file[..])?.read(&mut psdu)?;
//! assert_eq!((captured.and_then(|it| it.rate_mbps), psdu), (Some(24.0), ack));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod packets;
mod radiotap;
mod read;
mod write;

pub use packets::Kind;
pub(crate) use read::after_radiotap;
pub use read::{CaptureReader, Captured};
pub use write::{PcapWriter, Record, Subframe};

/// Why a capture cannot be read on. It displays as a clause to follow the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The system could not read it.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It ends before its header does.
    #[error("it is cut off at byte {0}, in the file's header")]
    CutHeader(u64),
    /// It ends in the middle of a packet.
    #[error("it is cut off at byte {offset}, in packet {packet}")]
    CutPacket {
        /// Where the file ends.
        offset: u64,
        /// The packet's number, from 1.
        packet: u64,
    },
    /// A record contradicts itself.
    #[error("it is damaged: the record at byte {offset} (packet {packet}) has impossible fields")]
    Damaged {
        /// Where the record starts.
        offset: u64,
        /// The packet's number, from 1.
        packet: u64,
    },
}

type Result<T, E = ReadError> = std::result::Result<T, E>;

const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
const LINKTYPE_802_11: u32 = 105;
const LINKTYPE_RADIOTAP: u32 = 127;
