//! Channel precedence and the mesh channel switch (11A.3, 11.9.7.2a).

mod scan;

use std::cmp::Reverse;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress, Tu};
use softmesh_phy::Channel;

pub(crate) use scan::Scanner;

use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{Action, Advertisement, ChannelSwitch, Precedence, Reason, SwitchOrigin};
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
#[derive(Debug)]
pub(crate) struct Switcher {
    /// Zero until the station unifies channels or has been through a switch.
    precedence: u32,
    pending: Option<Switch>,
    /// The channel of the latest switch that this station could not follow, and when that is over.
    refused: Option<(Channel, Instant)>,
}

impl Switcher {
    pub(crate) fn new(cx: &mut Context) -> Self {
        let unifies = cx.config.channel_unification;
        Self {
            precedence: if unifies {
                cx.rng.random_range(1..1 << 31)
            } else {
                0
            },
            pending: None,
            refused: None,
        }
    }

    pub(crate) fn wake(&self) -> Instant {
        self.pending.map_or(Instant::MAX, |switch| switch.at)
    }

    pub(crate) fn pending(&self) -> Option<(Channel, Instant)> {
        self.pending.map(|switch| (switch.channel, switch.at))
    }

    pub(crate) fn precedence(&self, cx: &Context) -> Option<Precedence> {
        let channel = cx.config.mac.channel.number();
        (self.precedence > 0).then_some(Precedence {
            value: self.precedence,
            channel,
            would_move: cx.config.channel_unification,
        })
    }

    /// Takes the whole mesh to `channel`.
    pub(crate) fn command(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        channel: Channel,
    ) -> Result<(), CommandError> {
        if let Some(switch) = self.pending {
            return Err(CommandError::Switching(switch.channel));
        }
        if !cx.config.allows(channel) {
            return Err(CommandError::ChannelNotAllowed(channel.number()));
        }
        if channel != cx.config.mac.channel {
            let precedence = self
                .precedence
                .saturating_add(cx.rng.random_range(1..=MAX_RAISE));
            self.initiate(cx, peers, channel, precedence);
        }
        Ok(())
    }

    /// Takes in where a station of our mesh is. A mesh moves to another that outranks it (11A.3.2).
    pub(crate) fn handle_sighting(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        (from, theirs): (MacAddress, &Advertisement),
        channel: u8,
        claim: Option<Precedence>,
    ) {
        let channel = Channel::new(channel.into()).ok();
        let Some(channel) = channel.filter(|&it| self.pending.is_none() && cx.config.allows(it))
        else {
            return;
        };
        let (precedence, stays) = claim.map_or((0, true), |it| (it.value, !it.would_move));
        if channel == cx.config.mac.channel {
            if peers.contains(from) {
                self.precedence = self.precedence.max(precedence);
            }
            return;
        }
        // A lone station, such as one that has rebooted, does not drag a mesh away; and one that
        // does not unify channels will never come to us.
        let has_peers = peers.len() > 0;
        let our_rank = (
            has_peers,
            false,
            self.precedence,
            Reverse(cx.config.address),
        );
        let their_rank = (
            theirs.configuration.peerings() > 0,
            stays,
            precedence,
            Reverse(from),
        );
        if cx.config.channel_unification && their_rank > our_rank && peers.could_peer(cx, theirs) {
            let least = if has_peers {
                self.precedence.saturating_add(1)
            } else {
                1
            };
            self.initiate(cx, peers, channel, precedence.max(least));
        }
    }

    /// Follows the announcement of the peer `from`, unless one that outranks it came before.
    pub(crate) fn handle_announcement(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        from: MacAddress,
        announced: &ChannelSwitch,
    ) {
        let Ok(channel) = Channel::new(announced.channel.into()) else {
            cx.counters.dropped_malformed += 1;
            return;
        };
        let (precedence, wait, source) = match announced.origin {
            Some(origin) => (origin.precedence, origin.wait.duration(), origin.source),
            // Its 16 bits rank it among announcements, but say nothing of the channel's precedence.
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
            at: cx.now + wait.min(MAX_WAIT),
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
            None => precedence > self.precedence && channel != cx.config.mac.channel,
        };
        if prevails && cx.config.allows(channel) {
            self.begin(cx, peers, switch, from);
        } else if prevails {
            let before = self
                .refused
                .replace((channel, switch.at + cx.timeouts.channel_switch));
            if before.is_none_or(|(known, until)| known != channel || until < cx.now) {
                cx.report(StationEvent::ChannelSwitchRefused { channel, source });
            }
        }
    }

    /// The announcement for a frame that is sent now.
    pub(crate) fn announcement(&self, cx: &Context) -> Option<ChannelSwitch> {
        let switch = self.pending.filter(|switch| switch.ttl > 0)?;
        let wait = Tu::from_duration(switch.at - cx.now);
        let beacons = wait.0.div_ceil(cx.config.mac.effective_beacon_interval().0);
        let is_initiator = switch.source == cx.config.address;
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

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if let Some(Switch {
            channel,
            precedence,
            ..
        }) = self.pending.take_if(|it| it.at <= cx.now)
        {
            self.precedence = precedence;
            cx.config.mac.channel = channel;
            cx.mac.set_channel(cx.now, channel);
            cx.counters.channel_switches += 1;
            cx.report(StationEvent::ChannelSwitched { channel });
        }
    }

    fn initiate(&mut self, cx: &mut Context, peers: &Peers, channel: Channel, precedence: u32) {
        let source = cx.config.address;
        let wait = cx.timeouts.channel_switch * u32::from(peers.len() > 0);
        let switch = Switch {
            channel,
            precedence,
            source,
            at: cx.now + wait,
            // The whole mesh has to come along, however far its paths may reach.
            ttl: u8::MAX,
            reason: Reason::CHANNEL_SWITCH,
            is_restricted: false,
        };
        self.begin(cx, peers, switch, source);
    }

    /// Sets the timer and tells every peer but the one that told us. Beacons repeat the news.
    fn begin(&mut self, cx: &mut Context, peers: &Peers, switch: Switch, informant: MacAddress) {
        self.pending = Some(switch);
        let Switch {
            channel,
            source,
            at,
            ..
        } = switch;
        cx.mac
            .hold_data(cx.now, if switch.is_restricted { at } else { cx.now });
        cx.report(StationEvent::ChannelSwitchAnnounced {
            channel,
            source,
            wait: at - cx.now,
        });
        if let Some(action) = self.announcement(cx).map(Action::ChannelSwitch) {
            for peer in peers.addresses().filter(|&peer| peer != informant) {
                cx.send_action(peer, &action);
            }
        }
    }
}
