//! An IEEE 802.11 MAC that does no I/O.
//!
//! Clause numbers are those of IEEE 802.11-2007.

mod address;
mod config;
mod phy;
mod priority;
mod profile;
mod service;
mod time;
pub mod wire;

pub use address::{MacAddress, ParseAddressError};
pub use config::{Access, ConfigError, MacConfig, RateSelection, RateSet, Timing};
pub use phy::{PhyEvent, Reception, Transmission};
pub use priority::{AccessCategory, Priority};
pub use profile::{TimingMismatch, TimingProfile};
pub use service::{EnqueueError, LinkEstimate, MacOutput, TxOutcome, TxStatus};
pub use time::{Instant, Tu};
