//! The receiver of 802.11n and ac, from the training fields after the signal fields on.
//!
//! ```text
//! each antenna -> transformer -> channel estimate
//!                      |                |
//!                      +-> pilots -> equalizer -> demapper, deinterleaver -> payload
//!                      |                                                       | wrong FCS
//!                      +-------------------------------------------------> second effort
//! ```
//!
//! Timing, the carrier offset and the signal fields come from the stages of 802.11a, which also
//! lend their trackers and their smoothing. Subcarriers stay in the order of the FFT throughout.

mod channel;
mod demapper;
mod demodulator;
mod equalizer;
mod follower;
mod impulses;
mod second_effort;
mod transformer;

pub(super) use demodulator::{Demodulator, Setup};
pub(super) use second_effort::SecondEffort;

use crate::ht::MAX_ROWS;
use crate::simd::Packed;

/// The most antennas, and the most space-time streams.
const PAIR: usize = 2;

type Spectrum = [Packed; MAX_ROWS];
