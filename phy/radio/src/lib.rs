//! Software-defined radios, and the threads that run the PHY on them.
//!
//! [`open`] sets a [`Radio`] up through SoapySDR, if the cargo feature `soapy` is on. A
//! [`Pipeline`] turns it into a source of [`Event`]s and a sink of frames. Nothing here reads a
//! clock to decide anything: time is the count of the radio's samples.

mod config;
mod counters;
mod error;
mod pipeline;
mod profile;
mod radio;
pub mod ring;
#[cfg(feature = "soapy")]
mod soapy;

pub use config::{Driver, Gain, RadioConfig};
pub use counters::{Counter, Counters, Delays};
pub use error::Error;
pub use pipeline::{Event, Heard, Outgoing, Pipeline, PipelineConfig, SampleTap};
pub use profile::Profile;
pub use radio::{Block, Found, Radio, RadioInfo, Sink, Source};
#[cfg(feature = "soapy")]
pub use soapy::{open, search};

/// Opens a radio. This build cannot.
#[cfg(not(feature = "soapy"))]
pub fn open(_: &RadioConfig) -> Result<Radio, Error> {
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
