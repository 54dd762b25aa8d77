//! The MKD's stations: their credentials, their hierarchies, and who has keys from those.
//!
//! Anyone can have a hierarchy made in another's name, since with a PSK nothing is proved until the
//! keys are used. So a new one stands beside the station's last until it is confirmed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Secret};

use crate::StationConfig;
use crate::env::Env;
use crate::interface::msa::derive::{Name, Nonce};
use crate::interface::msa::hierarchy::{CHALLENGE, Domain, Hierarchy, PmkMa};
use crate::msa::{Distributor, KeyInfo};

/// The most confirmed hierarchies. The one that ends soonest makes room.
pub(super) const MAX_STATIONS: usize = 4096;
/// The most unconfirmed ones, in all and for one station. The oldest makes room.
const MAX_UNCONFIRMED: usize = 1024;
const MAX_UNCONFIRMED_EACH: usize = 8;

#[derive(Debug)]
struct Entry {
    hierarchy: Hierarchy,
    /// The MA that had it made, and the token that it asked with.
    origin: (MacAddress, Nonce),
    /// The MAs that were given a key, up to [`StationConfig::PEER_LIMIT`].
    holders: BTreeSet<MacAddress>,
}

#[derive(Debug)]
pub(super) struct Registry {
    pub(super) domain: Domain,
    pub(super) settings: Distributor,
    confirmed: BTreeMap<MacAddress, Entry>,
    /// Oldest first.
    unconfirmed: VecDeque<Entry>,
}

impl Registry {
    pub(super) fn new(own: MacAddress, settings: &Distributor) -> Self {
        let nas_id = settings.nas_id.clone().unwrap_or_else(|| own.to_string());
        Self {
            domain: Domain {
                id: settings.domain.unwrap_or(own.0),
                mkd: own,
                nas_id: nas_id.into_bytes(),
            },
            settings: settings.clone(),
            confirmed: BTreeMap::new(),
            unconfirmed: VecDeque::new(),
        }
    }

    pub(super) fn psk(&self, station: MacAddress) -> Option<Secret<32>> {
        let own = self.settings.psks.get(&station);
        (own.or(self.settings.shared_psk.as_ref())).map(|psk| psk.0.clone())
    }

    /// Nothing ties a certificate to an address, so none may claim one that is known to be taken.
    pub(super) fn may_use_eap(&self, station: MacAddress) -> bool {
        self.settings.eap
            && station != self.domain.mkd
            && !self.settings.psks.contains_key(&station)
    }

    pub(super) fn is_revoked(&self, station: MacAddress) -> bool {
        self.settings.revoked.contains(&station)
    }

    pub(super) fn confirmed(&self, station: MacAddress) -> Option<&Hierarchy> {
        self.confirmed.get(&station).map(|it| &it.hierarchy)
    }

    pub(super) fn named(&self, station: MacAddress, name: &Name) -> Option<&Hierarchy> {
        let mut all = self.entries(station).map(|it| &it.hierarchy);
        all.find(|it| it.name == *name)
    }

    /// The name of the hierarchy that was made for this request before.
    pub(super) fn made_for(
        &self,
        station: MacAddress,
        origin: (MacAddress, Nonce),
    ) -> Option<Name> {
        let entry = self.entries(station).find(|it| it.origin == origin)?;
        Some(entry.hierarchy.name)
    }

