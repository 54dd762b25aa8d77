//! Proxy information: which station each host is behind (11C.8.4.1 of the later text).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use crate::env::Env;
use crate::wire::{ProxyInformation, SequenceNumber};

/// The most hosts. When it is reached, the eighth that matters least is forgotten.
pub(super) const MAX_HOSTS: usize = 4096;
/// How long a host is remembered after its last frame: a bridge's ageing time.
pub(super) const LIFETIME: Duration = Duration::from_secs(300);
/// The longest lifetime that another station may ask for.
const MAX_LIFETIME: Duration = Duration::from_secs(3600);

/// A host, and the station that it is behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProxyInfo {
    /// The host.
    pub host: MacAddress,
    /// The station, which may be this one.
    pub proxy: MacAddress,
    /// When it is forgotten, unless it is heard of again. `None` for a host that was attached.
    pub expires: Option<Instant>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    proxy: MacAddress,
    /// It is known to have left `proxy`, and not where it is now.
    has_left: bool,
    sequence: SequenceNumber,
    expires: Instant,
    /// When it last came, went or moved.
    changed: Instant,
    /// When a frame for it last started here.
    used: Option<Instant>,
}

/// A change of the table that other mechanisms have to follow.
#[derive(Clone, Copy, Debug)]
pub(in crate::routing) enum HostChange {
    /// This host has a new proxy.
    Found(MacAddress),
    /// A host has come to this station, perhaps from a known one, or has left it.
    Own {
        host: MacAddress,
        previous: Option<MacAddress>,
    },
}

/// The hosts, by address.
#[derive(Debug, Default)]
pub(crate) struct Proxies {
    hosts: BTreeMap<MacAddress, Entry>,
    /// Until when some host is known to be behind this station.
    has_own_until: Instant,
}

impl Proxies {
    pub(super) const fn has_own_until(&self) -> Instant {
        self.has_own_until
    }

    fn get(&self, now: Instant, host: MacAddress) -> Option<&Entry> {
        self.hosts.get(&host).filter(|entry| now < entry.expires)
    }

    pub(crate) fn proxy_of(&self, now: Instant, host: MacAddress) -> Option<MacAddress> {
        self.get(now, host)
            .filter(|it| !it.has_left)
            .map(|it| it.proxy)
    }

    /// Whether `host` has left its proxy for an unknown place.
    pub(crate) fn is_moving(&self, now: Instant, host: MacAddress) -> bool {
        self.get(now, host).is_some_and(|it| it.has_left)
    }

    pub(crate) fn note_use(&mut self, now: Instant, host: MacAddress) {
        if let Some(entry) = self.hosts.get_mut(&host) {
            entry.used = Some(now);
        }
    }

    pub(crate) fn iter(&self, now: Instant) -> impl Iterator<Item = ProxyInfo> {
        let present = self
            .hosts
            .iter()
            .filter(move |(_, it)| now < it.expires && !it.has_left);
        present.map(|(&host, entry)| ProxyInfo {
            host,
            proxy: entry.proxy,
            expires: Some(entry.expires).filter(|&time| time != Instant::MAX),
        })
    }

    /// Forgets the hosts behind a station that cannot be reached.
    pub(crate) fn forget_behind(&mut self, proxy: MacAddress) {
        self.hosts.retain(|_, entry| entry.proxy != proxy);
    }

    /// What a PXU of the station `own` says of `host`.
    pub(super) fn describe(
        &self,
        now: Instant,
        own: MacAddress,
        host: MacAddress,
    ) -> ProxyInformation {
        let entry = self.get(now, host);
        let present = entry.filter(|it| !it.has_left);
        ProxyInformation {
            delete: present.is_none(),
            host,
            sequence: entry.map(|it| it.sequence).unwrap_or_default(),
            proxy: present.map(|it| it.proxy).filter(|&proxy| proxy != own),
            lifetime: present.map(|it| Tu::from_duration((it.expires - now).min(LIFETIME))),
        }
    }

    /// Notes that a frame from `source` has entered the mesh at `station`, as a bridge learns.
    pub(in crate::routing) fn learn(
        &mut self,
        env: &mut Env,
        source: MacAddress,
        station: MacAddress,
    ) -> Vec<HostChange> {
        if source == station {
            self.hosts.remove(&source);
            return Vec::new();
        }
        self.place(env, source, station, env.now() + LIFETIME)
    }

