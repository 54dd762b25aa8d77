//! Captures of 802.11 frames: [`pcap`] reads and writes them, [`frames`] also reads them as hex,
//! and [`scan`] finds them on the channels of an IQ recording that a [`plan`] names.
//! [`ppdus`] says how frames are sent again. [`describe`] and [`lines`] put them into words,
//! [`timeline`] dates them, and [`diagnose`] says why there are none.

pub mod describe;
pub mod diagnose;
pub mod frames;
pub mod lines;
pub mod pcap;
pub mod plan;
pub mod ppdus;
pub mod scan;
pub mod timeline;
