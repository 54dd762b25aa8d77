//! The security elements of the Open, Confirm and Close frames of one instance.

use softmesh_mac::{Instant, Key, Mac, MacAddress};

use super::abbreviated::{self, Abbreviated};
use super::offer::{Choice, Offer};
use super::selection::{self, Party, Plan};
use crate::env::Env;
use crate::interface::msa::crypto;
use crate::interface::msa::group::GroupKeys;
use crate::interface::msa::hierarchy::Domain;
use crate::msa::Distributor;
use crate::wire::msa::{self, Msaie, Rsn, SecurityElements, Suite};
use crate::wire::{LinkId, PeeringFrame, PeeringKind, Reason, SecuredPeering};

#[derive(Clone, Debug)]
pub(super) struct Negotiation {
    /// This station and the peer.
    stations: [MacAddress; 2],
    pub(super) offer: Offer,
    pub(super) abbreviated: Option<Abbreviated>,
    /// Of the group key in our Open.
    pub(super) generation: u64,
    pub(super) open: SecurityElements,
    pub(super) peer_id: Option<LinkId>,
    pub(super) their_open: Option<SecurityElements>,
    pub(super) their_confirm: Option<SecurityElements>,
}

impl Negotiation {
    pub(super) fn new(
        env: &mut Env,
        mac: &Mac,
        peer: MacAddress,
        offer: Offer,
        choice: Choice,
        group: &GroupKeys,
    ) -> Self {
        let pmk = choice.and_then(|name| offer.key(&name));
        let abbreviated = pmk.map(|pmk| Abbreviated::new(env, peer, pmk));
        Self {
            stations: [env.address(), peer],
            open: match &abbreviated {
                Some(abbreviated) => abbreviated.open(env, mac, &offer, group),
                None => offer.elements(env.secrets.bytes()),
            },
            offer,
            abbreviated,
            generation: group.current().generation,
            peer_id: None,
            their_open: None,
            their_confirm: None,
        }
    }

    pub(super) fn choice(&self) -> Choice {
        self.open.abbreviated_key()
    }

    /// The outcome of MSA authentication's selections, once both Opens are known.
    pub(super) fn plan(&self) -> Option<Result<Plan, Reason>> {
        let theirs = self
            .their_open
            .as_ref()
            .filter(|_| self.choice().is_none())?;
        let [own, peer] = self.stations;
        Some(selection::select([
            Party(own, &self.open),
            Party(peer, theirs),
        ]))
    }

    /// The domain that the authenticator's Confirm invites us into.
    pub(super) fn their_domain(&self) -> Option<Domain> {
        let SecurityElements { mscie, msaie, .. } = self.their_confirm.as_ref()?;
        let is_fit = |id: &Vec<u8>| (1..=Distributor::MAX_NAS_ID_LEN).contains(&id.len());
        Some(Domain {
            id: Some(mscie.domain).filter(|id| *id != [0; 6])?,
            mkd: msaie
                .mkd
                .filter(|&mkd| !mkd.is_group() && mkd != self.stations[0])?,
            nas_id: msaie.nas_id.clone().filter(is_fit)?,
        })
    }

    /// The elements of our Confirm.
    pub(super) fn confirm(&self) -> Option<SecurityElements> {
        if self.abbreviated.is_some() {
            return Some(abbreviated::confirm(&self.open, self.their_open.as_ref()?));
        }
        let plan = self.plan()?.ok()?;
        let mut confirm = plain_confirm(&self.open, &plan);
        let domain = self.offer.domain.as_ref();
        if let Some(domain) = domain.filter(|_| plan.authenticator == self.stations[0]) {
            confirm.msaie.nas_id = Some(domain.nas_id.clone());
            if plan.key.is_none() {
                confirm.msaie.mkd = Some(domain.mkd);
                confirm.msaie.transports = Some(Suite::TRANSPORT.0.to_vec());
            }
        }
        Some(confirm)
    }

