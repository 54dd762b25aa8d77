//! Emulated radios that share one simulated air, with the habits of their vendors' code.
//!
//! The [`Air`] runs in a process of its own, and holds the radios: their clocks, buffers and faults.
//! Each has a Unix socket, as a real one has a USB port. On the other end of it, in the program
//! under test, is one of the small libraries in `drivers/`.
//!
//! ```
//! use softmesh_emulator::{Air, AirSetup, Hardware, LinkConfig, RadioSetup};
//!
//! let mut setup = AirSetup::default();
//! setup.radios = vec![RadioSetup::new("a", Hardware::B200), RadioSetup::new("b", Hardware::Lime)];
//! setup.radios[0].cut_samples = 48;
//! setup.links.push(LinkConfig { between: [0, 1], snr_db: 30.0 });
//! let folder = tempfile::tempdir()?;
//! let mut air = Air::new(setup, folder.path())?;
//! assert!(folder.path().join("a").exists());
//!
//! let mut steps = 0..10;
//! air.run(|| steps.next().is_none());
//! # Ok::<(), std::io::Error>(())
//! ```
#![cfg(target_os = "linux")]

mod air;
mod client;
mod deprecated;
#[cfg(feature = "drivers")]
mod drivers;
mod front_end;
mod hardware;
mod link;
mod message;
mod port;
mod process;
mod radio;
mod reception;
mod setup;
mod timeline;
mod transmission;

pub use air::Air;
pub use client::{Status, inject, status};
#[allow(deprecated)]
pub use deprecated::{AirConfig, Model, RadioConfig};
#[cfg(feature = "drivers")]
pub use drivers::{environment, environment_with};
pub use hardware::Hardware;
pub use message::Fault;
pub use setup::{AirSetup, LinkConfig, RadioSetup};
