//! What the other mechanisms ask about the peers.

use std::time::Duration;

use softmesh_mac::{Mac, MacAddress};

use super::machine::State;
use super::neighbour::Neighbour;
use super::{Peers, profile};
use crate::env::Env;
use crate::wire::{Advertisement, Offers};

impl Peers {
    fn peer(&self, address: MacAddress) -> Option<&Neighbour> {
        self.neighbours
            .get(address)
            .filter(|neighbour| neighbour.is_peer())
    }

    pub(crate) fn contains(&self, address: MacAddress) -> bool {
        self.peer(address).is_some()
    }

    pub(crate) const fn len(&self) -> usize {
        self.established
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = MacAddress> {
        let peers = self
            .neighbours
            .values()
            .filter(|neighbour| neighbour.is_peer());
        peers.map(|peer| peer.address)
    }

    /// Whether `address` is a peer whose latest frames did not go unanswered.
    pub(crate) fn is_responsive(&self, mac: &Mac, address: MacAddress) -> bool {
        self.peer(address)
            .is_some_and(|peer| !peer.liveness.is_failing(mac, address))
    }

    /// How many peers `address` says that it has.
    pub(crate) fn peerings_of(&self, address: MacAddress) -> u8 {
        self.peer(address)
            .map_or(0, |peer| peer.configuration.peerings())
    }

    /// The extensions that the latest beacon of the peer `address` offered.
    pub(crate) fn offers_of(&self, address: MacAddress) -> Offers {
        self.peer(address).map(|it| it.offers).unwrap_or_default()
    }

    pub(crate) fn note_offers(&mut self, address: MacAddress, offers: Offers) {
        if let Some(neighbour) = self.neighbours.get_mut(address) {
            neighbour.offers = offers;
        }
    }

    /// Whether a peering is being opened or closed.
    pub(crate) fn is_settling(&self) -> bool {
        self.instances + self.successors > self.established || self.security.is_busy()
    }

    /// Whether we would open a link to `address` if it could be reached.
    pub(crate) fn is_candidate(&self, env: &Env, address: MacAddress) -> bool {
        let neighbour = self.neighbours.get(address);
        neighbour.is_some_and(|it| {
            it.instance.is_none()
                && it.refusal.is_none()
                && !it.is_barred
                && env.now() >= it.open_after
        }) && self.is_worth_a_link(env, address)
    }

    /// Whether a station that advertises this has our profile.
    pub(crate) fn could_peer(&self, env: &Env, theirs: &Advertisement) -> bool {
        profile::compare(&self.advertisement(env), theirs).is_none()
    }

    /// The AID that we gave to a station that is a peer or is becoming one.
    pub(crate) fn aid_of(&self, address: MacAddress) -> Option<u16> {
        let instance = self.neighbours.get(address)?.instance.as_ref()?;
        (!matches!(instance.state, State::Idle | State::Holding(_))).then_some(instance.aid)
    }

    /// The AID that a peer gave to us.
    pub(crate) fn aid_at(&self, address: MacAddress) -> Option<u16> {
        self.peer(address)?.instance.as_ref()?.our_aid
    }

    pub(crate) fn beacon_interval_of(&self, address: MacAddress) -> Duration {
        self.peer(address)
            .map_or(Duration::ZERO, |peer| peer.beacon_interval)
    }

    /// Whether `address` is a peer that answers a request for a Link Metric Report.
    pub(crate) fn answers_link_reports(&self, address: MacAddress) -> bool {
        self.peer(address)
            .is_some_and(|peer| peer.instances().any(|it| it.answers_link_reports))
    }

    pub(crate) fn avoids_collisions(&self, address: MacAddress) -> bool {
        self.peer(address)
            .is_some_and(|peer| peer.configuration.avoids_collisions())
    }

    pub(crate) fn uses_mda(&self, address: MacAddress) -> bool {
        self.peer(address)
            .is_some_and(|peer| peer.configuration.uses_mda())
    }
}
