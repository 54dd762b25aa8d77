//! What is taken from a recording: at which rate it was made, and where its channels lie.

use std::sync::Arc;

use softmesh_phy::iq::{Baseband, Info, Recording, Tuning, TuningError};
use softmesh_phy::{Band, Bandwidth, Channel, GuardInterval, TxVector};

/// The slowest OFDM clock.
pub const LOWEST_CLOCK_HZ: f64 = 100e3;
/// The most channels that are decoded at once.
pub const MAX_CHANNELS: usize = 64;
/// Channels lie on a grid of this step.
pub(crate) const CHANNEL_STEP_HZ: f64 = 5e6;
/// A radio may report its true rate, a few parts in a million below the nominal one.
const RATE_TOLERANCE: f64 = 0.999;

/// Where a channel lies.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Spot {
    /// This far above the centre of the recording, wherever that is tuned.
    Offset(f64),
    /// At this frequency.
    Frequency(f64),
}

/// Which channels are wanted.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Channels {
    /// The one at the centre.
    #[default]
    Center,
    /// These.
    Listed(Vec<Spot>),
    /// All that fit.
    All,
}

/// What the user knows and wants. It overrides what the recording says.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// The recording's samples a second.
    pub sample_rate_hz: Option<f64>,
    /// The OFDM clock, which is also the channel's width. The default is 20 MHz, or the rate of a
    /// slower recording.
    pub clock_hz: Option<f64>,
    /// Whether a width of 40 MHz is that of 802.11n and ac, and not 802.11a at twice its clock.
    pub is_bonded: bool,
    /// The recording's centre.
    pub center_hz: Option<f64>,
    /// The channels.
    pub channels: Channels,
}

/// Why channels cannot be taken from a recording.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The recording is narrower than a channel.
    #[error("{} MS/s is too few for a {} MHz channel", .sample_rate_hz / 1e6, .clock_hz / 1e6)]
    TooNarrow {
        /// The recording's rate.
        sample_rate_hz: f64,
        /// The channel's width.
        clock_hz: f64,
    },
    /// A channel lies beyond the recording's edge, or the rate beyond the resampler.
    #[error(transparent)]
    Tuning(#[from] TuningError),
    /// There are none, or too many.
    #[error("{0} channels are to be decoded, where 1 to {MAX_CHANNELS} can be")]
    Count(usize),
}

/// The channels of one recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The recording's samples a second.
    pub sample_rate_hz: f64,
    /// The OFDM clock: a channel's samples a second, and its width.
    pub clock_hz: f64,
    /// The channels, from the lowest up.
    pub spots: Vec<Spot>,
    /// The centre of each capture.
    centers_hz: Arc<[Option<f64>]>,
    bandwidth: Bandwidth,
}

impl Plan {
    /// Settles what `request` leaves open by what a recording says.
    pub fn new(request: &Request, info: &Info) -> Result<Self, Error> {
        let centers_hz = info.captures.iter().map(|capture| capture.center_hz);
        Self::settle(request, info.sample_rate_hz, centers_hz)
    }

    /// The plan of a recording that is still to be made.
    pub fn unrecorded(request: &Request) -> Result<Self, Error> {
        Self::settle(request, None, [None].into_iter())
    }

    fn settle(
        request: &Request,
        recorded_hz: Option<f64>,
        centers_hz: impl Iterator<Item = Option<f64>>,
    ) -> Result<Self, Error> {
        let rate_hz = request.sample_rate_hz.or(recorded_hz);
        let clock_hz = request.clock_hz.unwrap_or(default_clock_hz(rate_hz));
        let center = |own: Option<f64>| request.center_hz.or(own).or(request.channels.middle_hz());
        let mut plan = Self {
            sample_rate_hz: rate_hz.unwrap_or(clock_hz),
            clock_hz,
            spots: Vec::new(),
            centers_hz: centers_hz.map(center).collect(),
            bandwidth: match request.is_bonded && clock_hz == Bandwidth::Mhz40.sample_rate_hz() {
                true => Bandwidth::Mhz40,
                false => standard_width(clock_hz),
            },
        };
        plan.spots = match &request.channels {
            Channels::Center => vec![Spot::Offset(0.0)],
            Channels::Listed(spots) => spots.clone(),
            Channels::All => plan.all_spots(),
        };
        (plan.spots).sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        plan.spots.dedup();
        plan.check().map(|()| plan)
    }

