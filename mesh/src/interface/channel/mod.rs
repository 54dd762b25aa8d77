//! Channel precedence and the mesh channel switch (11A.3, 11.9.7.2a).
//!
//! A switch adds a random 1 to 8,191 to the precedence, which starts as a draw of 31 bits. A
//! station that awaits a switch starts no other. If an announcement restricts transmission, data
//! frames wait until the switch.

mod scan;
mod unification;

use std::cmp::Reverse;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, Mac, MacAddress, Tu};
use softmesh_phy::Channel;

pub(crate) use scan::Scanner;
use unification::Trials;
pub(crate) use unification::Whereabouts;

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::wire::{Action, ChannelSwitch, Precedence, Reason, SwitchOrigin};
use crate::{CommandError, StationEvent};

/// A commanded switch raises the precedence by up to this much.
const MAX_RAISE: u32 = 8191;
/// No announced switch is waited for longer.
const MAX_WAIT: Duration = Duration::from_secs(3600);

/// A switch whose timer runs.
#[derive(Clone, Copy, Debug)]
struct Switch {
    channel: Channel,
    precedence: u32,
    source: MacAddress,
    at: Instant,
    ttl: u8,
    reason: Reason,
    /// No data is to be sent until the switch.
    is_restricted: bool,
}

impl Switch {
    const fn rank(&self) -> (u32, Reverse<MacAddress>) {
        (self.precedence, Reverse(self.source))
    }
}

/// The precedence of our channel, and the switch that is under way.
#[derive(Debug, Default)]
pub(crate) struct ChannelSwitcher {
    /// Zero until the station unifies channels or has been through a switch.
    precedence: u32,
    pending: Option<Switch>,
    /// The channel of the latest switch that this station could not follow, and when that is over.
    refused: Option<(Channel, Instant)>,
    trials: Trials,
}

impl ChannelSwitcher {
    /// Gives our channel the random precedence with which a station starts to unify (11A.3.2).
    pub(crate) fn draw_precedence(&mut self, env: &mut Env) {
        self.precedence = env.rng.random_range(1..1 << 31);
    }

    pub(crate) fn deadline(&self) -> Instant {
        let switch = self.pending.map_or(Instant::MAX, |switch| switch.at);
        switch.min(self.trials.deadline())
    }

    pub(crate) fn pending(&self) -> Option<(Channel, Instant)> {
        self.pending.map(|switch| (switch.channel, switch.at))
    }

    pub(crate) fn precedence(&self, env: &Env) -> Option<Precedence> {
        let channel = env.config().mac.channel.number();
        (self.precedence > 0).then_some(Precedence {
            value: self.precedence,
            channel,
            would_move: env.config().channel_unification,
        })
    }

    /// Takes the whole mesh to `channel`.
    pub(crate) fn command(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        channel: Channel,
    ) -> Result<(), CommandError> {
        if let Some(switch) = self.pending {
            return Err(CommandError::Switching(switch.channel));
        }
        self.trials.end(env, egress.mac_mut());
        if !env.config().allows(channel) {
            return Err(CommandError::ChannelNotAllowed(channel.number()));
        } else if !env.may_tune(channel) {
            return Err(CommandError::ChannelInUse(channel.number()));
        }
        if channel != env.config().mac.channel {
            let precedence = self
                .precedence
                .saturating_add(env.rng.random_range(1..=MAX_RAISE));
            self.initiate(env, egress, peers, channel, precedence);
        }
        Ok(())
    }

