//! The keys that a station holds as supplicant and as MA.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use super::derive::Name;
use super::hierarchy::{Hierarchy, PmkMa};
use crate::StationConfig;
use crate::env::Env;
use crate::msa::{Distributor, KeyInfo, KeyKind};

/// The most hierarchies of our own. The oldest makes room, a stale one first.
const MAX_OWN: usize = 8;
/// The most PMK-MAs of other stations. The one that ends soonest makes room.
const MAX_CACHED: usize = 2 * StationConfig::PEER_LIMIT;

/// A hierarchy of this station's.
#[derive(Debug)]
pub(super) struct Own {
    pub(super) hierarchy: Hierarchy,
    made: Instant,
    /// From then on it is due to be replaced.
    pub(super) ages: Instant,
    /// The MKD no longer has it, though neighbours may still have keys from it.
    is_stale: bool,
}

#[derive(Debug, Default)]
pub(super) struct Store {
    /// Oldest first.
    own: Vec<Own>,
    cached: BTreeMap<MacAddress, PmkMa>,
    /// When we last heard that a station is revoked. It may hold keys that we made before.
    revoked: BTreeMap<MacAddress, Instant>,
}

impl Store {
    /// Keeps a new hierarchy. Stations that joined together do not all renew theirs together.
    pub(super) fn add(&mut self, env: &mut Env, hierarchy: Hierarchy) {
        if self.own.len() == MAX_OWN {
            let stale = self.own.iter().position(|it| it.is_stale);
            self.own.remove(stale.unwrap_or(0));
        }
        let lifetime = hierarchy.expires - env.now();
        self.own.push(Own {
            hierarchy,
            made: env.now(),
            ages: env.now() + lifetime / 2 + env.random_below(lifetime / 8),
            is_stale: false,
        });
    }

    pub(super) fn named(&self, name: &Name) -> Option<&Own> {
        self.own.iter().find(|it| it.hierarchy.name == *name)
    }

    /// The hierarchies that their MKD is thought to have, newest first.
    pub(super) fn live(&self) -> impl Iterator<Item = &Own> {
        self.own.iter().rev().filter(|it| !it.is_stale)
    }

    /// The newest live hierarchy in a domain.
    pub(super) fn current(&self, domain: [u8; 6]) -> Option<&Own> {
        self.live().find(|it| it.hierarchy.domain.id == domain)
    }

    /// The hierarchies that may secure a link with `peer`, newest first.
    pub(super) fn usable_with(&self, peer: MacAddress) -> impl Iterator<Item = &Own> {
        let revoked = self.revoked.get(&peer);
        let newest_first = self.own.iter().rev();
        newest_first.filter(move |it| revoked.is_none_or(|&since| it.made > since))
    }

    pub(super) fn mark_stale(&mut self, name: &Name) {
        for own in self.own.iter_mut().filter(|it| it.hierarchy.name == *name) {
            own.is_stale = true;
        }
    }

    /// Marks the hierarchies of its domain that came before `newer`.
    pub(super) fn mark_stale_before(&mut self, newer: &Hierarchy) {
        let newest_first = self.own.iter_mut().rev();
        let older = newest_first.skip_while(|it| it.hierarchy.name != newer.name);
        for own in older.skip(1) {
            own.is_stale |= own.hierarchy.domain.id == newer.domain.id;
        }
    }

    pub(super) fn cached(&self, station: MacAddress) -> Option<&PmkMa> {
        self.cached.get(&station)
    }

    pub(super) fn has_cached_keys(&self) -> bool {
        !self.cached.is_empty()
    }

    /// Keeps a key that is known to be in use, in place of the station's last.
    pub(super) fn cache(&mut self, key: PmkMa) {
        self.cached.insert(key.station, key);
        if self.cached.len() > MAX_CACHED {
            let soonest = self.cached.values().min_by_key(|it| it.expires);
            let soonest = soonest.map(|it| it.station);
            self.cached.retain(|&station, _| Some(station) != soonest);
        }
    }

    pub(super) fn delete(&mut self, station: MacAddress, hierarchy: &Name) {
        (self.cached).retain(|_, key| (key.station, &key.hierarchy) != (station, hierarchy));
    }

    /// Drops what is shared with `station`, and says whether it is news that it is revoked.
    pub(super) fn revoke(&mut self, now: Instant, station: MacAddress) -> bool {
        self.cached.remove(&station);
        let is_news = self.revoked.insert(station, now).is_none();
        if self.revoked.len() > Distributor::MAX_REVOKED {
            let oldest = self.revoked.iter().min_by_key(|it| it.1).map(|it| *it.0);
            self.revoked.retain(|&station, _| Some(station) != oldest);
        }
        is_news
    }

    pub(super) fn reinstate(&mut self, station: MacAddress) {
        self.revoked.remove(&station);
    }

    pub(super) fn is_revoked(&self, station: MacAddress) -> bool {
        self.revoked.contains_key(&station)
    }

    /// Deletes the keys whose time is up, and says when the next one's is.
    pub(super) fn expire(&mut self, now: Instant) -> Instant {
        self.own.retain(|it| it.hierarchy.expires > now);
        self.cached.retain(|_, it| it.expires > now);
        let own = self.own.iter().map(|it| it.hierarchy.expires);
        let cached = self.cached.values().map(|it| it.expires);
        own.chain(cached).fold(Instant::MAX, Instant::min)
    }

    pub(super) fn list(&self, now: Instant, out: &mut Vec<KeyInfo>) {
        for Own { hierarchy, .. } in &self.own {
            out.extend(hierarchy.describe(now, hierarchy.domain.mkd));
        }
        for key in self.cached.values() {
            let kind = KeyKind::PmkMa;
            out.push(KeyInfo::new(kind, key.name, key.station, key.expires - now));
        }
    }
}