    /// Checks what has come from the peer so far, in whichever order (11A.4.2.2.2, 11A.4.2.2.4,
    /// 11A.4.3.9.5, 11A.4.3.9.7).
    pub(super) fn verify(&self) -> Result<(), Reason> {
        for theirs in self.their_open.iter().chain(&self.their_confirm) {
            selection::check_policy(theirs)?;
        }
        let Some(open) = &self.their_open else {
            return Ok(());
        };
        if let Some(abbreviated) = &self.abbreviated {
            abbreviated.check_open(open)?;
            return match &self.their_confirm {
                Some(it) if it.msaie.gtk_data != self.open.msaie.gtk_data => {
                    Err(Reason::MISMATCHED_GTK)
                }
                Some(it) if *it != abbreviated::confirm(open, &self.open) => {
                    Err(Reason::INCONSISTENT_PARAMETERS)
                }
                _ => Ok(()),
            };
        }
        let (Some(plan), Some(confirm)) = (self.plan().transpose()?, &self.their_confirm) else {
            return Ok(());
        };
        let mut mandatory = confirm.clone();
        let Msaie {
            mkd,
            transports,
            nas_id,
            ..
        } = &mut mandatory.msaie;
        (*mkd, *transports, *nas_id) = (None, None, None);
        let needs_domain = plan.key.is_none() && plan.authenticator == self.stations[1];
        (mandatory == plain_confirm(open, &plan)
            && (!needs_domain || self.their_domain().is_some()))
        .then_some(())
        .ok_or(Reason::FAILED_VERIFICATION)
    }

    /// Whether a Confirm or Close of the Abbreviated Handshake has the nonces of this instance.
    pub(super) fn has_our_nonces(&self, theirs: &Msaie) -> bool {
        theirs.peer_nonce == self.open.msaie.local_nonce
            && self
                .their_msaie()
                .is_none_or(|known| known.local_nonce == theirs.local_nonce)
    }

    /// Whether the frame is the peer's, under `kck` (11A.4.3.8).
    pub(super) fn is_signed(&self, kck: &Key, frame: &SecuredPeering<'_>) -> bool {
        let [own, peer] = self.stations;
        msa::parse_mic(frame.sealed)
            .is_some_and(|mic| crypto::verify(kck, &[&peer.0, &own.0, frame.covered], &mic))
    }

    /// The body of a frame of ours. `kck` is the key of a 4-way handshake, to sign a Close with.
    pub(super) fn protect(
        &self,
        now: Instant,
        frame: &PeeringFrame,
        kck: Option<&Key>,
    ) -> Option<Vec<u8>> {
        let with = |elements: &SecurityElements| {
            let mut body = frame.to_secured(&elements.rsn.to_bytes(), None);
            elements.mscie.emit(&mut body);
            elements.msaie.emit(&mut body);
            body
        };
        let akck = self.abbreviated.as_ref().map(|it| &it.akck);
        let (mut body, key) = match frame.kind {
            PeeringKind::Open { .. } => (with(&self.open), akck),
            PeeringKind::Confirm { .. } => (with(&self.confirm()?), akck),
            PeeringKind::Close { .. } => {
                let mut body = frame.to_secured(&[], None);
                if akck.is_some() {
                    // Without the peer's nonce there is no Close that it would believe (TOR3).
                    abbreviated::close(&self.open.msaie, self.their_msaie()?).emit(&mut body);
                }
                (body, akck.or(kck))
            }
        };
        if let Some(renewal) = &self.offer.renews {
            renewal.sign(now, self.stations, &mut body);
        }
        if let Some(key) = key {
            let [own, peer] = self.stations;
            msa::emit_mic(crypto::mic(key, &[&own.0, &peer.0, &body]), &mut body);
        }
        Some(body)
    }

    fn their_msaie(&self) -> Option<&Msaie> {
        let theirs = self.their_open.as_ref().or(self.their_confirm.as_ref());
        theirs.map(|it| &it.msaie)
    }
}

/// The Confirm of the sender of `open`, without the optional parameters (11A.4.2.2.3).
fn plain_confirm(open: &SecurityElements, plan: &Plan) -> SecurityElements {
    SecurityElements {
        rsn: Rsn {
            pmkids: plan.key.into_iter().collect(),
            ..open.rsn.clone()
        },
        mscie: open.mscie,
        msaie: Msaie {
            requests_authentication: open.msaie.requests_authentication,
            continues: open.msaie.continues,
            authenticator: plan.authenticator.0,
            akm: plan.akm,
            pairwise: Suite::CCMP,
            ..Msaie::default()
        },
    }
}
