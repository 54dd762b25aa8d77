//! Emulated USRP and HackRF radios that share one simulated air.
//!
//! The [`Air`] runs in a process of its own, and holds the radios: their clocks, buffers and faults.
//! Each has a Unix socket, as a real one has a USB port. On the other end of it, in the program
//! under test, is one of the two small libraries in `drivers/`.
#![cfg(target_os = "linux")]

mod air;
mod config;
#[cfg(feature = "drivers")]
mod drivers;
mod front_end;
mod link;
mod message;
mod port;
mod process;
mod radio;
mod timeline;

pub use air::Air;
pub use config::{AirConfig, LinkConfig, Model, RadioConfig};
#[cfg(feature = "drivers")]
pub use drivers::environment;
pub use message::Fault;
pub use port::inject;
