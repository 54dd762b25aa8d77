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
//!
//! # Habits
//!
//! - `usrp`: The rest of a late burst is sent, with a report for each late packet, unless the
//!   stream has `underflow_policy=next_burst`.
//! - B200: Cuts the end off each burst. A burst that starts under 2 samples after the last is late.
//! - N210: Divides 100 MHz. At an odd ratio, as for 20 MS/s, the outer subcarriers lose 9.6 dB each
//!   way.
//! - X310: Divides `master_clock_rate`, so 184.32 MHz gives no 20 MS/s. Ignores `underflow_policy`.
//! - `hackrf`: Half duplex, 8 bits, a DC offset, no clock. Four transfers of 131,072 samples are
//!   filled when sending starts, and cancelled when it stops. A high overall gain turns the
//!   amplifier on.
//! - `lime`: Reads 20 MS/s back as 19,999,999.9237. Lost samples show only in the stamps. Reports
//!   an underflow after 100 ms without a burst, and never a burst as sent.
//! - `bladerf`: Fills its buffer of 4,096 samples with zeros after a burst, and refuses one that
//!   starts before they end. Reports every burst as sent, even a late one.
//! - `pluto`: No clock and no reports. Blocks last 26 ms unless the stream has `bufflen`.
//! - `airspy`: Only receives, ends at 1.8 GHz, and reads back any rate.
//!
//! `driver=remote` opens any of them as if it were behind SoapyRemote, without a network: only the
//! opened device says what it is.
//!
//! The first radio of a program has the serial `emulated` and the second `emulated2`. A HackRF's
//! are 30 zeros followed by `e1` and `e2`.
//!
//! An injected overflow loses 16 transfers, or one of a radio without a clock, and a USRP, HackRF
//! or bladeRF reports it. A USRP or Lime reports an injected late burst. An unplugged radio gives
//! endless timeouts.
//!
//! # Gains
//!
//! Each dB of transmit gain above the reference raises the signal by a dB. Receive gain raises
//! signal and noise alike, except for a hundredth of the noise that arises in the converter. So too
//! little gain costs SNR, and too much clips at full scale. The references are the gains that
//! softmesh starts with.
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