    fn check(&self) -> Result<(), Error> {
        let (sample_rate_hz, clock_hz) = (self.sample_rate_hz, self.clock_hz);
        if sample_rate_hz < clock_hz * RATE_TOLERANCE {
            return Err(Error::TooNarrow {
                sample_rate_hz,
                clock_hz,
            });
        } else if !(1..=MAX_CHANNELS).contains(&self.spots.len()) {
            return Err(Error::Count(self.spots.len()));
        }
        softmesh_phy::resample::Resampler::check(sample_rate_hz, clock_hz)
            .map_err(TuningError::from)?;
        match self.spots.iter().find(|&&spot| !self.reaches(spot)) {
            Some(&spot) => Err(Error::Tuning(TuningError::OutOfBand {
                offset_hz: self.offset_of(spot, 0),
                limit_hz: self.limit_hz(),
            })),
            None => Ok(()),
        }
    }

    /// The channels that fit. Where the centre is unknown, they are its multiples of 5 MHz.
    pub(crate) fn all_spots(&self) -> Vec<Spot> {
        if self.centers_hz.iter().all(Option::is_none) {
            let steps = (self.limit_hz() / CHANNEL_STEP_HZ).min(MAX_CHANNELS as f64) as i32;
            let offset = |step| Spot::Offset(f64::from(step) * CHANNEL_STEP_HZ);
            return (-steps..=steps).map(offset).collect();
        }
        // At 5 GHz, channels of 20 MHz do not overlap (Annex J).
        let is_usual = |channel: &Channel| match channel.number() {
            _ if channel.band() == Band::Ghz2_4 || self.clock_hz < 20e6 => true,
            number if self.bandwidth == Bandwidth::Mhz40 => {
                number % 8 == 6 + u8::from(number > 144)
            }
            number @ 149..=177 => number % 4 == 1,
            number => number % 4 == 0 && !(145..=179).contains(&number),
        };
        let channels = (1..=184).filter_map(|number| Channel::new(number).ok());
        let spots = channels.filter(is_usual).map(Spot::from);
        spots.filter(|&spot| self.reaches(spot)).collect()
    }

    /// How far from the centre a channel's subcarriers still fit.
    pub(crate) fn limit_hz(&self) -> f64 {
        let occupied = if self.bandwidth == Bandwidth::Mhz40 {
            58.5 / 128.0
        } else {
            26.5 / 64.0
        };
        self.sample_rate_hz / 2.0 - occupied * self.clock_hz
    }

    fn reaches(&self, spot: Spot) -> bool {
        (0..self.centers_hz.len())
            .any(|capture| self.offset_of(spot, capture).abs() <= self.limit_hz())
    }

    /// The centre of the capture with this index.
    pub fn center_hz(&self, capture: usize) -> Option<f64> {
        *self.centers_hz.get(capture)?
    }

    /// How far the channel with this index lies above the centre of a capture.
    pub fn offset_hz(&self, channel: usize, capture: usize) -> f64 {
        self.offset_of(self.spots[channel], capture)
    }

    fn offset_of(&self, spot: Spot, capture: usize) -> f64 {
        match spot {
            Spot::Offset(hz) => hz,
            Spot::Frequency(hz) => hz - self.center_hz(capture).unwrap_or(hz),
        }
    }

    /// The width of the standard that has this clock, or else 20 MHz.
    pub fn bandwidth(&self) -> Bandwidth {
        self.bandwidth
    }

    /// The clock over that of [`Self::bandwidth`].
    pub fn speed(&self) -> f64 {
        self.clock_hz / self.bandwidth().sample_rate_hz()
    }

    /// What `vector` carries at this clock, in Mb/s. The endless fractions of the short guard
    /// interval are rounded, as in the standard's tables.
    pub fn rate_mbps(&self, vector: TxVector) -> f64 {
        let mbps = match vector.guard_interval {
            GuardInterval::Long => vector.mbps(),
            _ => (10.0 * vector.mbps()).round() / 10.0,
        };
        mbps * self.clock_hz / self.bandwidth.sample_rate_hz()
    }

