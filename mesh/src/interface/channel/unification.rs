//! Bringing the parts of a mesh together on one channel (11A.3.2).
//!
//! In a secured mesh anyone could claim to be the other part. So the station that has seen it goes
//! there alone, for a trial, and takes its peers along only if a handshake succeeds.

use std::cmp::Reverse;

use softmesh_mac::{Backoff, Instant, Mac, MacAddress};
use softmesh_phy::Channel;

use super::ChannelSwitcher;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::wire::{Advertisement, Precedence};

/// A trial lasts a beacon interval and this many hop times.
const TRIAL_HOPS: u32 = 48;
/// The pause after a trial is this many times its length, and doubles this often with failures.
const PAUSE: u32 = 20;
const MAX_DOUBLINGS: u32 = 6;

/// Where a station with our Mesh ID says that it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Whereabouts<'a> {
    pub(crate) from: MacAddress,
    pub(crate) theirs: &'a Advertisement,
    pub(crate) channel: u8,
    pub(crate) claim: Option<Precedence>,
    /// It is signed by a peer, or the mesh is open.
    pub(crate) is_proven: bool,
}

#[derive(Clone, Copy, Debug)]
struct Trial {
    home: Channel,
    ends: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Trials {
    running: Option<Trial>,
    /// None starts before this.
    next: Instant,
    failures: u32,
}

impl Trials {
    pub(super) fn deadline(&self) -> Instant {
        self.running.map_or(Instant::MAX, |it| it.ends)
    }

    fn start(&mut self, env: &mut Env, mac: &mut Mac, channel: Channel) {
        if env.now() < self.next {
            return;
        }
        let config = &env.config().mac;
        let length =
            config.effective_beacon_interval().duration() + env.timeouts().hop * TRIAL_HOPS;
        let (home, ends) = (config.channel, env.now() + length);
        tracing::debug!(%channel, "trying to peer on another channel");
        self.running = Some(Trial { home, ends });
        self.next = ends + Backoff::doubling(length * PAUSE, MAX_DOUBLINGS).delay(self.failures);
        self.failures = self.failures.saturating_add(1);
        env.set_channel(channel);
        mac.set_channel(env.now(), channel);
        mac.hold_data(env.now(), ends);
    }

    /// Returns home from a trial, if one runs, and gives the channel that it was on.
    pub(super) fn end(&mut self, env: &mut Env, mac: &mut Mac) -> Option<Channel> {
        let (home, channel) = (self.running.take()?.home, env.config().mac.channel);
        env.set_channel(home);
        mac.set_channel(env.now(), home);
        mac.hold_data(env.now(), env.now());
        Some(channel)
    }
}

impl ChannelSwitcher {
    /// Whether the station is to stay where it is for now.
    pub(crate) const fn is_busy(&self) -> bool {
        self.pending.is_some() || self.trials.running.is_some()
    }

    /// A mesh moves to another that outranks it.
    pub(crate) fn handle_sighting(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        seen: &Whereabouts<'_>,
    ) {
        let channel = Channel::new(seen.channel.into()).ok();
        let Some(channel) = channel.filter(|&it| !self.is_busy() && env.may_tune(it)) else {
            return;
        };
        let believed = seen
            .claim
            .filter(|_| seen.is_proven)
            .map_or(0, |it| it.value);
        let has_peers = peers.len() > 0;
        if channel == env.config().mac.channel {
            if peers.contains(seen.from) {
                self.precedence = self.precedence.max(believed);
            }
        } else if env.is_peer_of_any_radio(seen.from)
            || peers.contains(seen.from) && peers.offers_of(seen.from).several_radios
        {
            // This is another radio of a peer, so its part of the mesh is not cut off from ours.
        } else if self.gives_way_to(env, has_peers, seen) && peers.could_peer(env, seen.theirs) {
            match (has_peers, seen.is_proven) {
                (false, _) => self.initiate(env, egress, peers, channel, believed.max(1)),
                (true, true) => {
                    let precedence = believed.max(self.precedence.saturating_add(1));
                    self.initiate(env, egress, peers, channel, precedence);
                }
                (true, false) => self.trials.start(env, egress.mac_mut(), channel),
            }
        }
    }

    /// A new peer during a trial proves that our mesh is on that channel.
    pub(crate) fn handle_peer_up(&mut self, env: &mut Env, egress: &mut Egress, peers: &Peers) {
        if let Some(channel) = self.trials.end(env, egress.mac_mut()) {
            self.trials = Trials::default();
            self.initiate(
                env,
                egress,
                peers,
                channel,
                self.precedence.saturating_add(1),
            );
        }
    }

    fn gives_way_to(&self, env: &Env, has_peers: bool, seen: &Whereabouts<'_>) -> bool {
        let (precedence, stays) = seen
            .claim
            .map_or((0, true), |it| (it.value, !it.would_move));
        let is_a_mesh = seen.theirs.configuration.peerings() > 0;
        if !env.config().channel_unification {
            // Stations that were put on different channels stay there. Only a switch has a precedence.
            return !has_peers
                && match is_a_mesh {
                    true => precedence > 0 || self.precedence > 0,
                    false => stays && precedence > self.precedence,
                };
        }
        // A lone station, such as one that has rebooted, does not drag a mesh away; and one that
        // does not unify channels will never come to us.
        (is_a_mesh, stays, precedence, Reverse(seen.from))
            > (has_peers, false, self.precedence, Reverse(env.address()))
    }
}
