//! Proxy information: which station each host is behind (11C.8.4.1 of the later text).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use crate::context::{Change, Context};
use crate::wire::{ProxyInformation, SequenceNumber};

/// The most hosts. When it is reached, the eighth that matters least is forgotten.
pub(crate) const MAX_HOSTS: usize = 4096;
/// How long a host is remembered after its last frame: a bridge's ageing time.
pub(crate) const LIFETIME: Duration = Duration::from_secs(300);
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

/// The hosts, by address.
#[derive(Debug, Default)]
pub(crate) struct Proxies {
    hosts: BTreeMap<MacAddress, Entry>,
    /// Until when some host is known to be behind this station.
    pub(crate) has_own_until: Instant,
}

impl Proxies {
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
}

/// Notes that a frame from `source` has entered the mesh at `station`, as a bridge learns.
pub(crate) fn learn(cx: &mut Context, source: MacAddress, station: MacAddress) {
    if source == station {
        cx.proxies.hosts.remove(&source);
    } else {
        place(cx, source, station, cx.now + LIFETIME);
    }
}

/// Notes that `host` is behind this station until [`leave`] says otherwise, or it is heard elsewhere.
pub(crate) fn attach(cx: &mut Context, host: MacAddress) {
    place(cx, host, cx.config.address, Instant::MAX);
}

/// Notes that `host` is no longer behind `proxy`, and tells whether that is news.
pub(crate) fn leave(cx: &mut Context, host: MacAddress, proxy: MacAddress) -> bool {
    let entry = cx.proxies.hosts.get_mut(&host);
    let Some(entry) = entry.filter(|it| it.proxy == proxy && !it.has_left) else {
        return false;
    };
    (entry.has_left, entry.changed) = (true, cx.now);
    entry.expires = cx.now + LIFETIME;
    entry.sequence.advance();
    if proxy == cx.config.address {
        cx.changes.push_back(Change::OwnHost {
            host,
            previous: None,
        });
    }
    true
}

/// Takes in one entry of a PXU from `originator`.
pub(super) fn update(cx: &mut Context, originator: MacAddress, information: &ProxyInformation) {
    let ProxyInformation { host, sequence, .. } = *information;
    let proxy = information.proxy.unwrap_or(originator);
    // A repeated update may be overtaken. But a station cannot know the number of a host that it
    // has never heard of, so an old number counts once the host has been still for a while.
    let is_stale = cx.proxies.get(cx.now, host).is_some_and(|held| {
        let is_hearsay = proxy != originator;
        held.sequence.is_newer_than(sequence)
            && (is_hearsay || cx.now < held.changed + cx.timeouts.element_lifetime)
    });
    // Only this station knows who is behind it.
    if proxy == cx.config.address {
    } else if information.delete {
        leave(cx, host, proxy);
    } else if !is_stale {
        let lifetime = information.lifetime.map_or(LIFETIME, Tu::duration);
        place(cx, host, proxy, cx.now + lifetime.min(MAX_LIFETIME));
        if let Some(entry) = cx.proxies.hosts.get_mut(&host) {
            entry.sequence = sequence;
        }
    }
}

fn place(cx: &mut Context, host: MacAddress, proxy: MacAddress, expires: Instant) {
    let (now, own) = (cx.now, cx.config.address);
    if host.is_group() || proxy.is_group() || host == own || host == proxy {
        return;
    }
    if proxy == own {
        cx.proxies.has_own_until = cx.proxies.has_own_until.max(expires);
    }
    let held = cx
        .proxies
        .hosts
        .get_mut(&host)
        .filter(|it| now < it.expires);
    let held = match held {
        Some(entry) if entry.proxy == proxy && !entry.has_left => {
            entry.expires = entry.expires.max(expires);
            return;
        }
        held => held.copied(),
    };
    if held.is_none() && cx.proxies.hosts.len() >= MAX_HOSTS {
        make_room(cx);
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
    cx.proxies.hosts.insert(host, entry);
    cx.changes.push_back(Change::HostFound(host));
    if proxy == own {
        let previous = held.map(|it| it.proxy).filter(|&it| it != own);
        cx.changes.push_back(Change::OwnHost { host, previous });
    }
}

/// Hosts that were attached or are sent to go last, so that made-up ones cannot displace them.
fn make_room(cx: &mut Context) {
    let rank = |(&host, it): (&MacAddress, &Entry)| {
        let is_in_use = it
            .used
            .is_some_and(|used| cx.now < used + cx.timeouts.path_lifetime);
        let is_valid = cx.now < it.expires;
        (
            it.expires == Instant::MAX,
            is_valid,
            is_in_use,
            it.proxy == cx.config.address,
            it.expires,
            host,
        )
    };
    let mut ranks: Vec<_> = cx.proxies.hosts.iter().map(rank).collect();
    ranks.sort_unstable();
    for (_, is_valid, .., host) in ranks.into_iter().take(MAX_HOSTS / 8) {
        cx.proxies.hosts.remove(&host);
        cx.counters.dropped_table_full += u64::from(is_valid);
    }
}
