//! What a station brings to a link, and how two Opens settle on one handshake (11A.4.3.4).

use softmesh_mac::MacAddress;

use super::Renewal;
use crate::interface::msa::derive::{Name, Nonce};
use crate::interface::msa::hierarchy::{Domain, PmkMa};
use crate::wire::msa::{Msaie, Mscie, Rsn, SecurityElements, Suite};

/// Our position when an instance begins. It stays as it is, since the handshake vouches for it.
#[derive(Clone, Debug)]
pub(in crate::interface::msa) struct Offer {
    pub(in crate::interface::msa) capability: Mscie,
    /// Our MKD, if we are connected to it.
    pub(in crate::interface::msa) domain: Option<Domain>,
    /// The suite of our credential, or none if we will not be the supplicant.
    pub(in crate::interface::msa) akm: Suite,
    pub(in crate::interface::msa) requests_authentication: bool,
    /// We have a link with the peer.
    pub(in crate::interface::msa) continues: bool,
    /// That link, unless the peer has lost it.
    pub(in crate::interface::msa) renews: Option<Renewal>,
    /// The key of our own that the peer could fetch from the MKD.
    pub(in crate::interface::msa) own: Option<PmkMa>,
    /// The peer's key if we have it, and our earlier ones.
    pub(in crate::interface::msa) others: Vec<PmkMa>,
    /// Not after an Abbreviated Handshake with this neighbour has come to nothing.
    pub(in crate::interface::msa) may_abbreviate: bool,
}

/// The key of an Abbreviated Handshake, or `None` for MSA authentication.
pub(super) type Choice = Option<Name>;

impl Offer {
    fn keys(&self) -> impl Iterator<Item = &PmkMa> {
        self.own.iter().chain(&self.others)
    }

    pub(super) fn key(&self, name: &Name) -> Option<&PmkMa> {
        self.keys().find(|key| key.name == *name)
    }

    /// What to open with. A key of the peer's is shared, while one of our own may not be.
    pub(super) fn first_choice(&self, peer: MacAddress) -> Choice {
        let theirs = self.others.iter().find(|key| key.station == peer);
        theirs.filter(|_| self.may_abbreviate).map(|key| key.name)
    }

    /// What to answer an Open with, if the peer has seen none of ours.
    pub(super) fn answer(&self, theirs: &SecurityElements) -> Choice {
        let shared = self
            .keys()
            .filter(|it| theirs.rsn.pmkids.contains(&it.name));
        let longest_lived = shared.max_by_key(|key| key.expires).map(|key| key.name);
        let proposed = theirs.abbreviated_key();
        (proposed.filter(|name| self.key(name).is_some()))
            .or(longest_lived.filter(|_| self.may_abbreviate))
    }

    /// What to go on with when our Open has crossed theirs. The peer comes to the same choice.
    pub(super) fn settle(
        &self,
        ours: Choice,
        theirs: &SecurityElements,
        is_selector: bool,
    ) -> Choice {
        let ours = ours.filter(|name| theirs.rsn.pmkids.contains(name));
        let theirs = theirs.abbreviated_key().filter(|it| self.key(it).is_some());
        match is_selector {
            true => ours.or(theirs),
            false => theirs.or(ours),
        }
    }

    /// The elements of an Open of MSA authentication (11A.4.2.2.1).
    pub(super) fn elements(&self, local_nonce: Nonce) -> SecurityElements {
        SecurityElements {
            rsn: Rsn::new(self.keys().map(|key| key.name).collect()),
            mscie: self.capability,
            msaie: Msaie {
                requests_authentication: self.requests_authentication,
                continues: self.continues,
                akm: self.akm,
                pairwise: Suite::CCMP,
                local_nonce,
                mkd: self.domain.as_ref().map(|domain| domain.mkd),
                pmk_mkd_name: self.own.as_ref().map(|key| key.hierarchy),
                ..Msaie::default()
            },
        }
    }
}
