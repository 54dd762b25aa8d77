//! The MKD: it makes hierarchies, hands out their keys, and takes them back (8.8.9, 11A.4.6).

use std::collections::{BTreeMap, VecDeque};

use softmesh_mac::{Instant, MacAddress};

use super::association::{Association, Order};
use super::conversations::{Asker, Conversations, Reply};
use super::registry::{MAX_STATIONS, Registry};
use super::{Answer, Notice, Query, channel};
use crate::CommandError;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::interface::msa::derive::{Name, Nonce};
use crate::interface::msa::eap;
use crate::interface::msa::hierarchy::{Domain, PmkMa};
use crate::msa::{Distributor, EapAnswer, EapRequest, KeyInfo, MsaEvent};
use crate::wire::Reason;
use crate::wire::msa::{
    Control, Encapsulation, HolderHandshake, HolderMessage, Outcome, Signed, Suite,
};

/// The most handshakes that wait for message 3. The oldest makes room.
const MAX_HALF_OPEN: usize = 256;
/// How many refusals are remembered, so as not to report them again.
const MAX_REPORTED: usize = 64;

#[derive(Debug)]
pub(in crate::interface::msa) struct Mkd {
    registry: Registry,
    associations: BTreeMap<MacAddress, Association>,
    /// One for each MA at most, oldest first. Its association stays in force meanwhile.
    half_open: VecDeque<Association>,
    conversations: Conversations,
    reported: VecDeque<(MacAddress, Reason)>,
    pub(super) notices: VecDeque<Notice>,
}

impl Mkd {
    pub(super) fn new(env: &Env, settings: &Distributor) -> Self {
        Self {
            registry: Registry::new(env.address(), settings),
            associations: BTreeMap::new(),
            half_open: VecDeque::new(),
            conversations: Conversations::default(),
            reported: VecDeque::new(),
            notices: VecDeque::new(),
        }
    }

    pub(super) const fn domain(&self) -> &Domain {
        &self.registry.domain
    }

    /// The key for a link of our own with `station`.
    pub(in crate::interface::msa) fn key_for(&self, station: MacAddress) -> Option<PmkMa> {
        Some(self.registry.confirmed(station)?.pmk_ma(self.domain().mkd))
    }

    pub(in crate::interface::msa) fn revoked(&self) -> impl Iterator<Item = MacAddress> {
        self.registry.settings.revoked.iter().copied()
    }

    /// Shuts a station out. Any MA may have a link with it, so all are told.
    pub(in crate::interface::msa) fn revoke(
        &mut self,
        station: MacAddress,
    ) -> Result<(), CommandError> {
        if station == self.domain().mkd {
            return Err(CommandError::Revocation(
                station,
                "it is the key distributor",
            ));
        } else if station.is_group() {
            return Err(CommandError::Revocation(station, "it is a group address"));
        } else if self.revoked().filter(|&it| it != station).count() == Distributor::MAX_REVOKED {
            return Err(CommandError::Revocation(
                station,
                "1024 stations are revoked already",
            ));
        }
        self.registry.settings.revoked.insert(station);
        self.registry.forget(station);
        self.associations.remove(&station);
        self.half_open.retain(|it| it.channel.ma != station);
        for association in self.associations.values_mut() {
            association.order(Order::Revoke(station));
        }
        self.notices.push_back(Notice::Revoked(station));
        Ok(())
    }

    pub(in crate::interface::msa) fn reinstate(
        &mut self,
        station: MacAddress,
    ) -> Result<(), CommandError> {
        if !self.registry.settings.revoked.remove(&station) {
            return Err(CommandError::NotRevoked(station));
        }
        self.reported.retain(|it| it.0 != station);
        for association in self.associations.values_mut() {
            association.withdraw(station);
        }
        Ok(())
    }

    /// The station has proved that it holds this hierarchy. Those who hold a key from its last
    /// one are pushed the new key.
    pub(in crate::interface::msa) fn confirm(&mut self, station: MacAddress, hierarchy: &Name) {
        for ma in self.registry.confirm(station, hierarchy) {
            if let Some(association) = self.associations.get_mut(&ma) {
                association.order(Order::Fetch(station, *hierarchy));
            }
        }
    }

    /// Serves a link of this station's own.
    pub(super) fn ask(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        query: Query,
    ) {
        let (own, station) = (env.address(), link.peer);
        let (hierarchy, token) = match query {
            Query::Key(name) => (name, [0; 32]),
            Query::NewKey(token) => (Name::default(), token),
            Query::Eap(packet) => {
                return self.relay(env, egress, own, station, packet, Asker::Local(link));
            }
        };
        let answer = match self.issue(env, own, station, hierarchy, token) {
            Ok((key, anonce)) => Answer::Key(key, anonce),
            Err(refusal) => Answer::Refused(super::reason_of(refusal)),
        };
        self.notices.push_back(Notice::Answer(link, answer));
    }

