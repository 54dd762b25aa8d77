//! Our group keys, and the mesh group key handshake that renews them (14.6).
//!
//! New keys go to every peer first, and into use when the last has taken them or lost its link.

use std::time::Duration;

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{GroupKey, Instant, Key, Mac, MacAddress, PowerMode};

use super::ampe::Handshake;
use super::sealed::{GroupKeys, Igtk};
use crate::env::Env;
use crate::interface::egress::Egress;

pub(super) const INFORM: [u8; 2] = [15, 4];
pub(super) const ACKNOWLEDGE: [u8; 2] = [15, 5];
/// GTKdata has no field for it, and Linux assumes this one. The MAC tries both keys of a renewal.
const MGTK_ID: u8 = 1;
/// dot11MeshConfigGroupUpdateCount.
const MAX_INFORMS: u8 = 8;
/// The first Informs are spread over this many hop times for each peer.
const STAGGER_HOPS: u32 = 8;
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
    pub(super) fn draw(env: &mut Env, generation: u64, lifetime: Duration) -> Self {
        Self {
            generation,
            // Stations that started together must not all renew together.
            expires: env.now() + lifetime - env.random_below(lifetime / 8),
            is_in_use: false,
            mgtk: env.secrets.secret(),
            igtk: env.secrets.secret(),
        }
    }

    pub(super) fn start_using(&mut self, mac: &mut Mac) {
        self.is_in_use = true;
        mac.set_group_key(GroupKey::new(MGTK_ID, self.mgtk.clone()));
        mac.set_group_key(GroupKey::new(self.igtk_id(), self.igtk.clone()));
    }

    pub(super) fn announce(&self, env: &Env, mac: &Mac) -> GroupKeys {
        let counter = mac.packet_number();
        GroupKeys {
            mgtk: self.mgtk.clone(),
            counter,
            expires_in_s: (self.expires - env.now() + GRACE).as_secs() as u32,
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

pub(super) fn install(env: &mut Env, mac: &mut Mac, peer: MacAddress, keys: GroupKeys) {
    let mgtk = GroupKey::new(MGTK_ID, keys.mgtk);
    mac.set_peer_group_key(env.now(), peer, mgtk, keys.counter);
    if let Some(Igtk { id, counter, key }) = keys.igtk {
        mac.set_peer_group_key(env.now(), peer, GroupKey::new(id, key), counter);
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

    /// Gives the first Inform to one of `peers` a time of its own. Peers that are hidden from each
    /// other would else answer together, and collide on every attempt.
    pub(super) fn stagger(&mut self, env: &mut Env, peers: u32) {
        self.due = env.now() + env.random_below(env.timeouts().hop * STAGGER_HOPS * peers);
    }

    /// Sends an Inform, unless too many have gone unanswered.
    pub(super) fn inform(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        link: &Handshake,
        keys: &OwnKeys,
    ) -> bool {
        if self.unanswered == MAX_INFORMS {
            return false;
        }
        self.unanswered += 1;
        self.sent += 1;
        let wait = env.timeouts().peering_retry;
        self.due = env.now() + wait - env.random_below(wait / 4);
        if egress.power_mode_of(peer) != PowerMode::Active {
            self.due += env.config().mac.dtim_interval().duration();
        }
        let body = link.protect_group(INFORM, self.sent, Some(keys.announce(env, egress.mac())));
        send(env, egress, peer, body);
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
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        link: &Handshake,
        counter: u64,
        keys: GroupKeys,
    ) -> bool {
        let is_new = counter > self.received;
        if is_new {
            self.received = counter;
            install(env, egress.mac_mut(), peer, keys);
            send(
                env,
                egress,
                peer,
                link.protect_group(ACKNOWLEDGE, counter, None),
            );
        }
        is_new
    }
}

fn send(env: &mut Env, egress: &mut Egress, peer: MacAddress, body: Vec<u8>) {
    let header = Header::management(ManagementSubtype::Action, peer, env.address());
    egress.send(env, Mpdu { header, body });
}
