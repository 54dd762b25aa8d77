//! Looking for the rest of our mesh on other channels, one short visit at a time (11A.3.2).
//!
//! An active visit lasts 7 TU and a hop time, with a mean pause of 500 TU or 10 visits, whichever
//! is more. A passive one lasts a beacon interval, with a pause of 10 visits. A sleeper stays as
//! long, since other sleepers hear no probe, and pauses for 16. A station that scans only because
//! it has no peer pauses for 4 visits, or for 64 while it hears others with its Mesh ID.

use std::ops::Range;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{Instant, Mac, MacAddress, PowerMode, Tu};
use softmesh_phy::Channel;

use crate::env::Env;
use crate::wire::ProbeRequest;
use crate::{Scanning, StationConfig};

/// A visit gives way to this many beacons and reserved periods, and then no more.
const MAX_POSTPONEMENTS: u8 = 8;

#[derive(Clone, Copy, Debug)]
enum State {
    Home {
        leaves: Instant,
        postponements: u8,
    },
    /// The MAC has an exchange to finish first.
    Leaving(Channel),
    Visiting {
        channel: Channel,
        returns: Instant,
    },
}

#[derive(Debug)]
pub(crate) struct Scanner {
    channels: Vec<Channel>,
    turn: usize,
    state: State,
}

impl Scanner {
    pub(crate) fn new(env: &mut Env) -> Self {
        let home = env.config().mac.channel;
        let mut channels = env.config().scan_channels.clone();
        if channels.is_empty() {
            channels = StationConfig::usual_channels(home.band());
        }
        channels.push(home);
        channels.retain(|&channel| env.config().allows(channel));
        channels.sort_unstable();
        channels.dedup();
        Self {
            turn: env.rng.random_range(0..channels.len()),
            channels,
            state: Self::rest(env),
        }
    }

    pub(crate) const fn deadline(&self) -> Instant {
        match self.state {
            State::Home { leaves, .. } => leaves,
            State::Leaving(_) => Instant::MAX,
            State::Visiting { returns, .. } => returns,
        }
    }

    /// The channel that the radio is wanted on, if not the station's own.
    pub(crate) const fn channel(&self) -> Option<Channel> {
        match self.state {
            State::Home { .. } => None,
            State::Leaving(channel) | State::Visiting { channel, .. } => Some(channel),
        }
    }

    pub(crate) fn handle_tune(&mut self, env: &Env, tuned: Channel) {
        if let State::Leaving(channel) = self.state
            && channel == tuned
        {
            self.state = State::Visiting {
                channel,
                returns: env.now() + dwell(env),
            };
        }
    }

    /// Ends a visit or puts off the next one.
    pub(crate) fn stay_home(&mut self, env: &mut Env) {
        self.state = Self::rest(env);
    }

    /// `reserved` is the next period in which the station is expected on its channel.
    pub(crate) fn handle_timeout(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        probe: &ProbeRequest,
        reserved: Option<Range<Instant>>,
    ) {
        let State::Home { postponements, .. } = self.state else {
            return self.stay_home(env);
        };
        // A visit that outlasts a beacon interval can at best start just after a beacon.
        let beacon = (mac.next_tbtt())
            .filter(|_| postponements == 0 || !awaits_beacons(env))
            .map(|tbtt| tbtt..tbtt + env.timeouts().hop);
        let duties = [beacon, reserved].into_iter().flatten();
        let missed = duties
            .filter(|duty| duty.start < env.now() + dwell(env))
            .map(|duty| duty.end)
            .min();
        if let Some(leaves) = missed.filter(|_| postponements < MAX_POSTPONEMENTS) {
            self.state = State::Home {
                leaves,
                postponements: postponements + 1,
            };
            return;
        }
        let home = env.config().mac.channel;
        let is_elsewhere = |channel| channel != home && env.may_tune(channel);
        let mut round =
            (1..=self.channels.len()).map(|step| (self.turn + step) % self.channels.len());
        let Some(turn) = round.find(|&turn| is_elsewhere(self.channels[turn])) else {
            return self.stay_home(env);
        };
        let mut header = Header::management(
            ManagementSubtype::ProbeRequest,
            MacAddress::BROADCAST,
            env.address(),
        );
        header.address3 = MacAddress::BROADCAST;
        let probe = probes(env).then(|| Mpdu {
            header,
            body: probe.to_bytes(),
        });
        (self.turn, self.state) = (turn, State::Leaving(self.channels[turn]));
        tracing::debug!(channel = self.channels[turn].number(), "scanning");
        env.counters.channels_scanned += 1;
        mac.visit(env.now(), self.channels[turn], probe);
    }

    /// The pause is random, so that two stations are not always away at the same time.
    fn rest(env: &mut Env) -> State {
        let visits = match env.config().power {
            PowerMode::Active if env.config().channel_unification => 10,
            // The mesh is probably here, and will let the station in later.
            _ if !env.config().channel_unification && env.crowd().neighbours() > 0 => 64,
            PowerMode::Active => 4,
            _ => 16,
        };
        let mean = Tu(500).duration().max(dwell(env) * visits);
        State::Home {
            leaves: env.now() + mean / 2 + env.random_below(mean),
            postponements: 0,
        }
    }
}

/// A station that scans only because it has no peer sends nothing on other channels.
fn probes(env: &Env) -> bool {
    env.config().channel_unification && env.config().scanning == Scanning::Active
}

/// A sleeper may be looking for other sleepers, who hear no probe (annex T.4).
fn awaits_beacons(env: &Env) -> bool {
    !probes(env) || env.config().power != PowerMode::Active
}

/// How long a visit lasts: for a probe and its answer, or for a beacon to come.
fn dwell(env: &Env) -> Duration {
    let wait = match awaits_beacons(env) {
        false => Tu(7),
        true => env.config().mac.effective_beacon_interval(),
    };
    wait.duration() + env.timeouts().hop
}