    /// Follows the announcement of the peer `from`, unless one that outranks it came before.
    pub(crate) fn handle_announcement(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        from: MacAddress,
        announced: &ChannelSwitch,
    ) {
        let Ok(channel) = Channel::new(announced.channel.into()) else {
            env.counters.dropped_malformed += 1;
            return;
        };
        let (precedence, wait, source) = match announced.origin {
            Some(origin) => (origin.precedence, origin.wait.duration(), origin.source),
            // The published format has a 16-bit precedence, which only ranks announcements.
            None if self.pending.is_some_and(|it| it.channel == channel) => return,
            None => (
                self.precedence
                    .saturating_add(announced.precedence.max(1).into()),
                peers.beacon_interval_of(from) * announced.count.into(),
                from,
            ),
        };
        let switch = Switch {
            channel,
            precedence,
            source,
            at: env.now() + wait.min(MAX_WAIT),
            ttl: announced.ttl.saturating_sub(1),
            reason: announced.reason,
            is_restricted: announced.mode == 1 || announced.flags & ChannelSwitch::RESTRICTS != 0,
        };
        let prevails = match &mut self.pending {
            // The wait in a frame is out of date by as long as that was queued.
            Some(pending) if switch.rank() == pending.rank() => {
                pending.at = pending.at.min(switch.at);
                false
            }
            Some(pending) => switch.rank() > pending.rank(),
            None => precedence > self.precedence && channel != env.config().mac.channel,
        };
        if prevails && env.may_tune(channel) {
            self.begin(env, egress, peers, switch, from);
        } else if prevails {
            let before = self
                .refused
                .replace((channel, switch.at + env.timeouts().channel_switch));
            if before.is_none_or(|(known, until)| known != channel || until < env.now()) {
                env.report(StationEvent::ChannelSwitchRefused { channel, source });
            }
        }
    }

    /// The announcement for a frame that is sent now.
    pub(crate) fn announcement(&self, env: &Env) -> Option<ChannelSwitch> {
        let switch = self.pending.filter(|switch| switch.ttl > 0)?;
        let wait = Tu::from_duration(switch.at - env.now());
        let beacons = wait
            .0
            .div_ceil(env.config().mac.effective_beacon_interval().0);
        let is_initiator = switch.source == env.address();
        Some(ChannelSwitch {
            mode: switch.is_restricted.into(),
            channel: switch.channel.number(),
            count: beacons.clamp(1, 255) as u8,
            ttl: switch.ttl,
            flags: ChannelSwitch::HAS_REASON
                | (ChannelSwitch::RESTRICTS * u8::from(switch.is_restricted))
                | (ChannelSwitch::INITIATOR * u8::from(is_initiator)),
            reason: switch.reason,
            precedence: switch
                .precedence
                .saturating_sub(self.precedence)
                .clamp(1, 65_535) as u16,
            origin: Some(SwitchOrigin {
                precedence: switch.precedence,
                wait,
                source: switch.source,
            }),
        })
    }

    pub(crate) fn handle_timeout(&mut self, env: &mut Env, mac: &mut Mac) {
        if self.trials.deadline() <= env.now() {
            self.trials.end(env, mac);
        }
        if let Some(Switch {
            channel,
            precedence,
            ..
        }) = self.pending.take_if(|it| it.at <= env.now())
            && env.may_tune(channel)
        {
            self.precedence = precedence;
            env.set_channel(channel);
            mac.set_channel(env.now(), channel);
            env.counters.channel_switches += 1;
            env.report(StationEvent::ChannelSwitched { channel });
        }
    }

    fn initiate(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        channel: Channel,
        precedence: u32,
    ) {
        let source = env.address();
        let wait = env.timeouts().channel_switch * u32::from(peers.len() > 0);
        let switch = Switch {
            channel,
            precedence,
            source,
            at: env.now() + wait,
            // The whole mesh has to come along, however far its paths may reach.
            ttl: u8::MAX,
            reason: Reason::CHANNEL_SWITCH,
            is_restricted: false,
        };
        self.begin(env, egress, peers, switch, source);
    }

    /// Sets the timer and tells every peer but the one that told us. Beacons repeat the news.
    fn begin(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        switch: Switch,
        informant: MacAddress,
    ) {
        self.trials.end(env, egress.mac_mut());
        self.pending = Some(switch);
        let Switch {
            channel,
            source,
            at,
            ..
        } = switch;
        egress
            .mac_mut()
            .hold_data(env.now(), if switch.is_restricted { at } else { env.now() });
        env.report(StationEvent::ChannelSwitchAnnounced {
            channel,
            source,
            wait: at - env.now(),
        });
        if let Some(action) = self.announcement(env).map(Action::ChannelSwitch) {
            for peer in peers.addresses().filter(|&peer| peer != informant) {
                egress.send_action(env, peer, &action);
            }
        }
    }
}