    pub(super) fn cancel(&mut self, link: LinkInstance) {
        self.conversations.cancel(link);
    }

    pub(in crate::interface::msa) fn answer_eap(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        request: &EapRequest,
        answer: EapAnswer,
    ) {
        if let Some((asker, reply)) = self.conversations.answer(env, request, answer) {
            if reply.0 == Encapsulation::Reject {
                self.report(env, request.supplicant, Reason::EAP_FAILED);
            }
            self.reply(
                env,
                egress,
                request.authenticator,
                request.supplicant,
                asker,
                reply,
            );
        }
    }

    pub(super) fn advance(&mut self, env: &mut Env, egress: &mut Egress) -> Instant {
        let now = env.now();
        self.associations.retain(|_, it| it.channel.expires > now);
        self.half_open.retain(|it| it.channel.expires > now);
        let associations = self
            .associations
            .values_mut()
            .map(|it| it.advance(env, egress));
        associations
            .chain([self.registry.expire(now), self.conversations.expire(now)])
            .fold(Instant::MAX, Instant::min)
    }

    pub(super) fn list(&self, now: Instant, out: &mut Vec<KeyInfo>) {
        self.registry.list(now, out);
        out.extend((self.associations.iter()).map(|(&ma, it)| it.channel.info(now, ma)));
    }

    /// `None` if the message is refused.
    pub(super) fn handle_message(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        ma: MacAddress,
        message: HolderMessage,
        signed: Option<Signed<'_>>,
    ) -> Option<()> {
        let (message, signed) = match (message, signed) {
            (HolderMessage::Handshake(first), None) => {
                return self.handle_first(env, egress, ma, first);
            }
            (message, signed) => (message, signed?),
        };
        let is_named = |it: &Association| it.channel.ma == ma && it.channel.is_named(&signed);
        if let Some(index) = self.half_open.iter().position(is_named) {
            return self.handle_third(env, egress, index, message, &signed);
        }
        let Some(association) = self.associations.get_mut(&ma).filter(|it| is_named(it)) else {
            let label = channel::padded(&signed.short_name);
            channel::send_bare(egress, ma, None, &HolderMessage::Unknown(label));
            return None;
        };
        association.channel.verifies(&signed).then_some(())?;
        match message {
            // Message 4 was lost. The counters stay as they are.
            HolderMessage::Handshake(third) if third.sequence == 3 => {
                association.answer_third(env, egress, third);
            }
            HolderMessage::Request(control) => {
                association.channel.pulls.admit(control.counter)?;
                association.handle_request(&control);
                // The answer to a probe tells the MA that it has heard of every revocation.
                if control.station != ma || !association.is_revoking() {
                    self.handle_request(env, egress, ma, control)?;
                }
            }
            HolderMessage::Response(Outcome::Deleted, control, _) => {
                association.handle_acknowledgement(&control)?;
            }
            HolderMessage::Eap {
                kind: Encapsulation::Request,
                counter,
                station,
                packet,
            } => {
                association.channel.eap.admit(counter)?;
                self.relay(env, egress, ma, station, packet, Asker::Remote(counter));
            }
            _ => return None,
        }
        Some(())
    }

    fn handle_first(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        ma: MacAddress,
        first: HolderHandshake,
    ) -> Option<()> {
        let Domain { id, mkd, .. } = *self.domain();
        let named = (first.mesh_id, first.domain, first.mkd, first.ma);
        (named == (env.config().mesh_id, id, mkd, ma)).then_some(())?;
        if (self.registry.settings.authenticators.as_ref()).is_some_and(|it| !it.contains(&ma)) {
            tracing::debug!(%ma, "not among the authenticators");
            return None;
        }
        let name = channel::padded(&first.mkd_nonce);
        let Some(hierarchy) = self.registry.named(ma, &name) else {
            channel::send_bare(egress, ma, None, &HolderMessage::Unknown(name));
            return None;
        };
        if (self.associations.get(&ma)).is_some_and(|it| it.was_begun_by(&first)) {
            return None;
        }
        let earlier = self.half_open.iter().position(|it| it.channel.ma == ma);
        let association = earlier
            .and_then(|index| self.half_open.remove(index))
            .filter(|it| it.was_begun_by(&first))
            .unwrap_or_else(|| Association::new(env, hierarchy, first));
        association.send_second(env, egress);
        if self.half_open.len() == MAX_HALF_OPEN {
            self.half_open.pop_front();
        }
        self.half_open.push_back(association);
        Some(())
    }

