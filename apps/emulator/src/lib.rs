//! Emulated USRP and HackRF radios that share one simulated air.
//!
//! The [`Air`] runs in a process of its own, and holds the radios: their clocks, buffers and faults.
//! Each has a Unix socket, as a real one has a USB port. On the other end of it, in the program
//! under test, is one of the two small libraries in `drivers/`.
//!
//! ```
//! use std::time::Duration;
//!
//! use softmesh_emulator::{Air, AirConfig, LinkConfig, Model, RadioConfig};
//!
//! let radio = |name: &str, model| RadioConfig {
//!     name: name.to_owned(),
//!     model,
//!     clock_ppm: 0.0,
//!     latency: Duration::from_micros(50),
//! };
//! let config = AirConfig {
//!     sample_rate_hz: 20e6,
//!     speed: 1.0,
//!     waits: true,
//!     noise_dbfs: -45.0,
//!     radios: vec![radio("a", Model::Usrp), radio("b", Model::HackRf)],
//!     links: vec![LinkConfig { between: [0, 1], snr_db: 30.0 }],
//! };
//! let folder = tempfile::tempdir()?;
//! let mut air = Air::new(config, folder.path())?;
//! assert!(folder.path().join("a").exists());
//!
//! let mut steps = 0..10;
//! air.run(|| steps.next().is_none());
//! # Ok::<(), std::io::Error>(())
//! ```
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
