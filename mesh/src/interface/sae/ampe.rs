//! The authenticated mesh peering exchange on one link instance (14.5.5).

use softmesh_mac::{Key, MacAddress, Secret};

use super::derive::{End, MasterKey, Nonce};
use super::rsn::{self, CCMP};
use super::sealed::{Ampe, Envelope, GroupKeys};
use crate::interface::link_security::Verdict;
use crate::wire::{PeeringFrame, PeeringKind, Reason, SecuredPeering};

const UNKNOWN: Nonce = [0; 32];

/// What one instance has of keys and nonces.
#[derive(Clone)]
pub(super) struct Handshake {
    pub(super) master: MasterKey,
    aek: Secret<32>,
    ours: End,
    peer: MacAddress,
    /// From the first authentic frame.
    theirs: Option<End>,
    /// From the neighbour's Open, until they are installed.
    pub(super) their_keys: Option<GroupKeys>,
}

impl Handshake {
    pub(super) fn new(master: &MasterKey, ours: End, peer: MacAddress) -> Self {
        Self {
            aek: master.aek([ours.address, peer]),
            master: master.clone(),
            ours,
            peer,
            theirs: None,
            their_keys: None,
        }
    }

    /// The same instance, with nothing heard yet.
    pub(super) fn restarted(&self, master: &MasterKey) -> Self {
        Self::new(master, self.ours, self.peer)
    }

    pub(super) const fn theirs(&self) -> Option<End> {
        self.theirs
    }

    pub(super) fn mtk(&self) -> Option<Key> {
        Some(self.master.mtk([self.ours, self.theirs?]))
    }

    /// `keys` are ours, for an Open. With `renews` the frame says that we still have the older link.
    pub(super) fn protect(
        &self,
        frame: &PeeringFrame,
        keys: Option<GroupKeys>,
        renews: bool,
    ) -> Vec<u8> {
        let mut body = frame.to_secured(&rsn::OURS, Some(self.master.id));
        if renews {
            SecuredPeering::mark_renewal(&mut body);
        }
        self.seal(&body, CCMP, None, keys)
    }

    /// Takes in a peering frame. Only one that is accepted changes anything.
    pub(super) fn check(&mut self, frame: &PeeringFrame, secured: &SecuredPeering<'_>) -> Verdict {
        let ampe = (secured.pmkid == Some(self.master.id))
            .then(|| self.open(secured.covered, secured.sealed, false));
        let Some(ampe) = ampe.flatten() else {
            return Verdict::Ignore;
        };
        let theirs = End {
            address: self.peer,
            id: frame.local_id,
            nonce: ampe.sender_nonce,
        };
        // Only the Confirm has to show that it is fresh.
        let is_for_us = ampe.receiver_nonce == self.ours.nonce
            || (ampe.receiver_nonce == UNKNOWN
                && !matches!(frame.kind, PeeringKind::Confirm { .. }));
        if !is_for_us || self.theirs.is_some_and(|known| known != theirs) {
            return Verdict::Ignore;
        }
        let fits = ampe.suite == CCMP && rsn::mismatch(&secured.elements).is_none();
        match (frame.kind, ampe.keys) {
            (PeeringKind::Close { .. }, _) => {}
            _ if !fits => return Verdict::Reject(Reason::INVALID_SECURITY),
            (PeeringKind::Open { .. }, None) => return Verdict::Reject(Reason::INVALID_SECURITY),
            (PeeringKind::Open { .. }, keys) => self.their_keys = keys,
            (PeeringKind::Confirm { .. }, _) => {}
        }
        self.theirs = Some(theirs);
        Verdict::Accept
    }

    /// A Group Key Inform or Acknowledge, whose category and action are `head`.
    pub(super) fn protect_group(
        &self,
        head: [u8; 2],
        counter: u64,
        keys: Option<GroupKeys>,
    ) -> Vec<u8> {
        self.seal(&head, [0; 4], Some(counter), keys)
    }

    /// The replay counter and keys of such a frame, if it belongs to this instance.
    pub(super) fn check_group(
        &self,
        head: [u8; 2],
        sealed: &[u8],
    ) -> Option<(u64, Option<GroupKeys>)> {
        let ampe = self.open(&head, sealed, true)?;
        let nonces = (self.theirs?.nonce, self.ours.nonce);
        ((ampe.sender_nonce, ampe.receiver_nonce) == nonces)
            .then_some((ampe.replay_counter?, ampe.keys))
    }

    fn seal(
        &self,
        body: &[u8],
        suite: [u8; 4],
        replay_counter: Option<u64>,
        keys: Option<GroupKeys>,
    ) -> Vec<u8> {
        let ampe = Ampe {
            suite,
            sender_nonce: self.ours.nonce,
            receiver_nonce: self.theirs.map_or(UNKNOWN, |it| it.nonce),
            replay_counter,
            keys,
        };
        let envelope = Envelope {
            aek: &self.aek,
            sender: self.ours.address,
            receiver: self.peer,
        };
        envelope.seal(body, &ampe.to_bytes())
    }

    fn open(&self, covered: &[u8], sealed: &[u8], has_counter: bool) -> Option<Ampe> {
        let envelope = Envelope {
            aek: &self.aek,
            sender: self.peer,
            receiver: self.ours.address,
        };
        Ampe::parse(&envelope.open(covered, sealed)?, has_counter).ok()
    }
}
