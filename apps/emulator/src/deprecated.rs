//! What release 0.1.0 offered and [`AirSetup`] has superseded.

#![allow(deprecated)]

use std::time::Duration;

use softmesh_phy::Sample;

use crate::{AirSetup, Hardware, LinkConfig, RadioSetup};

/// The radios, and who hears whom.
#[derive(Clone, Debug)]
#[deprecated = "use `AirSetup`"]
pub struct AirConfig {
    /// The rate at which the radios start.
    pub sample_rate_hz: f64,
    /// The most simulated seconds in a real one.
    pub speed: f64,
    /// Whether time stands still while a radio's program has work to do. A busy machine then makes
    /// the air slower, and not the radios late.
    pub waits: bool,
    /// The noise at each receiver.
    pub noise_dbfs: f64,
    /// The radios.
    pub radios: Vec<RadioConfig>,
    /// The pairs that hear each other.
    pub links: Vec<LinkConfig>,
}

/// One radio.
#[derive(Clone, Debug)]
#[deprecated = "use `RadioSetup`"]
pub struct RadioConfig {
    /// The name of its socket.
    pub name: String,
    /// What it is.
    pub model: Model,
    /// How fast its crystal runs, for carrier and sample clock alike.
    pub clock_ppm: f64,
    /// How long samples take between antenna and host, each way.
    pub latency: Duration,
}

/// A kind of radio.
#[derive(Clone, Debug, PartialEq)]
#[deprecated = "use `Hardware`"]
pub enum Model {
    /// Full duplex, 16 bits, a clock, packets of 2,040 samples.
    Usrp,
    /// Half duplex, 8 bits, a DC offset, buffers of 131,072 samples.
    HackRf,
    /// Sends these samples over and over, on whatever frequency is listened to.
    Player(Vec<Sample>),
}

impl From<AirConfig> for AirSetup {
    fn from(config: AirConfig) -> Self {
        let radio = |radio: RadioConfig| RadioSetup {
            clock_ppm: radio.clock_ppm,
            latency: radio.latency,
            ..match radio.model {
                Model::Usrp => RadioSetup::new(radio.name, Hardware::B200),
                Model::HackRf => RadioSetup::new(radio.name, Hardware::HackRf),
                Model::Player(samples) => RadioSetup::player(radio.name, samples),
            }
        };
        Self {
            sample_rate_hz: config.sample_rate_hz,
            speed: config.speed,
            waits: config.waits,
            noise_dbfs: config.noise_dbfs,
            radios: config.radios.into_iter().map(radio).collect(),
            links: config.links,
        }
    }
}
