//! A link that has its keys, and the Mesh Group Key Handshake over it (11A.4.4).

use softmesh_mac::{GroupKey, Instant, Mac, MacAddress};

use super::Renewal;
use super::eapol::{self, Peer};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::derive::{LinkKeys, Nonce};
use crate::interface::msa::group::Generation;
use crate::interface::msa::hierarchy::{Hierarchy, PmkMa};
use crate::interface::msa::retry::{Due, Retry};
use crate::wire::msa::{Gtk, KeyData, KeyFrame, KeyMessage};
use crate::wire::{Reason, SecuredPeering};

/// A peer's group key, with the last packet number that it has used.
#[derive(Clone, Debug)]
pub(super) struct PeerGroupKey {
    pub(super) gtk: Gtk,
    pub(super) rsc: u64,
}

impl PeerGroupKey {
    fn install(self, env: &mut Env, mac: &mut Mac, peer: MacAddress) {
        let key = GroupKey::new(self.gtk.id, self.gtk.key);
        mac.set_peer_group_key(env.now(), peer, key, self.rsc);
    }
}

/// A group key that is on its way to the peer, in the messages with counters above `floor`.
#[derive(Debug)]
struct Delivery {
    generation: u64,
    floor: u64,
    retry: Retry,
}

#[derive(Debug)]
pub(in crate::interface::msa) struct Secured {
    pub(in crate::interface::msa) pmk: PmkMa,
    pub(in crate::interface::msa) keys: LinkKeys,
    /// Of our group key, as far as the peer is known to have it.
    pub(in crate::interface::msa) generation: u64,
    /// When the link is to end before its key does, and why.
    pub(in crate::interface::msa) ends: Option<(Instant, Reason)>,
    /// Until they are handed over: the peer's group key, and the hierarchy that was made.
    theirs: Option<PeerGroupKey>,
    made: Option<Hierarchy>,
    is_supplicant: bool,
    /// The last Key Replay Counters of the exchanges that we begin, and that the peer does.
    sent: u64,
    seen: u64,
    delivery: Option<Delivery>,
    /// The time in the peer's latest frame that was to renew this link.
    renewal_stamp: u64,
}

impl Secured {
    pub(super) fn new(
        pmk: PmkMa,
        keys: LinkKeys,
        theirs: PeerGroupKey,
        generation: u64,
    ) -> Box<Self> {
        Box::new(Self {
            pmk,
            keys,
            generation,
            ends: None,
            theirs: Some(theirs),
            made: None,
            is_supplicant: false,
            sent: 0,
            seen: 0,
            delivery: None,
            renewal_stamp: 0,
        })
    }

    /// For the authenticator, whose last message 3 had this counter.
    pub(super) fn having_sent(mut self: Box<Self>, counter: u64) -> Box<Self> {
        self.sent = counter;
        self
    }

    /// For the supplicant, which has yet to answer the message 3 with this counter.
    pub(super) fn having_seen(
        mut self: Box<Self>,
        counter: u64,
        made: Option<Hierarchy>,
    ) -> Box<Self> {
        (self.is_supplicant, self.seen, self.made) = (true, counter, made);
        self
    }

    pub(super) const fn is_installed(&self) -> bool {
        self.theirs.is_none()
    }

    /// Puts the keys into the MAC, once only, and gives up the hierarchy if one was made.
    pub(in crate::interface::msa) fn install(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
    ) -> Option<Hierarchy> {
        self.theirs.take()?.install(env, egress.mac_mut(), peer);
        egress
            .mac_mut()
            .set_pairwise_key(env.now(), peer, &self.keys.tk);
        if self.is_supplicant {
            self.send_fourth(env, egress, peer);
        }
        self.made.take()
    }

