//! The IEEE 802.11a/g OFDM PHY (IEEE 802.11-2007 clauses 17 and 19).

mod channel;
pub mod impairment;
pub mod iq;
mod rate;
mod timing;

pub use channel::{Band, Bandwidth, Channel, UnknownChannel};
pub use rate::{MAX_PSDU_LEN, Rate};
pub use timing::PhyTiming;

/// One complex baseband sample. Full scale is a magnitude of 1.
pub type Sample = num_complex::Complex32;
