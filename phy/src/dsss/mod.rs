//! What the transmitter and the receiver of 802.11b share (clauses 15 and 18).
//!
//! ```text
//! SYNC, SFD, header, PSDU -> scrambler -> symbols -> Barker or CCK chips -> pulses
//! ```
//!
//! Chips come at 11 MHz and samples at 20 MHz, so time is counted in ticks of 220 MHz.

mod header;
mod rate;
pub(crate) mod symbols;

pub(crate) use header::{Header, Preamble};
pub use rate::DsssRate;

pub(crate) const SAMPLE_TICKS: usize = 11;
pub(crate) const CHIP_TICKS: usize = 20;

/// Samples in a microsecond, which is also one Barker symbol.
pub(crate) const SYMBOL_SAMPLES: usize = 20;

pub(crate) const BARKER: [f32; 11] = [1., -1., 1., 1., -1., 1., 1., 1., -1., -1., -1.];