    /// Sends our newest group key if that is due, and says when to look again.
    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        newest: &Generation,
    ) -> Result<Instant, Reason> {
        let expiry = (self.pmk.expires, Reason::KEY_EXPIRED);
        let (end, reason) = self.ends.filter(|it| it.0 < expiry.0).unwrap_or(expiry);
        if end <= env.now() {
            return Err(reason);
        } else if self.generation == newest.generation || !self.is_installed() {
            return Ok(end);
        }
        self.delivery
            .take_if(|it| it.generation != newest.generation);
        let delivery = self.delivery.get_or_insert_with(|| Delivery {
            generation: newest.generation,
            floor: self.sent,
            retry: Retry::staggered(env, newest.spread),
        });
        let due = delivery.retry.poll_transport(env, egress);
        let deadline = delivery.retry.deadline;
        match due {
            Due::Nothing => {}
            Due::GiveUp => return Err(Reason::GROUP_KEY_TIMEOUT),
            Due::Send => {
                self.sent += 1;
                let data = KeyData {
                    delivery: Some([env.address(), peer]),
                    gtk: Some(newest.gtk.clone()),
                    ..KeyData::default()
                };
                let frame = KeyFrame::new(KeyMessage::GroupFirst, self.sent, self.label());
                let packet = eapol::encrypt(egress.mac(), &self.keys, frame, &data);
                eapol::send(env, egress, peer, Peer::MaySleep, &packet);
            }
        }
        Ok(deadline.min(end))
    }

    /// `None` if the frame is refused.
    pub(super) fn handle(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        frame: &KeyFrame,
    ) -> Option<()> {
        (self.is_installed() && eapol::verifies(&self.keys, frame)).then_some(())?;
        let (own, is_fresh) = (env.address(), frame.counter > self.seen);
        let is_to_us = |data: &KeyData| data.delivery == Some([peer, own]);
        match frame.message {
            // Message 4 was lost. The keys are not installed again.
            KeyMessage::Third if self.is_supplicant && is_fresh => {
                self.seen = frame.counter;
                self.send_fourth(env, egress, peer);
            }
            KeyMessage::GroupFirst if is_fresh && frame.nonce == self.label() => {
                let gtk = Some(eapol::open(&self.keys, frame)).filter(is_to_us)?.gtk?;
                PeerGroupKey {
                    gtk,
                    rsc: frame.rsc,
                }
                .install(env, egress.mac_mut(), peer);
                self.seen = frame.counter;
                let data = KeyData {
                    delivery: Some([own, peer]),
                    ..KeyData::default()
                };
                let mut answer = KeyFrame::new(KeyMessage::GroupSecond, self.seen, self.label());
                answer.data = data.to_bytes().to_vec();
                eapol::send(
                    env,
                    egress,
                    peer,
                    Peer::MaySleep,
                    &eapol::sign(&self.keys, &answer),
                );
            }
            KeyMessage::GroupSecond
                if frame.nonce == self.label() && is_to_us(&KeyData::parse(&frame.data)) =>
            {
                let is_answered =
                    |it: &mut Delivery| (it.floor + 1..=self.sent).contains(&frame.counter);
                self.generation = self.delivery.take_if(is_answered)?.generation;
            }
            _ => return None,
        }
        Some(())
    }

    /// Whether a frame of another instance is the peer's own, and no older than its last.
    pub(in crate::interface::msa) fn vouches_for(
        &mut self,
        env: &Env,
        peer: MacAddress,
        frame: &SecuredPeering<'_>,
    ) -> bool {
        let stamp = Renewal::of(&self.keys).verify([peer, env.address()], frame);
        let stamp = stamp.filter(|&it| it >= self.renewal_stamp);
        stamp.inspect(|&it| self.renewal_stamp = it).is_some()
    }

    fn send_fourth(&self, env: &mut Env, egress: &mut Egress, peer: MacAddress) {
        let frame = KeyFrame::new(KeyMessage::Fourth, self.seen, [0; 32]);
        eapol::send(
            env,
            egress,
            peer,
            Peer::Awake,
            &eapol::sign(&self.keys, &frame),
        );
    }

    /// The Key Nonce of group key messages. AKCK outlives a link, and its counters do not, so the
    /// name of the temporal key ties each message to this one.
    fn label(&self) -> Nonce {
        std::array::from_fn(|index| self.keys.name.get(index).copied().unwrap_or(0))
    }
}
