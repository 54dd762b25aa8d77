//! Captures of 802.11 frames.

mod packets;
mod radiotap;
mod read;
mod write;

pub(crate) use packets::Kind;
pub(crate) use read::CaptureReader;
pub(crate) use write::{PcapWriter, Record};

const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
const LINKTYPE_802_11: u32 = 105;
const LINKTYPE_RADIOTAP: u32 = 127;
