//! Sending group addressed data as acknowledged copies.
//!
//! Nobody acknowledges a broadcast, and a hidden station's traffic destroys it. A flood makes up for
//! that only where a station can hear it from many peers. So a station with few peers sends each a
//! copy in place of the broadcast, and at a fast rate that takes no longer. One with many adds
//! copies where the flood is thin.

use softmesh_mac::wire::{Header, Mpdu};
use softmesh_mac::{MacAddress, PowerMode, Priority};

use super::Interface;
use crate::env::Env;
use crate::{Extension, SendError};

/// The most copies of a frame.
const MAX_COPIES: usize = 4;
/// A peer with no more peers than this has too few chances to hear a flood.
const FEW_PEERS: u8 = 3;
/// A flood is at its thinnest where it starts, so its source sends this many copies in any case.
const FIRST_COPIES: usize = 2;

impl Interface {
    /// Sends group addressed data, which the peer `from` has already.
    pub(crate) fn send_group_data(
        &mut self,
        env: &mut Env,
        frame: Mpdu,
        from: Option<MacAddress>,
    ) -> Result<(), SendError> {
        let (group, source) = (frame.header.receiver, frame.header.address3);
        let (receivers, needs_broadcast) = self.copy_receivers(env, source, from);
        let mut is_sent = receivers.is_empty() && !needs_broadcast;
        for peer in receivers {
            let header =
                Header::mesh_data(peer, env.address(), group, source, frame.header.priority());
            let body = frame.body.clone();
            is_sent |= self.send_data(env, Mpdu { header, body }).is_ok();
        }
        is_sent |= needs_broadcast && self.send_data(env, frame).is_ok();
        is_sent.then_some(()).ok_or(SendError::QueueFull)
    }

    /// Whether a source that can wait should queue another frame for `group`.
    pub(crate) fn has_room_for_group(
        &self,
        env: &Env,
        group: MacAddress,
        priority: Priority,
    ) -> bool {
        let (receivers, _) = self.copy_receivers(env, env.address(), None);
        (receivers.into_iter().chain([group])).all(|it| self.has_room(it, group, priority))
    }

    /// The peers that get a copy of a frame from `source`, and whether others need the broadcast.
    fn copy_receivers(
        &self,
        env: &Env,
        source: MacAddress,
        from: Option<MacAddress>,
    ) -> (Vec<MacAddress>, bool) {
        let config = env.config();
        if !config.extensions.has(Extension::GroupCopies)
            || !config.mac.acknowledges()
            || self.peers.len() == 0
        {
            return (Vec::new(), true);
        }
        let lacks_it = |peer: &MacAddress| *peer != source && Some(*peer) != from;
        let mut peers: Vec<_> = self.peers.addresses().filter(lacks_it).collect();
        let lacking = peers.len();
        // Sleepers are served after a DTIM, or get copies in their service periods.
        peers.retain(|&peer| {
            self.peers.offers_of(peer).group_copies
                && self.egress.power_mode_of(peer) == PowerMode::Active
                && self.is_responsive(peer)
        });
        if lacking > MAX_COPIES {
            peers.sort_by_cached_key(|&peer| self.peerings_of(peer));
            let thin = peers.partition_point(|&peer| self.peerings_of(peer) <= FEW_PEERS);
            let least = if source == env.address() {
                FIRST_COPIES
            } else {
                0
            };
            peers.truncate(thin.clamp(least, MAX_COPIES));
        }
        let needs_broadcast = peers.len() < lacking;
        (peers, needs_broadcast)
    }
}
