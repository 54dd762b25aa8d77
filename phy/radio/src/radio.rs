//! A radio, as the pipeline sees it.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use softmesh_phy::{Bandwidth, Sample};

use crate::{Counters, Error, Profile, Without};

/// A radio that is set up and receiving. Its samples are at the channel's rate.
pub struct Radio {
    /// What it is, and how it is set.
    pub info: RadioInfo,
    /// Its receiver.
    pub source: Box<dyn Source>,
    /// Its transmitter, if one was asked for.
    pub sink: Option<Box<dyn Sink>>,
    /// Where both count the faults that they survive.
    pub counters: Arc<Counters>,
}

/// What a radio is, and how it is set.
#[derive(Clone, Debug, PartialEq)]
pub struct RadioInfo {
    /// The model.
    pub name: String,
    /// The channel's width.
    pub bandwidth: Bandwidth,
    /// Whether it stamps what it receives, and sends at given times.
    pub has_clock: bool,
    /// Whether it can receive while it sends.
    pub is_full_duplex: bool,
    /// The most samples that one read brings.
    pub block_len: usize,
    /// Its settings as they were read back, in words.
    pub settings: Vec<String>,
}

impl fmt::Display for RadioInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let duplex = if self.is_full_duplex { "full" } else { "half" };
        let clock = if self.has_clock { "timed" } else { "untimed" };
        write!(f, "{}: {duplex} duplex, {clock} bursts", self.name)?;
        (self.settings.iter()).try_for_each(|line| write!(f, "\n  {line}"))
    }
}

/// What was learned of a radio as it was opened.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// The profile in use.
    pub profile: Profile,
    /// The profile that belongs to the device.
    pub native_profile: Profile,
    /// The rate that the radio was asked for, and the one that it reads back.
    pub sample_rates_hz: Option<[f64; 2]>,
    /// Whether a second device does the sending.
    pub is_split: bool,
    /// The workarounds that are switched off.
    pub without: Without,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            profile: Profile::GENERIC,
            native_profile: Profile::GENERIC,
            sample_rates_hz: None,
            is_split: false,
            without: Without::default(),
        }
    }
}

/// What a transmitter demands of bursts, in the channel's samples. The default demands nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BurstRules {
    /// The least time between the last frame of one burst and the first of the next.
    pub clearance: u64,
    /// Frames with a shorter gap than this share a burst.
    pub joins_within: u64,
    /// How long before its first frame a burst must be written.
    pub notice: u64,
    /// Whether a timed burst that has missed its notice is to be dropped on the host.
    pub drops_late: bool,
    /// An untimed burst should be no longer than this, unless it is a single frame.
    pub longest: Option<u64>,
}

/// The overall gain of one direction of a radio that is open, in dB.
pub trait GainControl: Send {
    /// The gains that it can have.
    fn range(&self) -> Result<RangeInclusive<f64>, Error>;

    /// The gain that it has.
    fn get(&self) -> Result<f64, Error>;

    /// Changes the gain.
    fn set(&self, db: f64) -> Result<(), Error>;
}

/// A radio that a search has found: what its driver says of it.
pub type Found = Vec<(String, String)>;

/// Samples that were read.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    /// The samples.
    pub samples: &'a [Sample],
    /// The radio's clock at the first of them, in samples, if it has one.
    pub position: Option<u64>,
    /// Whether samples were lost before them.
    pub follows_loss: bool,
}

/// The receiving half of a radio.
pub trait Source: Send {
    /// Waits a moment for the next samples. An error is final.
    fn read(&mut self) -> Result<Option<Block<'_>>, Error>;

    /// What was learned of the radio as it was opened.
    fn setup(&self) -> Setup {
        Setup::default()
    }

    /// A way to change the receiver's gain while it runs.
    fn gain(&self) -> Option<Box<dyn GainControl>> {
        None
    }
}

/// The transmitting half of a radio. Every error is final.
pub trait Sink: Send {
    /// Adds `samples` to the burst. A burst's first part may say `at` which sample of the radio's
    /// clock it starts.
    fn write(&mut self, samples: &[Sample], at: Option<u64>) -> Result<(), Error>;

    /// Writes like [`Self::write`] and ends the burst. Returns for how many samples beyond the
    /// burst's own it keeps a half-duplex radio from receiving.
    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> Result<u64, Error>;

    /// Counts what the radio has reported of earlier bursts, and returns whether more is to come.
    fn poll_status(&mut self) -> bool;

    /// Waits until all bursts have left the antenna.
    fn drain(&mut self) -> Result<(), Error>;

    /// Moves both directions to another frequency.
    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error>;

    /// What it demands of bursts.
    fn rules(&self) -> BurstRules {
        BurstRules::default()
    }

    /// Asks the radio for its clock, which may take a round trip over its bus.
    fn now(&mut self) -> Option<u64> {
        None
    }

    /// A way to change the transmitter's gain while it runs.
    fn gain(&self) -> Option<Box<dyn GainControl>> {
        None
    }
}
