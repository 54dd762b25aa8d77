//! SAE and AMPE as peering sees them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::wire::{Elements, ParseError};
use softmesh_mac::{Instant, Mac, MacAddress};

use super::ampe::Handshake;
use super::authenticator::Authenticator;
use super::derive::End;
use super::group::{self, ACKNOWLEDGE, Delivery, INFORM, OwnKeys};
use super::message::Message;
use super::rsn;
use crate::PeerLoss;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::{FirstStep, LinkInstance, LinkSecurity, Request, Verdict};
use crate::msa::KeyInfo;
use crate::sae::{Method, SaeConfig};
use crate::wire::{LinkId, PeeringFrame, PeeringKind, Reason, SecuredPeering};

struct Instance {
    handshake: Handshake,
    delivery: Delivery,
    /// It has sent an Open, and has not carried data and closed since.
    has_opened: bool,
    /// It carries data.
    is_installed: bool,
    /// Both ends still have the link that it is to replace.
    continues: bool,
    /// When to replace it, or to try that again, and whether that has begun.
    renew_at: Instant,
    is_renewing: bool,
}

pub(crate) struct Sae {
    authenticator: Authenticator,
    /// One for each of peering's instances that has sent or taken a frame.
    links: BTreeMap<LinkInstance, Instance>,
    keys: OwnKeys,
    group_key_lifetime: Duration,
    /// Nothing of the group keys is due before this.
    group_deadline: Instant,
    requests: VecDeque<Request>,
}

impl Sae {
    pub(crate) fn new(env: &mut Env, mac: &mut Mac, config: &SaeConfig) -> Self {
        mac.require_protection();
        let mut keys = OwnKeys::draw(env, 0, config.group_key_lifetime);
        keys.start_using(mac);
        Self {
            authenticator: Authenticator::new(env, config),
            links: BTreeMap::new(),
            group_deadline: keys.expires,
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
    fn handshake(
        &self,
        env: &mut Env,
        link: LinkInstance,
        sender: Option<LinkId>,
    ) -> Option<Handshake> {
        let known = self.links.get(&link).map(|it| &it.handshake);
        let goes_on = |theirs: End| sender.is_none_or(|id| id == theirs.id);
        match (known, self.authenticator.key_of(env.now(), link.peer)) {
            (Some(known), _) if known.theirs().is_some_and(goes_on) => Some(known.clone()),
            (Some(known), newest) => Some(known.restarted(newest.unwrap_or(&known.master))),
            (None, newest) => newest.map(|master| {
                let ours = End {
                    address: env.address(),
                    id: link.id,
                    nonce: env.secrets.bytes(),
                };
                Handshake::new(master, ours, link.peer)
            }),
        }
    }

    fn keep(&mut self, link: LinkInstance, handshake: Handshake) -> &mut Instance {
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
                continues: false,
                renew_at: Instant::MAX,
                is_renewing: false,
            },
        };
        self.links.entry(link).or_insert(instance)
    }

    /// The instance with `peer` that carries data.
    fn installed(
        links: &mut BTreeMap<LinkInstance, Instance>,
        peer: MacAddress,
    ) -> Option<&mut Instance> {
        let [first, last] = [0, u16::MAX].map(|id| LinkInstance {
            peer,
            id: LinkId(id),
        });
        let instances = links.range_mut(first..=last).map(|(_, it)| it);
        instances.into_iter().find(|it| it.is_installed)
    }

    fn renew_group_keys(&mut self, env: &mut Env, egress: &mut Egress) {
        if self.keys.is_in_use && self.keys.expires <= env.now() && !self.is_anyone_behind() {
            self.keys = OwnKeys::draw(env, self.keys.generation + 1, self.group_key_lifetime);
            let peers = self.links.len() as u32;
            (self.links.values_mut()).for_each(|it| it.delivery.stagger(env, peers));
        }
        self.group_deadline = Instant::MAX;
        for (&link, instance) in self.links.iter_mut().filter(|(_, it)| it.is_installed) {
            let Instance {
                handshake,
                delivery,
                ..
            } = instance;
            if delivery.generation == self.keys.generation {
                continue;
            }
            if env.now() < delivery.due
                || delivery.inform(env, egress, link.peer, handshake, &self.keys)
            {
                self.group_deadline = self.group_deadline.min(delivery.due);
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
                self.keys.start_using(egress.mac_mut());
                tracing::debug!("group keys renewed");
                env.counters.group_keys_renewed += 1;
            }
            self.group_deadline = self.keys.expires;
        }
    }

    fn is_anyone_behind(&self) -> bool {
        (self.links.values())
            .any(|it| it.is_installed && it.delivery.generation != self.keys.generation)
    }
}

impl LinkSecurity for Sae {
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

    fn handle_beacon(&mut self, env: &mut Env, from: MacAddress, elements: &Elements<'_>) {
        (self.authenticator.neighbours).handle_beacon(env, from, elements);
    }

    fn renew_if_due(&mut self, env: &mut Env, peer: MacAddress) {
        let instance = Self::installed(&mut self.links, peer);
        let Some(instance) = instance.filter(|it| it.renew_at <= env.now()) else {
            return;
        };
        (instance.renew_at, instance.is_renewing) =
            (env.now() + env.timeouts().peering_confirm * 8, true);
        let newest = self.authenticator.key_of(env.now(), peer);
        if newest.is_some_and(|it| it.id != instance.handshake.master.id) {
            self.requests.push_back(Request::Open(peer));
        } else {
            self.authenticator.start(env, peer, env.now());
        }
    }

