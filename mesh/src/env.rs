//! What every mechanism of a station may use: time, settings, random numbers, counters and outputs.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress, MacConfig, PowerMode, Timing, Tu, prefetch};
use softmesh_phy::Channel;

use crate::crowd::Crowd;
use crate::random::{Secrets, Seed};
use crate::{
    ConfigError, Counters, InterfaceId, Metric, Output, StationConfig, StationEvent, Timeouts,
};

/// Deliveries and events are dropped while this many outputs wait for the driver.
const MAX_OUTPUTS: usize = 4096;

/// What differs between the radios of a station.
struct Radio {
    mac: MacConfig,
    timeouts: Timeouts,
    turn_interval: Duration,
    crowd: Crowd,
    /// Kept only if there are several radios, and also for the selected one.
    peers: Vec<MacAddress>,
}

/// The environment of a station's mechanisms. It holds the state of none of them, so a function
/// that takes `&mut Env` can only draw random numbers, count and report.
///
/// The MAC's settings, the timeouts and the crowd are those of the selected interface.
pub(crate) struct Env {
    selected: InterfaceId,
    /// One for each interface. That of the selected one is out of date.
    radios: Vec<Radio>,
    now: Instant,
    config: StationConfig,
    timeouts: Timeouts,
    turn_interval: Duration,
    metric: Arc<dyn Metric>,
    crowd: Crowd,
    outputs: VecDeque<(InterfaceId, Output)>,
    pub(crate) rng: Xoshiro256PlusPlus,
    pub(crate) secrets: Secrets,
    pub(crate) counters: Counters,
}

impl Env {
    pub(crate) fn new(
        mut config: StationConfig,
        seed: &Seed,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        config.validate()?;
        config.forwarding &= !config.paths.profile.is_null();
        config.synchronise |= config.mac.timing == Timing::Scheduled;
        let mut secrets = Secrets::new(seed, config.address, now);
        let seed = match *seed {
            Seed::Repeatable(seed) => seed,
            Seed::Secret(_) => u64::from_le_bytes(secrets.bytes()),
        };
        // Stations given one seed, and one station before and after a reboot, must still differ.
        let [a, b, c, d, e, f] = config.address.0;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        for salt in [u64::from_be_bytes([0, 0, a, b, c, d, e, f]), now.as_nanos()] {
            rng = Xoshiro256PlusPlus::seed_from_u64(rng.random::<u64>() ^ salt);
        }
        let timeouts = Timeouts::new(&config, config.power != PowerMode::Active, Duration::ZERO);
        let radio = |channel| {
            let mut mac = config.mac.clone();
            mac.channel = channel;
            Radio {
                mac,
                timeouts,
                turn_interval: Duration::ZERO,
                crowd: Crowd::default(),
                peers: Vec::new(),
            }
        };
        Ok(Self {
            selected: InterfaceId::FIRST,
            radios: config.channels().map(radio).collect(),
            now,
            timeouts,
            turn_interval: Duration::ZERO,
            metric: config.paths.profile.new_metric(&config),
            config,
            crowd: Crowd::default(),
            outputs: VecDeque::new(),
            rng,
            secrets,
            counters: Counters::default(),
        })
    }

    pub(crate) const fn selected(&self) -> InterfaceId {
        self.selected
    }

    pub(crate) fn select(&mut self, id: InterfaceId) {
        for id in [std::mem::replace(&mut self.selected, id), id] {
            let radio = &mut self.radios[id.index()];
            std::mem::swap(&mut self.config.mac, &mut radio.mac);
            std::mem::swap(&mut self.timeouts, &mut radio.timeouts);
            std::mem::swap(&mut self.turn_interval, &mut radio.turn_interval);
            std::mem::swap(&mut self.crowd, &mut radio.crowd);
        }
    }

    pub(crate) fn note_peering(&mut self, peer: MacAddress, is_up: bool) {
        let is_kept = is_up && self.radios.len() > 1;
        let peers = &mut self.radios[self.selected.index()].peers;
        peers.retain(|it| *it != peer);
        peers.extend(is_kept.then_some(peer));
    }

    /// Whether a station with several radios has `address` for a peer on any.
    pub(crate) fn is_peer_of_any_radio(&self, address: MacAddress) -> bool {
        self.radios.iter().any(|it| it.peers.contains(&address))
    }

    /// Whether the selected radio may go to `channel`: it is allowed, and no other radio is there.
    pub(crate) fn may_tune(&self, channel: Channel) -> bool {
        let mut radios = self.radios.iter().enumerate();
        self.config.allows(channel)
            && radios.all(|(index, it)| index == self.selected.index() || it.mac.channel != channel)
    }

    /// The time of the event that is being handled.
    pub(crate) const fn now(&self) -> Instant {
        self.now
    }

    pub(crate) const fn set_now(&mut self, now: Instant) {
        self.now = now;
    }

