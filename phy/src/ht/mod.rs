//! What the transmitter and the receiver of 802.11n and ac share (IEEE 802.11-2016 clauses 19, 21).
//!
//! ```text
//! PSDU -> scrambler -> BCC or LDPC -> stream parser -> interleaver -> mapper -> subcarriers
//! ```
//!
//! 802.11ac differs from 802.11n in its signal fields and its padding, and in little else. Time is
//! counted in samples of 20 MS/s, also at 40 MHz.

mod interleaver;
pub(crate) mod mapper;
mod mode;
mod tones;

pub(crate) use interleaver::{Interleaver, PLANE, PLANES};
pub(crate) use mode::{DataField, Kind, Mode, Scheme};
pub(crate) use tones::{MAX_GROUPS, MAX_PILOTS, MAX_ROWS, Tones, Width};
