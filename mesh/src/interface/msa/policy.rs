//! When to open or renew a link, and what to offer for it.

use softmesh_mac::MacAddress;

use super::Msa;
use super::hierarchy::PmkMa;
use super::link::{Offer, Renewal, Secured};
use crate::env::Env;
use crate::msa::Credential;
use crate::wire::msa::{Mscie, Suite};

/// The most handshakes with stations that are not peers. Each peer may have one more.
const MAX_HALF_OPEN: usize = 32;
/// The beacon intervals for which a station waits for a link with an MKD that is in range.
const MKD_BEACONS: u32 = 4;
/// The most renewals that we begin at once.
const MAX_RENEWALS: usize = 2;
/// The most keys of our own that an Open lists.
const MAX_OWN_KEYS: usize = 4;

impl Msa {
    /// 11A.4.1.2.
    pub(super) fn capability(&self) -> Mscie {
        let (home, is_connected) = (self.holder.home(), self.holder.can_pull());
        Mscie {
            domain: home.map_or([0; 6], |domain| domain.id),
            is_authenticator: is_connected || (home.is_some() && self.store.has_cached_keys()),
            is_connected,
            has_default_roles: true,
            epoch: self.holder.epoch(),
        }
    }

    pub(super) fn offer(&self, env: &Env, peer: MacAddress) -> Offer {
        self.offer_beside(env, peer, self.link_with(peer))
    }

    /// For a peer that claims to have lost the link that we still have.
    pub(super) fn offer_afresh(&self, env: &Env, peer: MacAddress) -> Offer {
        Offer {
            continues: true,
            ..self.offer_beside(env, peer, None)
        }
    }

    fn offer_beside(&self, env: &Env, peer: MacAddress, link: Option<&Secured>) -> Offer {
        let neighbour = self.neighbours.get(peer);
        // We cannot ask the MKD about a link over that very link.
        let mut capability = self.capability();
        capability.is_connected &= link.is_some() || self.upstream != Some(peer);
        let domain = self.domain_for(peer);
        let current = domain.and_then(|id| self.store.current(id));
        // A link is not replaced by one that would need replacing in turn.
        let usable = self.store.usable_with(peer);
        let usable = usable.filter(|own| link.is_none() || env.now() < own.ages);
        let mut others: Vec<_> = (usable.take(MAX_OWN_KEYS))
            .map(|own| own.hierarchy.pmk_ma(peer))
            .collect();
        let is_current = |key: &PmkMa| current.is_some_and(|it| it.hierarchy.name == key.hierarchy);
        let mut own = (others.iter().position(is_current)).map(|index| others.remove(index));
        let aging = link.map(|it| &it.pmk).filter(|it| self.is_aging(env, it));
        let theirs = self.key_of(peer);
        others.extend(theirs.filter(|key| aging.is_none_or(|it| key.expires > it.expires)));

        let is_due = match link {
            Some(link) => {
                self.needs_hierarchy(env, peer, &link.pmk) && !self.is_authenticating(env)
            }
            None => own.is_none() && self.would_join(domain),
        };
        let requests =
            self.can_be_authenticated_by(peer) && (is_due || neighbour.must_authenticate_us);
        if requests {
            (own, others) = (None, Vec::new());
        }
        Offer {
            capability,
            domain: self
                .holder
                .home()
                .filter(|_| capability.is_connected)
                .cloned(),
            akm: self.akm_for(peer),
            requests_authentication: requests,
            continues: link.is_some(),
            renews: link.map(|it| Renewal::of(&it.keys)),
            own,
            others,
            may_abbreviate: !neighbour.needs_full_handshake,
        }
    }

    /// Whether there is room for a first link with `peer`, and no reason to let it wait.
    pub(super) fn may_begin(&self, env: &Env, peer: MacAddress, offer: &Offer) -> bool {
        let attempts = self.sessions.values().filter(|it| !it.offer().continues);
        let half_open = attempts.filter(|it| it.secured().is_none()).count();
        // One hierarchy will serve for all neighbours.
        let must_wait = offer.requests_authentication && self.is_authenticating(env);
        self.link_with(peer).is_some() || (half_open < MAX_HALF_OPEN && !must_wait)
    }

    /// Whether to let `peer` wait, because the MKD is in range. In a crowd a path to the MKD over
    /// other stations costs a flood, so the first link is tried with the MKD itself.
    pub(super) fn awaits_distributor(&mut self, env: &Env, peer: MacAddress) -> bool {
        if !env.crowd().is_dense() || self.holder.home().is_some() {
            return false;
        }
        let patience = env.config().mac.effective_beacon_interval().duration() * MKD_BEACONS;
        let distributor = self.neighbours.distributor(env.now() - patience);
        distributor.is_some_and(|it| it != peer)
            && env.now()
                < *self
                    .awaits_distributor_until
                    .get_or_insert(env.now() + patience)
    }

