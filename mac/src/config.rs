//! The settings of a MAC.

use std::time::Duration;

use softmesh_phy::{Bandwidth, Channel, PhyTiming, Rate, TxVector};

use crate::intervals::{Intervals, Layout};
use crate::queue::QueueDisciplineFactory;
use crate::rate::RateControlFactory;
use crate::{RateSet, Timing, TimingProfile, Tu};

/// How a station contends for the medium.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Four access categories (9.9.1).
    #[default]
    Edca,
    /// One backoff for all traffic (9.2).
    Dcf,
}

/// How the rate of individually addressed data is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RateSelection {
    /// For each neighbour, by [`MacConfig::rate_control`].
    #[default]
    Auto,
    /// Always this one.
    Fixed(Rate),
}

/// The settings of a MAC. Start from `default()`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MacConfig {
    /// The channel, whose band decides SIFS and the signal extension.
    pub channel: Channel,
    /// The channel's width.
    pub bandwidth: Bandwidth,
    /// The rate of individually addressed data.
    pub rate: RateSelection,
    /// The rates for control frames. Management and group addressed frames take the slowest.
    pub basic_rates: RateSet,
    /// How to contend for the medium.
    pub access: Access,
    /// dot11RTSThreshold: individually addressed frames of more bytes are preceded by RTS/CTS.
    pub rts_threshold: usize,
    /// dot11FragmentationThreshold: individually addressed frames of more bytes are fragmented.
    pub fragmentation_threshold: usize,
    /// dot11ShortRetryLimit: attempts for an RTS, or a frame that needs none.
    pub short_retry_limit: u8,
    /// dot11LongRetryLimit: attempts for a frame beyond the RTS threshold.
    pub long_retry_limit: u8,
    /// How long a frame may stay queued. `None` derives it from the timing.
    pub frame_lifetime: Option<Duration>,
    /// The most data frames that wait for one receiver at one priority. `None` derives it from the timing.
    pub queue_limit: Option<usize>,
    /// Whether to ask peers for Block Ack agreements. `None` does so under stretched timing only.
    /// Scheduled timing has a Block Ack of its own, whatever this says.
    pub block_ack: Option<bool>,
    /// dot11BeaconPeriod.
    pub beacon_interval: Tu,
    /// dot11DTIMPeriod: one beacon in this many is a DTIM.
    pub dtim_period: u8,
    /// How to cope with `host_latency`.
    pub timing: Timing,
    /// Whether the schedule has only a few long turns, as a radio without a clock needs. They follow
    /// from `host_latency`, which all stations must then share.
    pub long_turns: bool,
    /// The time from a sample at the antenna to the earliest answer at the antenna.
    pub host_latency: Duration,
    /// Makes the rate control of each link.
    pub rate_control: RateControlFactory,
    /// Makes the queue of data frames for each receiver and priority.
    pub queue_discipline: QueueDisciplineFactory,
}

impl Default for MacConfig {
    fn default() -> Self {
        Self {
            channel: Channel::default(),
            bandwidth: Bandwidth::default(),
            rate: RateSelection::default(),
            basic_rates: RateSet::MANDATORY,
            access: Access::default(),
            rts_threshold: 2347,
            fragmentation_threshold: 2346,
            short_retry_limit: 7,
            long_retry_limit: 4,
            frame_lifetime: None,
            queue_limit: None,
            block_ack: None,
            beacon_interval: Tu(100),
            dtim_period: 2,
            timing: Timing::default(),
            long_turns: false,
            host_latency: Duration::ZERO,
            rate_control: RateControlFactory::default(),
            queue_discipline: QueueDisciplineFactory::default(),
        }
    }
}

impl Layout {
    pub(crate) fn of(config: &MacConfig) -> Self {
        match config.long_turns {
            true => Self::long(config.host_latency.min(MacConfig::MAX_HOST_LATENCY)),
            false => Self::short(config.bandwidth),
        }
    }
}

/// A setting that the MAC cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{setting} must be {allowed}")]
#[non_exhaustive]
pub struct ConfigError {
    /// The name of the setting.
    pub setting: &'static str,
    /// The values that it can take, in words.
    pub allowed: &'static str,
}

impl MacConfig {
    /// The longest host latency that can be configured.
    pub const MAX_HOST_LATENCY: Duration = Duration::from_secs(1);