    /// The sample of the recording that is nearest to a sample of a channel.
    pub fn recording_sample(&self, channel_sample: u64) -> u64 {
        (channel_sample as f64 * (self.sample_rate_hz / self.clock_hz)).round() as u64
    }

    /// The first channel as the PHY sees it. The PHY knows only the standard's widths, so for
    /// another clock all frequencies are divided by [`Self::speed`].
    pub fn tuning(&self) -> Tuning {
        let bandwidth = self.bandwidth();
        let scaled = |hz: f64| match self.speed() {
            1.0 => hz,
            _ => hz / self.clock_hz * bandwidth.sample_rate_hz(),
        };
        let captures = 0..self.centers_hz.len();
        Tuning {
            sample_rate_hz: scaled(self.sample_rate_hz),
            bandwidth,
            offsets_hz: captures.map(|it| scaled(self.offset_hz(0, it))).collect(),
        }
    }

    /// The first channel of an unread `recording`.
    pub(crate) fn baseband(&self, recording: Recording) -> Result<Baseband, TuningError> {
        Baseband::new(recording, self.tuning())
    }
}

impl Channels {
    /// The frequency halfway between the lowest and the highest of those that are listed.
    pub fn middle_hz(&self) -> Option<f64> {
        self.range_hz()
            .map(|[lowest, highest]| (lowest + highest) / 2.0)
    }

    /// The lowest and the highest of the frequencies that are listed.
    pub fn range_hz(&self) -> Option<[f64; 2]> {
        let Self::Listed(spots) = self else {
            return None;
        };
        let frequencies = spots.iter().filter_map(|spot| match *spot {
            Spot::Frequency(hz) => Some([hz, hz]),
            Spot::Offset(_) => None,
        });
        frequencies.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
    }
}

impl From<Channel> for Spot {
    fn from(channel: Channel) -> Self {
        Self::Frequency(f64::from(channel.center_mhz()) * 1e6)
    }
}

/// The channel that is centred within half a megahertz of `hz`.
pub fn channel_at(hz: f64) -> Option<Channel> {
    let mhz = (hz / 1e6).round() as u32;
    let number = mhz.checked_sub(if mhz < 5000 { 2407 } else { 5000 })? / 5;
    Channel::new(number)
        .ok()
        .filter(|it| it.center_mhz() == mhz)
}

fn standard_width(clock_hz: f64) -> Bandwidth {
    let standard = Bandwidth::from_mhz((clock_hz / 1e6) as u32);
    standard
        .filter(|it| it.sample_rate_hz() == clock_hz)
        .unwrap_or_default()
}

fn default_clock_hz(rate_hz: Option<f64>) -> f64 {
    let Some(rate_hz) = rate_hz.filter(|&hz| hz < 20e6 * RATE_TOLERANCE) else {
        return 20e6;
    };
    let is_near = |hz: &f64| (rate_hz / hz - 1.0).abs() < 1.0 - RATE_TOLERANCE;
    [10e6, 5e6]
        .into_iter()
        .find(is_near)
        .unwrap_or(rate_hz.max(LOWEST_CLOCK_HZ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_channels_are_those_that_fit() {
        let numbers = |center_hz: f64, rate_hz: f64, clock_hz: f64| {
            let request = Request {
                sample_rate_hz: Some(rate_hz),
                clock_hz: Some(clock_hz),
                center_hz: Some(center_hz),
                channels: Channels::All,
                is_bonded: true,
            };
            let plan = Plan::unrecorded(&request).unwrap();
            let number = |index| {
                channel_at(center_hz + plan.offset_hz(index, 0))
                    .unwrap()
                    .number()
            };
            (0..plan.spots.len()).map(number).collect::<Vec<_>>()
        };
        assert_eq!(numbers(2437e6, 80e6, 20e6), Vec::from_iter(1..=12));
        assert_eq!(numbers(2440e6, 25e6, 20e6), [6, 7]);
        assert_eq!(numbers(5210e6, 80e6, 20e6), [36, 40, 44, 48]);
        assert_eq!(numbers(5735e6, 80e6, 20e6), [144, 149, 153]);
        assert_eq!(numbers(5210e6, 80e6, 40e6), [38, 46]);
        assert_eq!(numbers(5890e6, 20e6, 10e6), [177, 178, 179]);
    }
}