    /// Whether a link could come about, for all that we know.
    pub(super) fn has_prospects(&self, peer: MacAddress) -> bool {
        self.holder.is_connected()
            || self.neighbours.get(peer).capability.is_connected
            || self.store.cached(peer).is_some()
    }

    /// Whether a second instance is due beside the link with `peer`. It is the owner of a link's
    /// key that sees to it.
    pub(super) fn is_renewal_due(&self, env: &Env, peer: MacAddress) -> bool {
        let neighbour = self.neighbours.get(peer);
        let Some(link) = self.link_with(peer).filter(|it| it.ends.is_none()) else {
            return false;
        };
        let is_under_way = (self.sessions_with(peer)).any(|(_, it)| it.is_renewing());
        if env.now() < neighbour.renew_after || is_under_way {
            return false;
        }
        let has_better_key = || {
            let domain = self.domain_for(peer);
            let fresh = domain.and_then(|id| self.store.current(id));
            let is_ready = fresh.is_some_and(|own| {
                let is_known =
                    !self.is_home(domain) || self.holder.has_confirmed(&own.hierarchy.name);
                env.now() < own.ages && is_known
            });
            (is_ready && (self.holder.is_connected() || neighbour.capability.is_connected))
                || (self.key_of(peer)).is_some_and(|key| key.expires > link.pmk.expires)
        };
        let is_due = (self.needs_hierarchy(env, peer, &link.pmk) && !self.is_authenticating(env))
            || (self.is_aging(env, &link.pmk) && has_better_key());
        is_due && self.sessions.values().filter(|it| it.is_renewing()).count() < MAX_RENEWALS
    }

    /// Whether to ask a peer, with which we have a link under `pmk`, for a new hierarchy.
    fn needs_hierarchy(&self, env: &Env, peer: MacAddress, pmk: &PmkMa) -> bool {
        let domain = self.domain_for(peer);
        let current = domain.and_then(|id| self.store.current(id));
        current.is_none_or(|own| own.ages <= env.now())
            && self.can_be_authenticated_by(peer)
            && (self.would_join(domain) || self.is_aging(env, pmk))
    }

    /// Whether this is a key of our own that is due to be replaced.
    fn is_aging(&self, env: &Env, pmk: &PmkMa) -> bool {
        pmk.station == env.address()
            && self
                .store
                .named(&pmk.hierarchy)
                .is_none_or(|own| own.ages <= env.now())
    }

    /// Whether we have just asked a neighbour for a hierarchy. One that stalls holds up no other.
    fn is_authenticating(&self, env: &Env) -> bool {
        self.siblings.are_authenticating || self.authenticates(env)
    }

    /// The same for this radio alone.
    pub(super) fn authenticates(&self, env: &Env) -> bool {
        self.sessions.values().any(|it| {
            it.offer().requests_authentication
                && (it.secured().is_none() && it.ending.is_none())
                && env.now() < it.began + env.timeouts().peering_retry * 3
        })
    }

    /// The PMK-MA from the hierarchy of `peer`, if we have it.
    fn key_of(&self, peer: MacAddress) -> Option<PmkMa> {
        match self.holder.mkd() {
            Some(mkd) => mkd.key_for(peer),
            None => self.store.cached(peer).cloned(),
        }
    }

    /// The domain of `peer`, or ours if it has none.
    fn domain_for(&self, peer: MacAddress) -> Option<[u8; 6]> {
        let theirs = Some(self.neighbours.get(peer).capability.domain);
        let newest = self.store.live().next().map(|own| &own.hierarchy.domain);
        (theirs.filter(|id| *id != [0; 6])).or(self.holder.home().or(newest).map(|it| it.id))
    }

    pub(super) fn is_home(&self, domain: Option<[u8; 6]>) -> bool {
        self.holder.home().is_some_and(|it| Some(it.id) == domain)
    }

    /// Whether we would be an MA in this domain.
    fn would_join(&self, domain: Option<[u8; 6]>) -> bool {
        self.is_home(domain) || !self.holder.is_connected()
    }

    fn can_be_authenticated_by(&self, peer: MacAddress) -> bool {
        self.neighbours.get(peer).capability.is_connected && self.akm_for(peer) != Suite::NONE
    }

    /// An MKD is no supplicant in its own domain. Nor is a station to one that was revoked, as
    /// long as it can ask the MKD instead.
    fn akm_for(&self, peer: MacAddress) -> Suite {
        let is_own_domain = self.holder.mkd().is_some() && self.is_home(self.domain_for(peer));
        let is_revoked = self.store.is_revoked(peer) && self.holder.is_connected();
        match self.credential {
            _ if is_own_domain || is_revoked => Suite::NONE,
            Credential::None => Suite::NONE,
            Credential::Psk(_) => Suite::PSK,
            Credential::Eap(_) => Suite::EAP,
        }
    }
}
