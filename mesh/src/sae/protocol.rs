//! SAE and AMPE as peering sees them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::wire::{Elements, ParseError};
use softmesh_mac::{Instant, MacAddress};

use super::ampe::Handshake;
use super::authenticator::Authenticator;
use super::derive::End;
use super::group::{self, ACKNOWLEDGE, Delivery, INFORM, OwnKeys};
use super::message::Message;
use super::{Method, SaeConfig, rsn};
use crate::PeerLoss;
use crate::context::Context;
use crate::msa::KeyInfo;
use crate::security::{Link, Protocol, Request, Verdict};
use crate::wire::{LinkId, PeeringFrame, PeeringKind, Reason, SecuredPeering};

struct Instance {
    handshake: Handshake,
    delivery: Delivery,
    /// It has sent an Open, and has not carried data and closed since.
    has_opened: bool,
    /// It carries data.
    is_installed: bool,
}

pub(crate) struct Sae {
    authenticator: Authenticator,
    /// One for each of peering's instances that has sent or taken a frame.
    links: BTreeMap<Link, Instance>,
    keys: OwnKeys,
    group_key_lifetime: Duration,
    /// Nothing of the group keys is due before this.
    group_wake: Instant,
    requests: VecDeque<Request>,
}

impl Sae {
    pub(crate) fn new(cx: &mut Context, config: &SaeConfig) -> Self {
        cx.mac.require_protection();
        let mut keys = OwnKeys::draw(cx, 0, config.group_key_lifetime);
        keys.start_using(cx);
        Self {
            authenticator: Authenticator::new(cx, config),
            links: BTreeMap::new(),
            group_wake: keys.expires,
            keys,
            group_key_lifetime: config.group_key_lifetime,
            requests: VecDeque::new(),
        }
    }

    pub(crate) fn keys(&self, now: Instant) -> Vec<KeyInfo> {
        self.authenticator.keys(now).collect()
    }

    /// The handshake of `link` as it stands for a frame from the neighbour's instance `sender`.
    /// It keeps to one master key from its first authentic frame on, unless it starts over.
    fn handshake(&self, cx: &mut Context, link: Link, sender: Option<LinkId>) -> Option<Handshake> {
        let known = self.links.get(&link).map(|it| &it.handshake);
        let goes_on = |theirs: End| sender.is_none_or(|id| id == theirs.id);
        match (known, self.authenticator.key_of(cx.now, link.peer)) {
            (Some(known), _) if known.theirs().is_some_and(goes_on) => Some(known.clone()),
            (Some(known), newest) => Some(known.restarted(newest.unwrap_or(&known.master))),
            (None, newest) => newest.map(|master| {
                let ours = End {
                    address: cx.config.address,
                    id: link.id,
                    nonce: cx.secrets.bytes(),
                };
                Handshake::new(master, ours, link.peer)
            }),
        }
    }

    fn keep(&mut self, link: Link, handshake: Handshake) -> &mut Instance {
        let instance = match self.links.remove(&link) {
            Some(instance) => Instance {
                handshake,
                ..instance
            },
            None => Instance {
                handshake,
                delivery: Delivery::new(self.keys.generation),
                has_opened: false,
                is_installed: false,
            },
        };
        self.links.entry(link).or_insert(instance)
    }

    /// The instance with `peer` that carries data.
    fn installed(links: &mut BTreeMap<Link, Instance>, peer: MacAddress) -> Option<&mut Instance> {
        let [first, last] = [0, u16::MAX].map(|id| Link {
            peer,
            id: LinkId(id),
        });
        let instances = links.range_mut(first..=last).map(|(_, it)| it);
        instances.into_iter().find(|it| it.is_installed)
    }

    fn renew_group_keys(&mut self, cx: &mut Context) {
        if self.keys.is_in_use && self.keys.expires <= cx.now && !self.is_anyone_behind() {
            self.keys = OwnKeys::draw(cx, self.keys.generation + 1, self.group_key_lifetime);
        }
        self.group_wake = Instant::MAX;
        for (&link, instance) in self.links.iter_mut().filter(|(_, it)| it.is_installed) {
            let Instance {
                handshake,
                delivery,
                ..
            } = instance;
            if delivery.generation == self.keys.generation {
                continue;
            }
            if cx.now < delivery.due || delivery.inform(cx, link.peer, handshake, &self.keys) {
                self.group_wake = self.group_wake.min(delivery.due);
            } else {
                // Linux answers no Inform. It peers again, and finds the new keys in our Open.
                delivery.generation = self.keys.generation;
                self.requests.push_back(Request::Close {
                    link,
                    reason: Reason::PEERING_CANCELLED,
                    cause: Some(PeerLoss::StaleGroupKey),
                });
            }
        }
        if !self.is_anyone_behind() {
            if !self.keys.is_in_use {
                self.keys.start_using(cx);
                cx.counters.group_keys_renewed += 1;
            }
            self.group_wake = self.keys.expires;
        }
    }

    fn is_anyone_behind(&self) -> bool {
        (self.links.values())
            .any(|it| it.is_installed && it.delivery.generation != self.keys.generation)
    }
}