    /// Checks that each setting is in its range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let require = |holds: bool, setting, allowed| {
            holds.then_some(()).ok_or(ConfigError { setting, allowed })
        };
        require(
            self.bandwidth != Bandwidth::Mhz40,
            "bandwidth",
            "20, 10 or 5 MHz",
        )?;
        let has_basic_rate = self.basic_rates != RateSet::default();
        require(has_basic_rate, "basic_rates", "one rate or more")?;
        let has_their_band =
            self.phy_timing().has_dsss() || self.basic_rates.dsss().next().is_none();
        require(
            has_their_band,
            "basic_rates",
            "OFDM rates, unless the channel is 1 to 13 and 20 MHz wide",
        )?;
        let fragments_fit = self.fragmentation_threshold >= 256;
        require(fragments_fit, "fragmentation_threshold", "256 or more")?;
        require(self.short_retry_limit > 0, "short_retry_limit", "1 to 255")?;
        require(self.long_retry_limit > 0, "long_retry_limit", "1 to 255")?;
        let frames_live = self.frame_lifetime != Some(Duration::ZERO);
        require(frames_live, "frame_lifetime", "more than zero")?;
        let queue_fits = matches!(self.queue_limit, None | Some(1..=65_535));
        require(queue_fits, "queue_limit", "1 to 65535 frames")?;
        let interval_fits = (1..=65_535).contains(&self.beacon_interval.0);
        require(interval_fits, "beacon_interval", "1 to 65535 TU")?;
        require(self.dtim_period > 0, "dtim_period", "1 to 255")?;
        let has_room =
            !self.has_long_turns() || self.host_latency >= self.least_long_turn_latency();
        require(
            has_room,
            "host_latency",
            "15 ms or more for long turns, and twice that below 20 MHz",
        )?;
        let latency_fits = self.host_latency <= Self::MAX_HOST_LATENCY;
        require(latency_fits, "host_latency", "one second or less")
    }

    /// The PHY's durations on this channel.
    pub const fn phy_timing(&self) -> PhyTiming {
        PhyTiming::new(self.channel.band(), self.bandwidth)
    }

    /// How management and group addressed frames are sent: at the slowest basic rate.
    pub fn base_vector(&self) -> TxVector {
        crate::intervals::base_vector(self.phy_timing(), self.basic_rates)
    }

    /// Whether individually addressed frames are acknowledged, so that their fate is known.
    pub fn acknowledges(&self) -> bool {
        self.timing != Timing::NoAck
    }

    /// What neighbours need to know of this station's timing.
    pub fn timing_profile(&self) -> TimingProfile {
        TimingProfile::new(self.timing, self.host_latency).with_long_turns(self.has_long_turns())
    }

    /// Whether the station keeps a schedule of long turns.
    pub fn has_long_turns(&self) -> bool {
        self.long_turns && self.timing == Timing::Scheduled
    }

    /// The least host latency for long turns: that of a HackRF, whose buffer then holds a turn.
    pub fn least_long_turn_latency(&self) -> Duration {
        Duration::from_millis(15) * (20 / self.bandwidth.mhz().clamp(10, 20))
    }

    /// The time between beacons. Under stretched timing each beacon costs several long slots, so
    /// this is the first multiple of `beacon_interval` that spans 100 of them, or two long turns.
    pub fn effective_beacon_interval(&self) -> Tu {
        let least = match self.timing {
            Timing::Stretched => self.intervals().slot * 100,
            _ if self.has_long_turns() => Layout::of(self).cycle() * 2,
            _ => return self.beacon_interval,
        };
        let least = Tu::from_duration(least).0.max(1);
        Tu(least
            .next_multiple_of(self.beacon_interval.0.max(1))
            .min(65_535))
    }

    /// The time between DTIM beacons.
    pub fn dtim_interval(&self) -> Tu {
        Tu(self.effective_beacon_interval().0 * u32::from(self.dtim_period))
    }

    pub(crate) fn intervals(&self) -> Intervals {
        let latency = self.host_latency.min(Self::MAX_HOST_LATENCY);
        Intervals::new(self.phy_timing(), self.basic_rates, self.timing, latency)
    }

    /// The vectors that data can be sent with, slowest first.
    pub(crate) fn vectors(&self) -> Vec<TxVector> {
        Rate::ALL
            .map(|rate| TxVector::new(rate, self.bandwidth))
            .into()
    }

    /// The vector of all individually addressed data, if that is fixed.
    pub(crate) fn fixed_vector(&self) -> Option<TxVector> {
        match self.rate {
            RateSelection::Fixed(rate) => Some(TxVector::new(rate, self.bandwidth)),
            RateSelection::Auto => None,
        }
    }

    pub(crate) fn uses_block_ack(&self) -> bool {
        self.timing == Timing::Scheduled
            || self.acknowledges() && self.block_ack.unwrap_or(self.timing == Timing::Stretched)
    }

    pub(crate) fn effective_lifetime(&self) -> Duration {
        let derived = || Duration::from_secs(2) + self.exchange_time() * 16;
        self.frame_lifetime.unwrap_or_else(derived)
    }

    /// Under stretched timing a crowd's management frames can keep data from the medium for many
    /// exchanges. Those frames still expire sooner, since their protocols count on that.
    /// A receiver waits as long for a missing frame, or it would drop what it has acknowledged.
    pub(crate) fn data_lifetime(&self) -> Duration {
        let exchanges = 48 * u32::from(self.timing == Timing::Stretched);
        let derived = || self.effective_lifetime() + self.exchange_time() * exchanges;
        self.frame_lifetime.unwrap_or_else(derived)
    }

    pub(crate) fn effective_queue_limit(&self) -> usize {
        let is_bursty = matches!(self.timing, Timing::Stretched | Timing::Scheduled);
        self.queue_limit
            .unwrap_or(if is_bursty { 1024 } else { 256 })
    }

    /// How long a management frame commonly takes over one busy hop, with its wait for the medium.
    /// Protocols above the MAC scale their timeouts by it.
    pub fn exchange_time(&self) -> Duration {
        let latencies = match self.timing {
            Timing::Stretched => 24,
            Timing::Standard | Timing::NoAck | Timing::Scheduled => 2,
        };
        let one_frame = match self.timing {
            Timing::Scheduled => Layout::of(self).cycle() * 2,
            // At 1 Mb/s, a frame of the usual length outlasts a long one at 6 Mb/s.
            _ if self.basic_rates.dsss().next().is_some() => self
                .phy_timing()
                .tx_time(Rate::Mbps6, 730)
                .max(self.phy_timing().airtime(self.base_vector(), 300)),
            _ => self.phy_timing().tx_time(Rate::Mbps6, 730),
        };
        one_frame + self.host_latency.min(Self::MAX_HOST_LATENCY) * latencies
    }
}