    /// Makes a hierarchy, with a nonce that no handshake has seen.
    pub(super) fn make(
        &mut self,
        env: &mut Env,
        station: MacAddress,
        origin: (MacAddress, Nonce),
        xxkey: &Secret<32>,
        lifetime: Option<Duration>,
    ) -> Name {
        let is_theirs = |it: &Entry| it.hierarchy.station == station;
        if self.unconfirmed.iter().filter(|it| is_theirs(it)).count() == MAX_UNCONFIRMED_EACH {
            let oldest = self.unconfirmed.iter().position(is_theirs);
            self.unconfirmed.remove(oldest.unwrap_or(0));
        } else if self.unconfirmed.len() == MAX_UNCONFIRMED {
            self.unconfirmed.pop_front();
        }
        let longest = self.settings.key_lifetime;
        let expires = env.now() + lifetime.map_or(longest, |it| it.min(longest));
        let mut anonce: Nonce = env.secrets.bytes();
        anonce[CHALLENGE].copy_from_slice(&origin.1[CHALLENGE]);
        let hierarchy = Hierarchy::new(env, &self.domain, station, xxkey, anonce, expires);
        let name = hierarchy.name;
        self.unconfirmed.push_back(Entry {
            hierarchy,
            origin,
            holders: BTreeSet::new(),
        });
        name
    }

    /// The key for `ma`, and the nonce of its hierarchy.
    pub(super) fn issue(
        &mut self,
        station: MacAddress,
        name: &Name,
        ma: MacAddress,
    ) -> Option<(PmkMa, Nonce)> {
        let entry = (self.confirmed.get_mut(&station).into_iter())
            .chain(&mut self.unconfirmed)
            .find(|it| (it.hierarchy.station, &it.hierarchy.name) == (station, name))?;
        if entry.holders.len() < StationConfig::PEER_LIMIT {
            entry.holders.insert(ma);
        }
        Some((entry.hierarchy.pmk_ma(ma), entry.hierarchy.anonce))
    }

    /// The station has proved that it holds this hierarchy, so its earlier ones go (8.8.1).
    /// Returns the MAs that have a key from the one that it replaces, and none from this.
    pub(super) fn confirm(&mut self, station: MacAddress, name: &Name) -> Vec<MacAddress> {
        let is_named = |it: &Entry| (it.hierarchy.station, &it.hierarchy.name) == (station, name);
        let index = self.unconfirmed.iter().position(is_named);
        let Some(entry) = index.and_then(|index| self.unconfirmed.remove(index)) else {
            return Vec::new();
        };
        let mut position = 0;
        self.unconfirmed.retain(|it| {
            position += 1;
            it.hierarchy.station != station || Some(position) > index
        });
        let former = self.confirmed.remove(&station).map(|it| it.holders);
        let behind = former
            .unwrap_or_default()
            .difference(&entry.holders)
            .copied()
            .collect();
        if self.confirmed.len() == MAX_STATIONS {
            let soonest = self
                .confirmed
                .values()
                .min_by_key(|it| it.hierarchy.expires);
            let soonest = soonest.map(|it| it.hierarchy.station);
            self.confirmed
                .retain(|&station, _| Some(station) != soonest);
        }
        self.confirmed.insert(station, entry);
        behind
    }

    pub(super) fn forget(&mut self, station: MacAddress) {
        self.confirmed.remove(&station);
        self.unconfirmed
            .retain(|it| it.hierarchy.station != station);
    }

    /// Deletes the hierarchies whose time is up, and says when the next one's is.
    pub(super) fn expire(&mut self, now: Instant) -> Instant {
        self.confirmed.retain(|_, it| it.hierarchy.expires > now);
        self.unconfirmed.retain(|it| it.hierarchy.expires > now);
        let ends = self.all().map(|it| it.expires);
        ends.fold(Instant::MAX, Instant::min)
    }

    pub(super) fn list(&self, now: Instant, out: &mut Vec<KeyInfo>) {
        for Entry { hierarchy, .. } in self.confirmed.values() {
            out.extend(hierarchy.describe(now, hierarchy.station));
        }
    }

    fn all(&self) -> impl Iterator<Item = &Hierarchy> {
        let entries = self.confirmed.values().chain(&self.unconfirmed);
        entries.map(|it| &it.hierarchy)
    }

    fn entries(&self, station: MacAddress) -> impl Iterator<Item = &Entry> {
        let unconfirmed = self.unconfirmed.iter();
        let unconfirmed = unconfirmed.filter(move |it| it.hierarchy.station == station);
        self.confirmed.get(&station).into_iter().chain(unconfirmed)
    }
}