    /// Notes that `host` is behind this station until it leaves or is heard elsewhere.
    pub(in crate::routing) fn attach(
        &mut self,
        env: &mut Env,
        host: MacAddress,
    ) -> Vec<HostChange> {
        self.place(env, host, env.address(), Instant::MAX)
    }

    /// Notes that `host` is no longer behind `proxy`.
    pub(in crate::routing) fn leave(
        &mut self,
        env: &Env,
        host: MacAddress,
        proxy: MacAddress,
    ) -> Option<HostChange> {
        let entry = self.hosts.get_mut(&host);
        let entry = entry.filter(|it| it.proxy == proxy && !it.has_left)?;
        (entry.has_left, entry.changed) = (true, env.now());
        entry.expires = env.now() + LIFETIME;
        entry.sequence.advance();
        let previous = None;
        (proxy == env.address()).then_some(HostChange::Own { host, previous })
    }

    /// Takes in one entry of a PXU from `originator`.
    pub(super) fn update(
        &mut self,
        env: &mut Env,
        originator: MacAddress,
        information: &ProxyInformation,
    ) -> Vec<HostChange> {
        let ProxyInformation { host, sequence, .. } = *information;
        let (now, proxy) = (env.now(), information.proxy.unwrap_or(originator));
        // A repeated update may be overtaken. But a station cannot know the number of a host that
        // it has never heard of, so an old number counts once the host has not moved for a while.
        let is_stale = self.get(now, host).is_some_and(|held| {
            let is_second_hand = proxy != originator;
            held.sequence.is_newer_than(sequence)
                && (is_second_hand || now < held.changed + env.timeouts().element_lifetime)
        });
        // Only this station knows who is behind it.
        if proxy == env.address() || (is_stale && !information.delete) {
            return Vec::new();
        }
        if information.delete {
            return self.leave(env, host, proxy).into_iter().collect();
        }
        let lifetime = information.lifetime.map_or(LIFETIME, Tu::duration);
        let changes = self.place(env, host, proxy, now + lifetime.min(MAX_LIFETIME));
        if let Some(entry) = self.hosts.get_mut(&host) {
            entry.sequence = sequence;
        }
        changes
    }

    fn place(
        &mut self,
        env: &mut Env,
        host: MacAddress,
        proxy: MacAddress,
        expires: Instant,
    ) -> Vec<HostChange> {
        let (now, own) = (env.now(), env.address());
        if host.is_group() || proxy.is_group() || host == own || host == proxy {
            return Vec::new();
        }
        if proxy == own {
            self.has_own_until = self.has_own_until.max(expires);
        }
        let held = match self.hosts.get_mut(&host).filter(|it| now < it.expires) {
            Some(entry) if entry.proxy == proxy && !entry.has_left => {
                entry.expires = entry.expires.max(expires);
                return Vec::new();
            }
            held => held.copied(),
        };
        if held.is_none() && self.hosts.len() >= MAX_HOSTS {
            self.make_room(env);
        }
        let known = held.map(|it| it.sequence).unwrap_or_default();
        let entry = Entry {
            proxy,
            has_left: false,
            sequence: if proxy == own { known.next() } else { known },
            expires,
            changed: now,
            used: held.and_then(|it| it.used),
        };
        self.hosts.insert(host, entry);
        let mut changes = vec![HostChange::Found(host)];
        if proxy == own {
            let previous = held.map(|it| it.proxy).filter(|&it| it != own);
            changes.push(HostChange::Own { host, previous });
        }
        changes
    }

    /// Hosts that were attached or are sent to go last, so that made-up ones cannot displace them.
    fn make_room(&mut self, env: &mut Env) {
        let (now, own, recent) = (env.now(), env.address(), env.timeouts().path_lifetime);
        let rank = |(&host, it): (&MacAddress, &Entry)| {
            let is_in_use = it.used.is_some_and(|used| now < used + recent);
            let (is_attached, is_valid) = (it.expires == Instant::MAX, now < it.expires);
            (
                is_attached,
                is_valid,
                is_in_use,
                it.proxy == own,
                it.expires,
                host,
            )
        };
        let mut ranks: Vec<_> = self.hosts.iter().map(rank).collect();
        ranks.sort_unstable();
        for (_, is_valid, .., host) in ranks.into_iter().take(MAX_HOSTS / 8) {
            self.hosts.remove(&host);
            env.counters.dropped_table_full += u64::from(is_valid);
        }
    }
}
