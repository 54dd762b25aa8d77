//! Software-defined radios, and the threads that run the PHY on them.
//!
//! [`open`] sets a [`Radio`] up through SoapySDR, if the cargo feature `soapy` is on. A
//! [`Pipeline`] turns it into a source of [`Indication`](softmesh_phy::Indication)s
//! and a sink of frames. Time is the count of the radio's samples.
//!
//! Any [`Source`] of samples can stand in for a radio:
//!
//! ```
//! use softmesh_phy::{Bandwidth, Indication, Rate, Sample, ScramblerSeed, Transmitter};
//! use softmesh_radio::{Block, Error, Pipeline, PipelineConfig, Radio, RadioInfo, Source};
//!
//! struct Loop(Vec<Sample>);
//!
//! impl Source for Loop {
//!     fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
//!         std::thread::sleep(std::time::Duration::from_millis(1));
//!         Ok(Some(Block { samples: &self.0, position: None, follows_loss: false }))
//!     }
//! }
//!
//! let mut samples = vec![Sample::ZERO; 1000];
//! Transmitter::new().modulate(b"hello", Rate::Mbps6, ScramblerSeed::default(), &mut samples)?;
//! let info = RadioInfo {
//!     name: "a loop".to_owned(),
//!     bandwidth: Bandwidth::Mhz20,
//!     has_clock: false,
//!     is_full_duplex: false,
//!     block_len: samples.len(),
//!     settings: Vec::new(),
//! };
//! let source = Box::new(Loop(samples));
//! let radio = Radio { info, source, sink: None, counters: Default::default() };
//!
//! let mut pipeline = Pipeline::start(radio, PipelineConfig::default())?;
//! let mut psdu = Vec::new();
//! while !matches!(pipeline.poll(&mut psdu), Some((Indication::Received(_), _))) {
//!     std::thread::yield_now();
//! }
//! assert_eq!(psdu, b"hello");
//! pipeline.stop()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod counters;
mod deprecated;
mod error;
mod levels;
mod mends;
mod pipeline;
mod profile;
mod radio;
pub mod ring;
mod scheduling;
#[cfg(feature = "soapy")]
mod soapy;

pub use config::{Args, Driver, Gain, RadioConfig};
pub use counters::{Counter, Counters, Delays};
#[allow(deprecated)]
pub use deprecated::{Event, Heard, Outgoing};
pub use error::Error;
pub use levels::Levels;
pub use mends::{Mend, Without};
pub use pipeline::{Pipeline, PipelineConfig, SampleTap};
pub use profile::Profile;
pub use radio::{Block, BurstRules, Found, GainControl, Radio, RadioInfo, Setup, Sink, Source};
pub use scheduling::{Cpus, Scheduling};
#[cfg(feature = "soapy")]
pub use soapy::{open, open_apart, search};

/// Opens a radio. This build cannot.
#[cfg(not(feature = "soapy"))]
pub fn open(_: &RadioConfig) -> Result<Radio, Error> {
    Err(Error::NotBuilt)
}

/// Opens two radios apart. This build cannot.
#[cfg(not(feature = "soapy"))]
pub fn open_apart(_: &RadioConfig, _: &RadioConfig) -> Result<[Radio; 2], Error> {
    Err(Error::NotBuilt)
}

/// Looks for radios. This build cannot.
#[cfg(not(feature = "soapy"))]
pub fn search(_: Option<&Driver>) -> Result<Vec<Found>, Error> {
    Err(Error::NotBuilt)
}

/// Fails unless this build can use radios.
pub fn check_support() -> Result<(), Error> {
    cfg!(feature = "soapy").then_some(()).ok_or(Error::NotBuilt)
}