    fn begin(&mut self, env: &mut Env, peer: MacAddress, at: Instant) -> Option<FirstStep> {
        if self.authenticator.key_of(env.now(), peer).is_some() {
            return Some(FirstStep::Open);
        }
        (self.authenticator.start(env, peer, at)).then_some(FirstStep::Authentication)
    }

    fn check(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        link: LinkInstance,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        let mut handshake = self.handshake(env, link, Some(frame.local_id));
        let verdict = (handshake.as_mut()).map_or(Verdict::Ignore, |it| it.check(frame, secured));
        match (verdict, handshake) {
            // An Open that comes again must not bring back keys that have been replaced.
            (Verdict::Accept, _) if self.links.get(&link).is_some_and(|it| it.is_installed) => {}
            (Verdict::Accept, Some(handshake)) => {
                let continues =
                    secured.is_renewal() && Self::installed(&mut self.links, link.peer).is_some();
                // The peer may be the first to change over.
                if let Some(mtk) = handshake.mtk().filter(|_| continues) {
                    mac.expect_pairwise_key(link.peer, &mtk);
                }
                self.keep(link, handshake).continues = continues;
            }
            (Verdict::Ignore, _) => env.counters.dropped_handshake += 1,
            _ => {}
        }
        verdict
    }

    /// Our Close is authentic, so a forged Open must not be able to call for one.
    fn may_refuse(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        link: LinkInstance,
        open: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> bool {
        self.check(env, mac, link, open, secured) != Verdict::Ignore
    }

    fn protect(
        &mut self,
        env: &mut Env,
        mac: &Mac,
        link: LinkInstance,
        frame: &PeeringFrame,
    ) -> Option<Vec<u8>> {
        let handshake = self.handshake(env, link, None)?;
        let is_open = matches!(frame.kind, PeeringKind::Open { .. });
        let in_use = Self::installed(&mut self.links, link.peer).map(|it| it.is_renewing);
        let renews = in_use == Some(true) || self.links.get(&link).is_some_and(|it| it.continues);
        let keys = is_open.then(|| self.keys.announce(env, mac));
        let body = handshake.protect(frame, keys, renews);
        let instance = self.keep(link, handshake);
        instance.has_opened |= is_open;
        if instance.is_installed && matches!(frame.kind, PeeringKind::Close { .. }) {
            (instance.is_installed, instance.has_opened) = (false, false);
            self.group_deadline = env.now();
        }
        Some(body)
    }

    fn handle_established(&mut self, _env: &mut Env, _egress: &mut Egress, link: LinkInstance) {
        let continues = self.links.get(&link).is_some_and(|it| it.continues);
        self.requests
            .push_back(Request::Authorise { link, continues });
    }

    fn install(&mut self, env: &mut Env, egress: &mut Egress, link: LinkInstance) {
        if let Some(instance) = self.links.get_mut(&link)
            && let Some(mtk) = instance.handshake.mtk()
            && let Some(keys) = instance.handshake.their_keys.take()
        {
            instance.is_installed = true;
            instance.renew_at = self.authenticator.renewal_time(env, link.peer);
            egress
                .mac_mut()
                .set_pairwise_key(env.now(), link.peer, &mtk);
            group::install(env, egress.mac_mut(), link.peer, keys);
            self.renew_group_keys(env, egress);
        }
    }

    fn handle_end(&mut self, env: &mut Env, mac: &mut Mac, link: LinkInstance) {
        match self.links.remove(&link) {
            Some(instance) if instance.is_installed => self.group_deadline = env.now(),
            // The next attempt starts with SAE, in case the neighbour has lost the key.
            Some(instance) if instance.has_opened => {
                mac.abandon_expected_key(link.peer);
                (self.authenticator).forget(link.peer, instance.handshake.master.id);
            }
            _ => {}
        }
    }

    fn handle_authentication(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        from: MacAddress,
        body: &[u8],
    ) -> Result<(), ParseError> {
        let has_new_key = Message::parse(body)?
            .is_some_and(|it| self.authenticator.handle(env, egress, from, it));
        // One forged Commit can make two peers authenticate anew. Only one that has lost its link
        // opens, or one that is renewing it.
        if has_new_key && Self::installed(&mut self.links, from).is_none_or(|it| it.is_renewing) {
            self.requests.push_back(Request::Open(from));
        }
        Ok(())
    }

    fn handle_action(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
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
                (INFORM, (counter, keys)) => (delivery
                    .handle_inform(env, egress, from, handshake, counter, keys?))
                .then_some(()),
                (_, (counter, _)) => {
                    delivery.handle_acknowledge(counter, &self.keys);
                    self.group_deadline = env.now();
                    Some(())
                }
            }
        });
        env.counters.dropped_handshake += u64::from(taken.is_none());
        Ok(())
    }

    fn is_busy(&self) -> bool {
        self.authenticator.len() > 0 || !self.keys.is_in_use
    }

    fn deadline(&self) -> Instant {
        self.group_deadline.min(self.authenticator.deadline())
    }

    fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) {
        self.authenticator.handle_timeout(env, egress);
        if self.group_deadline <= env.now() {
            self.renew_group_keys(env, egress);
        }
    }

    fn poll(&mut self) -> Option<Request> {
        self.requests.pop_front()
    }
}
