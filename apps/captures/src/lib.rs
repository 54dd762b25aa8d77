//! Captures of 802.11 frames: [`pcap`] reads and writes them, and [`scan`] finds them in an IQ
//! recording.

pub mod pcap;
pub mod scan;
