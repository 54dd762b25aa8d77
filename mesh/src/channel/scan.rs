//! Looking for the rest of our mesh on other channels, one short visit at a time (11A.3.2).

use std::ops::Range;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{Instant, MacAddress, PowerMode, Tu};
use softmesh_phy::Channel;

use crate::context::Context;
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
    pub(crate) fn new(cx: &mut Context) -> Self {
        let home = cx.config.mac.channel;
        let mut channels = cx.config.scan_channels.clone();
        if channels.is_empty() {
            channels = StationConfig::usual_channels(home.band());
        }
        channels.push(home);
        channels.retain(|&channel| cx.config.allows(channel));
        channels.sort_unstable();
        channels.dedup();
        Self {
            turn: cx.rng.random_range(0..channels.len()),
            channels,
            state: Self::rest(cx),
        }
    }

    pub(crate) const fn wake(&self) -> Instant {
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

    pub(crate) fn handle_tune(&mut self, cx: &Context, tuned: Channel) {
        if let State::Leaving(channel) = self.state
            && channel == tuned
        {
            self.state = State::Visiting {
                channel,
                returns: cx.now + dwell(cx),
            };
        }
    }

    /// Ends a visit or puts off the next one.
    pub(crate) fn stay_home(&mut self, cx: &mut Context) {
        self.state = Self::rest(cx);
    }

    /// `reserved` is the next period in which the station is expected on its channel.
    pub(crate) fn handle_timeout(
        &mut self,
        cx: &mut Context,
        probe: &ProbeRequest,
        reserved: Option<Range<Instant>>,
    ) {
        let State::Home { postponements, .. } = self.state else {
            return self.stay_home(cx);
        };
        // A visit that outlasts a beacon interval can at best start just after a beacon.
        let beacon = (cx.mac.next_tbtt())
            .filter(|_| postponements == 0 || !awaits_beacons(cx))
            .map(|tbtt| tbtt..tbtt + cx.timeouts.hop);
        let duties = [beacon, reserved].into_iter().flatten();
        let missed = duties
            .filter(|duty| duty.start < cx.now + dwell(cx))
            .map(|duty| duty.end)
            .min();
        if let Some(leaves) = missed.filter(|_| postponements < MAX_POSTPONEMENTS) {
            self.state = State::Home {
                leaves,
                postponements: postponements + 1,
            };
            return;
        }
        let home = cx.config.mac.channel;
        let mut round =
            (1..=self.channels.len()).map(|step| (self.turn + step) % self.channels.len());
        let Some(turn) = round.find(|&turn| self.channels[turn] != home) else {
            return self.stay_home(cx);
        };
        let mut header = Header::management(
            ManagementSubtype::ProbeRequest,
            MacAddress::BROADCAST,
            cx.config.address,
        );
        header.address3 = MacAddress::BROADCAST;
        let probe = (cx.config.scanning == Scanning::Active).then(|| Mpdu {
            header,
            body: probe.to_bytes(),
        });
        (self.turn, self.state) = (turn, State::Leaving(self.channels[turn]));
        cx.counters.channels_scanned += 1;
        cx.mac.visit(cx.now, self.channels[turn], probe);
    }

    /// The pause is random, so that two stations are not always away at the same time.
    fn rest(cx: &mut Context) -> State {
        let visits = if cx.config.power == PowerMode::Active {
            10
        } else {
            16
        };
        let mean = Tu(500).duration().max(dwell(cx) * visits);
        State::Home {
            leaves: cx.now + mean / 2 + cx.random_below(mean),
            postponements: 0,
        }
    }
}

/// A sleeper may be looking for other sleepers, who hear no probe (annex T.4).
fn awaits_beacons(cx: &Context) -> bool {
    cx.config.scanning == Scanning::Passive || cx.config.power != PowerMode::Active
}

/// How long a visit lasts: for a probe and its answer, or for a beacon to come.
fn dwell(cx: &Context) -> Duration {
    let wait = match awaits_beacons(cx) {
        false => Tu(7),
        true => cx.config.mac.effective_beacon_interval(),
    };
    wait.duration() + cx.timeouts.hop
}