    pub(crate) const fn config(&self) -> &StationConfig {
        &self.config
    }

    /// The channel and the power mode are the settings that change while a station runs.
    pub(crate) const fn set_channel(&mut self, channel: Channel) {
        self.config.mac.channel = channel;
    }

    pub(crate) const fn set_power_mode(&mut self, mode: PowerMode) {
        self.config.power = mode;
    }

    /// So are the beacon interval and the DTIM period, which a station may adopt from a neighbour.
    pub(crate) fn set_beacon_timing(&mut self, interval: Tu, dtim_period: u8) {
        (self.config.mac.beacon_interval, self.config.mac.dtim_period) = (interval, dtim_period);
        self.scale_timeouts();
    }

    /// And the timing, where the schedule falls back.
    pub(crate) fn set_timing(&mut self, timing: Timing) {
        self.config.mac.timing = timing;
        self.scale_timeouts();
    }

    /// Stretches all timers to the time between this station's turns, or zero without a schedule.
    pub(crate) fn set_turn_interval(&mut self, interval: Duration) {
        if std::mem::replace(&mut self.turn_interval, interval) != interval {
            self.scale_timeouts();
        }
    }

    fn scale_timeouts(&mut self) {
        let has_sleepers = !self.timeouts.sleep.is_zero();
        self.timeouts = Timeouts::new(&self.config, has_sleepers, self.turn_interval);
    }

    pub(crate) const fn address(&self) -> MacAddress {
        self.config.address
    }

    pub(crate) const fn timeouts(&self) -> &Timeouts {
        &self.timeouts
    }

    /// Stretches the timers of path selection while this station or a peer sleeps.
    pub(crate) fn set_sleeping_peers(&mut self, has_any: bool) {
        let has_sleepers = has_any || self.config.power != PowerMode::Active;
        if has_sleepers == self.timeouts.sleep.is_zero() {
            self.timeouts = Timeouts::new(&self.config, has_sleepers, self.turn_interval);
        }
    }

    pub(crate) const fn crowd(&self) -> Crowd {
        self.crowd
    }

    pub(crate) const fn set_crowd(&mut self, crowd: Crowd) {
        self.crowd = crowd;
    }

    pub(crate) fn metric(&self) -> &dyn Metric {
        &*self.metric
    }

    /// Hands the driver a delivery or a report, or counts it as dropped if too many wait.
    pub(crate) fn output(&mut self, output: Output) {
        if self.outputs.len() < MAX_OUTPUTS {
            self.outputs.push_back((self.selected, output));
        } else {
            self.counters.dropped_output += 1;
        }
    }

    /// Hands the driver a command for the radio. It is never dropped: the MAC issues no more than
    /// a TXOP's worth before it hears from the PHY again.
    pub(crate) fn command_radio(&mut self, command: Output) {
        self.outputs.push_back((self.selected, command));
    }

    pub(crate) fn report(&mut self, event: StationEvent) {
        self.output(Output::Event(event));
    }

    pub(crate) fn count_malformed(&mut self, from: MacAddress, error: &ParseError) {
        tracing::debug!(%from, %error, "dropped a malformed frame");
        self.counters.dropped_malformed += 1;
    }

    /// Loads what every indication touches into the cache.
    #[inline]
    pub(crate) fn foresee(&self) {
        prefetch(&self.now);
        prefetch(&self.outputs);
    }

    #[inline]
    pub(crate) fn has_output(&self) -> bool {
        !self.outputs.is_empty()
    }

    #[inline]
    pub(crate) fn poll_output(&mut self) -> Option<(InterfaceId, Output)> {
        self.outputs.pop_front()
    }

    /// How long a frame of `psdu_len` bytes lasts at the rate of management frames.
    pub(crate) fn airtime(&self, psdu_len: usize) -> Duration {
        let mac = &self.config.mac;
        mac.phy_timing().airtime(mac.base_vector(), psdu_len)
    }

    /// A random time below `limit`.
    pub(crate) fn random_below(&mut self, limit: Duration) -> Duration {
        limit.mul_f64(self.rng.random())
    }

    /// A delay for a broadcast of `psdu_len` bytes that others may send at the same moment.
    ///
    /// Backoff cannot separate stations that are hidden from each other, so each picks one of
    /// `slots` spans that are as long as the frame.
    pub(crate) fn jitter(&mut self, psdu_len: usize, slots: u32) -> Duration {
        let mac = &self.config.mac;
        let slot = self.airtime(psdu_len) + mac.phy_timing().slot() * 8;
        // Under stretched timing all of those spans would fall into one backoff slot.
        let stretch = match mac.timing {
            Timing::Stretched => mac.host_latency * 4,
            _ => Duration::ZERO,
        };
        slot * self.rng.random_range(0..slots) + self.random_below(stretch)
    }
}
