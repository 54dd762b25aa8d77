//! Why a radio cannot be used.

use std::time::Duration;

/// Why a radio cannot be used, or not any more.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The cargo feature `soapy` is off.
    #[error(
        "this softmesh was built without radios: install SoapySDR (on Debian: apt-get install \
         --no-install-recommends libsoapysdr-dev pkg-config), then run: cargo build --release \
         --features soapy"
    )]
    NotBuilt,
    /// The driver is not installed, or finds nothing.
    #[error(
        "no radio answers to \"{0}\": check that it is plugged in, that no other program has it, \
         that you may use its USB device, and that its SoapySDR module is installed"
    )]
    NotFound(String),
    /// A call of the driver failed.
    #[error("the radio could not {action}: {cause}")]
    Driver {
        /// What was asked of it.
        action: String,
        /// What it said.
        cause: String,
    },
    /// A setting is beyond the radio, or reads back differently.
    #[error("{0}")]
    Setting(String),
    /// The radio cannot run at the sample rate that is needed.
    #[error("{0}")]
    SampleRate(String),
    /// The radio has not locked to the frequency reference of this name.
    #[error(
        "the radio has not locked to the clock source {0:?}: check the reference's cable, level \
         and frequency"
    )]
    Unlocked(String),
    /// The radio has stopped working.
    #[error("the radio has {verb} no samples for {} s: was it unplugged?", .silence.as_secs())]
    Gone {
        /// "delivered" or "taken".
        verb: &'static str,
        /// For how long.
        silence: Duration,
    },
    /// Something else has set the radio's clock.
    #[error("the radio's clock has jumped back: does another program use it?")]
    ClockReset,
    /// One of the pipeline's threads could not start, or has panicked.
    #[error("the pipeline's thread \"{0}\" has failed")]
    Thread(String),
}
