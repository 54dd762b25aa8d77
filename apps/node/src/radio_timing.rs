//! The MAC timing that suits a radio.

use std::fmt;
use std::time::Duration;

use softmesh_mac::{MacConfig, Timing, Tu};
use softmesh_radio::{Radio, RadioConfig};

use crate::radio::{duration_of, sparse_beacon_interval};

/// What the host may take, beside the delays of two devices that share no clock.
const HOST_TIME: Duration = Duration::from_millis(2);
/// Without acknowledgements a frame is lost if it meets a beacon at any hop, so beacons are rare.
const LEAST_NO_ACK_INTERVAL: Tu = Tu(2000);
/// The flood that refreshes a path travels beside the frame that has set it off, and may collide
/// with that frame's reply. Where nothing is sent again, paths are refreshed seldom.
pub(crate) const NO_ACK_PATH_LIFETIME: Tu = Tu(30_000);
/// The silent buffers before the burst of a HackRF that cannot turn quickly.
const SLOW_TURN_BLOCKS: u64 = 4;

/// The MAC timing that suits a radio. It displays as the keys of `[mesh]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RadioTiming {
    /// Whether and when frames are acknowledged.
    pub timing: Timing,
    /// The time from a sample at the antenna to the earliest answer there.
    pub host_latency: Duration,
    /// A long interval, where frames are not acknowledged.
    pub beacon_interval: Option<Tu>,
}

impl RadioTiming {
    pub(crate) fn scheduled(host_latency: Duration) -> Self {
        Self {
            timing: Timing::Scheduled,
            ..Self::stretched(host_latency)
        }
    }

    /// For two devices that share no clock, whose bursts start at no exact time.
    fn stretched(host_latency: Duration) -> Self {
        Self {
            timing: Timing::Stretched,
            host_latency: in_whole_steps(host_latency),
            beacon_interval: None,
        }
    }

    pub(crate) fn no_ack(host_latency: Duration, is_full_duplex: bool) -> Self {
        let interval = match is_full_duplex {
            true => LEAST_NO_ACK_INTERVAL,
            false => Tu((sparse_beacon_interval(host_latency).0).max(LEAST_NO_ACK_INTERVAL.0)),
        };
        Self {
            timing: Timing::NoAck,
            host_latency: in_whole_steps(host_latency),
            beacon_interval: Some(interval),
        }
    }

    /// A guess from the configuration alone.
    pub fn expected(config: &RadioConfig) -> Self {
        let profile = config.expected_profile();
        let latency = profile.host_latency(config.bandwidth);
        match profile.acknowledges {
            _ if config.transmitter().is_some() => Self::stretched(latency),
            true => Self::scheduled(latency),
            false => Self::no_ack(latency, !profile.whole_buffers),
        }
    }

    /// A cautious choice for the radio that was opened. [`calibrate`](crate::calibrate) measures.
    pub fn of(radio: &Radio) -> Self {
        let (info, setup) = (&radio.info, radio.source.setup());
        let latency = setup.profile.host_latency(info.bandwidth);
        let rules = (radio.sink.as_ref()).map_or_else(Default::default, |sink| sink.rules());
        let block = info.block_len as u64;
        if setup.is_split {
            Self::stretched(duration_of(block + rules.notice, info.bandwidth) + HOST_TIME)
        } else if setup.profile.whole_buffers && rules.longest.is_none() {
            let silence = duration_of(SLOW_TURN_BLOCKS * block, info.bandwidth);
            Self::no_ack(latency + silence, info.is_full_duplex)
        } else if info.has_clock && setup.profile.acknowledges {
            Self::scheduled(latency)
        } else {
            Self::no_ack(latency, info.is_full_duplex)
        }
    }

    /// What suits two radios of one station.
    pub(crate) fn common(self, other: Self) -> Self {
        let order = [Timing::NoAck, Timing::Stretched];
        let weaker = order
            .into_iter()
            .find(|it| [self.timing, other.timing].contains(it));
        Self {
            timing: weaker.unwrap_or(self.timing),
            host_latency: self.host_latency.max(other.host_latency),
            beacon_interval: self.beacon_interval.max(other.beacon_interval),
        }
    }

    /// Its value of the key `timing`.
    pub fn name(&self) -> &'static str {
        match self.timing {
            Timing::NoAck => "no-ack",
            Timing::Scheduled => "scheduled",
            _ => "stretched",
        }
    }
}

impl fmt::Display for RadioTiming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, micros) = (self.name(), self.host_latency.as_micros());
        write!(f, "timing = \"{name}\"\nhost_latency_us = {micros}")?;
        (self.beacon_interval.iter())
            .try_for_each(|tu| write!(f, "\nbeacon_interval_tu = {}", tu.0))
    }
}

fn in_whole_steps(latency: Duration) -> Duration {
    Duration::from_micros((latency.as_micros() as u64).next_multiple_of(50))
}

/// The values that stand in for the timing keys which a file leaves out, until the radio is open.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Provisional {
    pub(crate) timing: Option<Timing>,
    pub(crate) long_turns: Option<bool>,
    pub(crate) host_latency: Option<Duration>,
    /// With the interval that holds where none is suggested.
    pub(crate) beacon_interval: Option<(Tu, Tu)>,
}

impl Provisional {
    /// Puts `suited` in place of these values, except those that a program has changed since.
    pub(crate) fn settle(&mut self, suited: RadioTiming, mac: &mut MacConfig) {
        fn replace<T: Copy + PartialEq>(provisional: Option<&mut T>, value: &mut T, new: T) {
            if let Some(provisional) = provisional.filter(|it| **it == *value) {
                (*provisional, *value) = (new, new);
            }
        }
        replace(self.timing.as_mut(), &mut mac.timing, suited.timing);
        // A radio that suits no acknowledgements can still keep a schedule of long turns.
        let needs_long_turns = mac.timing == Timing::Scheduled && suited.timing == Timing::NoAck;
        replace(
            self.long_turns.as_mut(),
            &mut mac.long_turns,
            needs_long_turns,
        );
        let least = mac.least_long_turn_latency() * u32::from(mac.has_long_turns());
        replace(
            self.host_latency.as_mut(),
            &mut mac.host_latency,
            suited.host_latency.max(least),
        );
        if let Some((provisional, usual)) = &mut self.beacon_interval {
            let interval = suited
                .beacon_interval
                .filter(|_| !mac.has_long_turns())
                .unwrap_or(*usual);
            replace(Some(provisional), &mut mac.beacon_interval, interval);
        }
    }
}
