//! One run of SAE with one neighbour: a protocol instance (12.4.8.6).
//!
//! No frame short of a good Confirm is authentic, so none ends an exchange: only its timer does.

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{Instant, MacAddress};

use super::dragonfly::{Agreement, Party};
use super::element::Element;
use super::message::{Commit, Message, unwrap_token};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::sae::Method;

/// dot11RSNASAESync: the most retransmissions, and the most Commits and tokens taken.
const MAX_SYNC: u8 = 5;

pub(super) fn send(env: &mut Env, egress: &mut Egress, peer: MacAddress, message: Message<'_>) {
    let header = Header::management(ManagementSubtype::Authentication, peer, env.address());
    let body = message.to_bytes();
    egress.send_now(env, Mpdu { header, body });
}

/// The state Committed, and with an agreement the state Confirmed.
pub(super) struct Exchange {
    pub(super) method: Method,
    pub(super) deadline: Instant,
    /// Confirms that did not verify.
    pub(super) bad_confirms: u8,
    peer: MacAddress,
    party: Party,
    agreement: Option<Agreement>,
    token: Vec<u8>,
    /// When our Commit last went out.
    committed: Option<Instant>,
    /// Sc.
    confirms: u16,
    timeouts: u8,
    /// The neighbour's distinct Commits, and its demands for a token.
    changes: u8,
}

impl Exchange {
    /// It sends its Commit at `start`, or when the neighbour's comes.
    pub(super) fn new(
        env: &mut Env,
        peer: MacAddress,
        method: Method,
        element: &Element,
        start: Instant,
    ) -> Self {
        Self {
            method,
            deadline: start,
            bad_confirms: 0,
            peer,
            party: Party::draw(element, &mut env.secrets),
            agreement: None,
            token: Vec::new(),
            committed: None,
            confirms: 0,
            timeouts: 0,
            changes: 0,
        }
    }

    pub(super) fn handle_commit(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        commit: &Commit<'_>,
    ) {
        let known = self.agreement.as_ref().map(|it| it.theirs);
        if known == Some(commit.commitment) {
            // The neighbour still lacks our Commit.
            if self.repeat_commit(env, egress) {
                self.send_confirm(env, egress);
            }
            return;
        }
        // A neighbour that has rebooted brings a new Commit, and so does wpa_supplicant whenever
        // ours comes twice. Sending ours once more in return would never end.
        let agreement = (self.changes < MAX_SYNC)
            .then(|| self.party.agree(commit.commitment, commit.rejected_groups));
        let Some(agreement) = agreement.flatten() else {
            env.counters.sae_dropped += 1;
            return;
        };
        (self.agreement, self.timeouts) = (Some(agreement), 0);
        self.changes += 1;
        if self.committed.is_none() {
            self.send_commit(env, egress);
        }
        self.send_confirm(env, egress);
        self.set_timer(env);
    }

    /// Gives up the agreement if the Confirm proves it, which ends the exchange.
    pub(super) fn handle_confirm(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        count: u16,
        proof: [u8; 32],
    ) -> Option<Agreement> {
        match &self.agreement {
            Some(agreement) if agreement.verifies(count, proof) => return self.agreement.take(),
            Some(_) => {
                self.bad_confirms = self.bad_confirms.saturating_add(1);
                env.counters.sae_bad_confirms += 1;
            }
            // The neighbour's Commit was lost, and ours will bring it again.
            None => _ = self.repeat_commit(env, egress),
        }
        None
    }

    pub(super) fn handle_token_demand(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        wrapped: &[u8],
    ) {
        if let Some(token) = unwrap_token(self.method, wrapped)
            && token != self.token
            && self.changes < MAX_SYNC
        {
            self.changes += 1;
            self.token = token.to_vec();
            self.send_commit(env, egress);
            self.set_timer(env);
        }
    }

    /// Says whether the exchange goes on.
    pub(super) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) -> bool {
        if self.timeouts == MAX_SYNC {
            return false;
        }
        self.timeouts += u8::from(self.committed.is_some());
        match self.agreement {
            Some(_) => self.send_confirm(env, egress),
            None => self.send_commit(env, egress),
        }
        self.set_timer(env);
        true
    }

    /// dot11RSNASAERetransPeriod. It grows, since a slow neighbour pays for each repeat.
    fn set_timer(&mut self, env: &mut Env) {
        let period = env.timeouts().peering_retry * (2 + u32::from(self.timeouts));
        self.deadline = env.now() + period + env.random_below(period / 4);
    }

    /// Repeats our Commit unless it may still be on its way, and says whether it did.
    fn repeat_commit(&mut self, env: &mut Env, egress: &mut Egress) -> bool {
        let is_due =
            (self.committed).is_none_or(|at| env.now() >= at + env.timeouts().peering_retry);
        if is_due {
            self.send_commit(env, egress);
        }
        is_due
    }

    fn send_commit(&mut self, env: &mut Env, egress: &mut Egress) {
        self.committed = Some(env.now());
        let commit = Commit {
            method: self.method,
            commitment: self.party.commitment,
            token: &self.token,
            rejected_groups: &[],
        };
        send(env, egress, self.peer, Message::Commit(commit));
    }

    fn send_confirm(&mut self, env: &mut Env, egress: &mut Egress) {
        if let Some(agreement) = &self.agreement {
            self.confirms += 1;
            let (count, proof) = (self.confirms, agreement.prove(self.confirms));
            send(env, egress, self.peer, Message::Confirm { count, proof });
        }
    }
}

/// The state Accepted.
pub(super) struct Accepted {
    pub(super) agreement: Agreement,
    pub(super) since: Instant,
    /// Rc.
    pub(super) confirms: u16,
}

impl Accepted {
    /// Answers a neighbour that has missed our Confirm. Says whether its own was authentic.
    pub(super) fn handle_confirm(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        count: u16,
        proof: [u8; 32],
    ) -> bool {
        let is_authentic = self.agreement.verifies(count, proof);
        // The highest count marks such an answer, which is not answered in turn.
        if is_authentic && self.confirms < count && count < u16::MAX {
            self.confirms = count;
            let (count, proof) = (u16::MAX, self.agreement.prove(u16::MAX));
            send(env, egress, peer, Message::Confirm { count, proof });
        }
        is_authentic
    }
}
