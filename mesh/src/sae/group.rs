//! Our group keys, and the mesh group key handshake that renews them (14.6).
//!
//! New keys go to every peer first, and into use when the last has taken them or lost its link.

use std::time::Duration;

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{GroupKey, Instant, Key, MacAddress, PowerMode};

use super::ampe::Handshake;
use super::sealed::{GroupKeys, Igtk};
use crate::context::Context;

pub(super) const INFORM: [u8; 2] = [15, 4];
pub(super) const ACKNOWLEDGE: [u8; 2] = [15, 5];
/// GTKdata has no field for it, and Linux assumes this one. The MAC tries both keys of a renewal.
const MGTK_ID: u8 = 1;
/// dot11MeshConfigGroupUpdateCount.
const MAX_INFORMS: u8 = 8;
/// What is announced beyond a key's lifetime, for its renewal.
const GRACE: Duration = Duration::from_secs(60);

/// Our newest keys.
pub(super) struct OwnKeys {
    pub(super) generation: u64,
    pub(super) expires: Instant,
    pub(super) is_in_use: bool,
    mgtk: Key,
    igtk: Key,
}

impl OwnKeys {
    pub(super) fn draw(cx: &mut Context, generation: u64, lifetime: Duration) -> Self {
        Self {
            generation,
            // Stations that started together must not all renew together.
            expires: cx.now + lifetime - cx.random_below(lifetime / 8),
            is_in_use: false,
            mgtk: cx.secrets.secret(),
            igtk: cx.secrets.secret(),
        }
    }

    pub(super) fn start_using(&mut self, cx: &mut Context) {
        self.is_in_use = true;
        (cx.mac).set_group_key(GroupKey::new(MGTK_ID, self.mgtk.clone()));
        (cx.mac).set_group_key(GroupKey::new(self.igtk_id(), self.igtk.clone()));
    }

    pub(super) fn announce(&self, cx: &Context) -> GroupKeys {
        let counter = cx.mac.packet_number();
        GroupKeys {
            mgtk: self.mgtk.clone(),
            counter,
            expires_in_s: (self.expires - cx.now + GRACE).as_secs() as u32,
            igtk: Some(Igtk {
                id: self.igtk_id(),
                counter,
                key: self.igtk.clone(),
            }),
        }
    }

    const fn igtk_id(&self) -> u8 {
        4 + (self.generation % 2) as u8
    }
}

pub(super) fn install(cx: &mut Context, peer: MacAddress, keys: GroupKeys) {
    let mgtk = GroupKey::new(MGTK_ID, keys.mgtk);
    cx.mac.set_peer_group_key(cx.now, peer, mgtk, keys.counter);
    if let Some(Igtk { id, counter, key }) = keys.igtk {
        (cx.mac).set_peer_group_key(cx.now, peer, GroupKey::new(id, key), counter);
    }
}

/// The group key handshake on one link, in both directions.
#[derive(Default)]
pub(super) struct Delivery {
    /// The generation of our keys that the peer is sure to have.
    pub(super) generation: u64,
    /// When the next Inform is due, if the peer is behind.
    pub(super) due: Instant,
    /// Informs that await an Acknowledge. Their replay counters end at `sent`.
    unanswered: u8,
    sent: u64,
    received: u64,
}

impl Delivery {
    pub(super) fn new(generation: u64) -> Self {
        Self {
            generation,
            ..Self::default()
        }
    }

    /// Sends an Inform, unless too many have gone unanswered.
    pub(super) fn inform(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        link: &Handshake,
        keys: &OwnKeys,
    ) -> bool {
        if self.unanswered == MAX_INFORMS {
            return false;
        }
        self.unanswered += 1;
        self.sent += 1;
        self.due = cx.now + cx.timeouts.peering_retry;
        if cx.buffers.mode_of(peer) != PowerMode::Active {
            self.due += cx.config.mac.dtim_interval().duration();
        }
        let body = link.protect_group(INFORM, self.sent, Some(keys.announce(cx)));
        send(cx, peer, body);
        true
    }

    pub(super) fn handle_acknowledge(&mut self, counter: u64, keys: &OwnKeys) {
        if (self.sent.checked_sub(counter)).is_some_and(|age| age < self.unanswered.into()) {
            (self.generation, self.unanswered) = (keys.generation, 0);
        }
    }

    /// Says whether the Inform was new.
    pub(super) fn handle_inform(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        link: &Handshake,
        counter: u64,
        keys: GroupKeys,
    ) -> bool {
        let is_new = counter > self.received;
        if is_new {
            self.received = counter;
            install(cx, peer, keys);
            send(cx, peer, link.protect_group(ACKNOWLEDGE, counter, None));
        }
        is_new
    }
}

fn send(cx: &mut Context, peer: MacAddress, body: Vec<u8>) {
    let header = Header::management(ManagementSubtype::Action, peer, cx.config.address);
    cx.counters.dropped_management += u64::from(cx.enqueue(Mpdu { header, body }).is_err());
}
