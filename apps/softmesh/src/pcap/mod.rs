//! Captures of 802.11 frames.

mod radiotap;
mod write;

pub(crate) use write::{PcapWriter, Record};