    fn handle_third(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        index: usize,
        message: HolderMessage,
        signed: &Signed<'_>,
    ) -> Option<()> {
        let HolderMessage::Handshake(third) = message else {
            return None;
        };
        let channel = &self.half_open[index].channel;
        let (ma, hierarchy) = (channel.ma, channel.hierarchy);
        let has_room =
            self.associations.len() < MAX_STATIONS || self.associations.contains_key(&ma);
        (third.sequence == 3 && channel.verifies(signed) && has_room).then_some(())?;
        let mut association = self.half_open.remove(index)?;
        association.answer_third(env, egress, third).then_some(())?;
        // It may have been away, or this MKD may have, when they were revoked.
        (self.revoked()).for_each(|station| association.order(Order::Revoke(station)));
        self.associations.insert(ma, association);
        self.confirm(ma, &hierarchy);
        Some(())
    }

    fn handle_request(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        ma: MacAddress,
        asked: Control,
    ) -> Option<()> {
        let issued = self.issue(env, ma, asked.station, asked.hierarchy, asked.nonce);
        let channel = &self.associations.get(&ma)?.channel;
        let control = |hierarchy, nonce| Control {
            hierarchy,
            nonce,
            ..asked
        };
        let (outcome, control, wrapped) = match issued {
            Ok((key, anonce)) => {
                let wrapped = channel.wrap(env.now(), &key);
                (Outcome::Delivered, control(key.hierarchy, anonce), wrapped)
            }
            Err(refusal) => (refusal, control(asked.hierarchy, [0; 32]), Vec::new()),
        };
        channel.send(
            env,
            egress,
            &HolderMessage::Response(outcome, control, wrapped),
        );
        Some(())
    }

    /// The key that `ma` shares with `station`, from the hierarchy `name` or from a new one.
    fn issue(
        &mut self,
        env: &mut Env,
        ma: MacAddress,
        station: MacAddress,
        mut name: Name,
        token: Nonce,
    ) -> Result<(PmkMa, Nonce), Outcome> {
        if station == ma || station == self.domain().mkd {
            return Err(Outcome::Unable);
        } else if self.registry.is_revoked(station) {
            self.report(env, station, Reason::REVOKED);
            return Err(Outcome::Revoked);
        } else if let Some(repeat) = self.registry.made_for(station, (ma, token)) {
            name = repeat;
        } else if name == Name::default() {
            let credential = match Suite(channel::padded(&token)) {
                Suite::PSK => self.registry.psk(station).map(|psk| (psk, None)),
                Suite::EAP => self.conversations.take_key(station, ma),
                _ => None,
            };
            let Some((xxkey, lifetime)) = credential else {
                self.report(env, station, Reason::UNKNOWN_STATION);
                return Err(Outcome::NoCredential);
            };
            name = (self.registry).make(env, station, (ma, token), &xxkey, lifetime);
        }
        (self.registry.issue(station, &name, ma)).ok_or(Outcome::Unable)
    }

    fn relay(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        ma: MacAddress,
        station: MacAddress,
        packet: Vec<u8>,
        asker: Asker,
    ) {
        let refusal = match self.registry.is_revoked(station) {
            true => Some(Reason::REVOKED),
            false => (!self.registry.may_use_eap(station)).then_some(Reason::UNKNOWN_STATION),
        };
        let reply = if let Some(reason) = refusal {
            self.report(env, station, reason);
            Some((Encapsulation::Reject, Vec::new()))
        } else if packet.is_empty() {
            // EAP-Start.
            Some((Encapsulation::Response, eap::identity_request(env)))
        } else {
            let request = EapRequest {
                supplicant: station,
                authenticator: ma,
                nas_id: String::from_utf8_lossy(&self.domain().nas_id).into_owned(),
                message: packet,
            };
            self.conversations.relay(env, request, asker)
        };
        if let Some(reply) = reply {
            self.reply(env, egress, ma, station, asker, reply);
        }
    }

    fn reply(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        ma: MacAddress,
        station: MacAddress,
        asker: Asker,
        (kind, packet): Reply,
    ) {
        match (asker, self.associations.get(&ma)) {
            (Asker::Local(link), _) => {
                let answer = Answer::of_server(kind, packet);
                (self.notices).extend(answer.map(|it| Notice::Answer(link, it)));
            }
            (Asker::Remote(counter), Some(association)) => {
                let message = HolderMessage::Eap {
                    kind,
                    counter,
                    station,
                    packet,
                };
                association.channel.send(env, egress, &message);
            }
            (Asker::Remote(_), None) => {}
        }
    }

    fn report(&mut self, env: &mut Env, station: MacAddress, reason: Reason) {
        if !self.reported.contains(&(station, reason)) {
            self.reported.push_front((station, reason));
            self.reported.truncate(MAX_REPORTED);
            env.report(MsaEvent::Refused { station, reason }.into());
        }
    }
}