impl Protocol for Sae {
    fn identifier(&self) -> u8 {
        1
    }

    fn rsn(&self) -> Option<&[u8]> {
        Some(&rsn::OURS)
    }

    fn advertise(&self, out: &mut Vec<u8>) {
        if self.authenticator.neighbours.allows(Method::HashToElement) {
            rsn::offer_hash_to_element(out);
        }
    }

    fn handle_beacon(&mut self, cx: &mut Context, from: MacAddress, elements: &Elements<'_>) {
        (self.authenticator.neighbours).handle_beacon(cx, from, elements);
    }

    fn may_open(&mut self, cx: &mut Context, peer: MacAddress) -> bool {
        let has_key = self.authenticator.key_of(cx.now, peer).is_some();
        if !has_key {
            self.authenticator.start(cx, peer);
        }
        has_key
    }

    fn check(
        &mut self,
        cx: &mut Context,
        link: Link,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        let mut handshake = self.handshake(cx, link, Some(frame.local_id));
        let verdict = (handshake.as_mut()).map_or(Verdict::Ignore, |it| it.check(frame, secured));
        match (verdict, handshake) {
            // An Open that comes again must not bring back keys that have been replaced.
            (Verdict::Accept, _) if self.links.get(&link).is_some_and(|it| it.is_installed) => {}
            (Verdict::Accept, Some(handshake)) => _ = self.keep(link, handshake),
            (Verdict::Ignore, _) => cx.counters.dropped_handshake += 1,
            _ => {}
        }
        verdict
    }

    /// Our Close is authentic, so a forged Open must not be able to call for one.
    fn may_refuse(
        &mut self,
        cx: &mut Context,
        link: Link,
        open: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> bool {
        self.check(cx, link, open, secured) != Verdict::Ignore
    }

    fn protect(&mut self, cx: &mut Context, link: Link, frame: &PeeringFrame) -> Option<Vec<u8>> {
        let handshake = self.handshake(cx, link, None)?;
        let is_open = matches!(frame.kind, PeeringKind::Open { .. });
        let body = handshake.protect(frame, is_open.then(|| self.keys.announce(cx)));
        let instance = self.keep(link, handshake);
        instance.has_opened |= is_open;
        if instance.is_installed && matches!(frame.kind, PeeringKind::Close { .. }) {
            (instance.is_installed, instance.has_opened) = (false, false);
            self.group_wake = cx.now;
        }
        Some(body)
    }

    fn handle_established(&mut self, _cx: &mut Context, link: Link) {
        let continues = false;
        self.requests
            .push_back(Request::Authorise { link, continues });
    }

    fn install(&mut self, cx: &mut Context, link: Link) {
        if let Some(instance) = self.links.get_mut(&link)
            && let Some(mtk) = instance.handshake.mtk()
            && let Some(keys) = instance.handshake.their_keys.take()
        {
            instance.is_installed = true;
            cx.mac.set_pairwise_key(cx.now, link.peer, &mtk);
            group::install(cx, link.peer, keys);
            self.renew_group_keys(cx);
        }
    }

    fn handle_end(&mut self, cx: &mut Context, link: Link) {
        match self.links.remove(&link) {
            Some(instance) if instance.is_installed => self.group_wake = cx.now,
            // The next attempt starts with SAE, in case the neighbour has lost the key.
            Some(instance) if instance.has_opened => {
                (self.authenticator).forget(link.peer, instance.handshake.master.id);
            }
            _ => {}
        }
    }

    fn handle_authentication(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let has_new_key =
            Message::parse(body)?.is_some_and(|it| self.authenticator.handle(cx, from, it));
        // One forged Commit can make two peers authenticate anew. Only one that has lost its link opens.
        if has_new_key && Self::installed(&mut self.links, from).is_none() {
            self.requests.push_back(Request::Open(from));
        }
        Ok(())
    }

    fn handle_action(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let Some((&head @ (INFORM | ACKNOWLEDGE), sealed)) = body.split_first_chunk() else {
            return Ok(());
        };
        let taken = Self::installed(&mut self.links, from).and_then(|instance| {
            let Instance {
                handshake,
                delivery,
                ..
            } = instance;
            match (head, handshake.check_group(head, sealed)?) {
                (INFORM, (counter, keys)) => {
                    (delivery.handle_inform(cx, from, handshake, counter, keys?)).then_some(())
                }
                (_, (counter, _)) => {
                    delivery.handle_acknowledge(counter, &self.keys);
                    self.group_wake = cx.now;
                    Some(())
                }
            }
        });
        cx.counters.dropped_handshake += u64::from(taken.is_none());
        Ok(())
    }

    fn is_busy(&self) -> bool {
        self.authenticator.len() > 0 || !self.keys.is_in_use
    }

    fn wake(&self) -> Instant {
        self.group_wake.min(self.authenticator.wake())
    }

    fn handle_timeout(&mut self, cx: &mut Context) {
        self.authenticator.handle_timeout(cx);
        if self.group_wake <= cx.now {
            self.renew_group_keys(cx);
        }
    }

    fn poll(&mut self) -> Option<Request> {
        self.requests.pop_front()
    }
}
