//! The frames and keys of the Abbreviated Handshake (11A.4.3). Its states are those of peering.

use softmesh_mac::wire::Reader;
use softmesh_mac::{Key, Mac, MacAddress};

use super::offer::Offer;
use super::secured::PeerGroupKey;
use crate::env::Env;
use crate::interface::msa::crypto;
use crate::interface::msa::derive::{self, LinkKeys};
use crate::interface::msa::group::GroupKeys;
use crate::interface::msa::hierarchy::PmkMa;
use crate::wire::Reason;
use crate::wire::msa::{Gtk, Msaie, SecurityElements, Suite};

/// What follows from the chosen PMK-MA alone.
#[derive(Clone, Debug)]
pub(super) struct Abbreviated {
    pub(super) pmk: PmkMa,
    pub(super) akck: Key,
    akek: Key,
    stations: [MacAddress; 2],
}

impl Abbreviated {
    pub(super) fn new(env: &Env, peer: MacAddress, pmk: &PmkMa) -> Self {
        let stations = [env.address(), peer];
        let (akck, akek) = derive::abbreviated_keys(&pmk.key, Suite::ABBREVIATED.0, stations);
        Self {
            pmk: pmk.clone(),
            akck,
            akek,
            stations,
        }
    }

    /// The elements of our Open (11A.4.3.9.4), with a fresh nonce.
    pub(super) fn open(
        &self,
        env: &mut Env,
        mac: &Mac,
        offer: &Offer,
        group: &GroupKeys,
    ) -> SecurityElements {
        let local_nonce = env.secrets.bytes();
        let SecurityElements { mut rsn, mscie, .. } = offer.elements(local_nonce);
        rsn.pmkids.sort_by_key(|name| *name != self.pmk.name);
        rsn.kdf = Some(Suite::KDF);
        let (Gtk { id, key }, [_, peer]) = (&group.current().gtk, self.stations);
        let (rsc, lifetime) = (mac.packet_number(), group.seconds_left(env.now()));
        let gtk_data: [&[u8]; 5] = [
            &[*id, 0],
            key.expose(),
            &peer.0,
            &rsc.to_le_bytes(),
            &lifetime.to_be_bytes(),
        ];
        let msaie = Msaie {
            continues: offer.continues,
            akm: Suite::ABBREVIATED,
            pairwise: Suite::CCMP,
            chosen_pmk: self.pmk.name,
            local_nonce,
            gtk_data: Some(crypto::wrap(&self.akek, &gtk_data)),
            ..Msaie::default()
        };
        SecurityElements { rsn, mscie, msaie }
    }

    /// The keys of the link, from both Opens.
    pub(super) fn keys(&self, ours: &Msaie, theirs: &Msaie) -> LinkKeys {
        let nonces = [ours.local_nonce, theirs.local_nonce];
        let (pmk, akm) = (&self.pmk, Suite::ABBREVIATED.0);
        derive::abbreviated(&pmk.key, &pmk.name, nonces, akm, self.stations)
    }

    /// The group key in the peer's Open (11A.4.3.7).
    pub(super) fn group_key(&self, theirs: &Msaie) -> Option<PeerGroupKey> {
        let plain = crypto::unwrap(&self.akek, theirs.gtk_data.as_ref()?)?;
        let mut reader = Reader::new(&plain);
        let [id, _] = reader.array().ok()?;
        let key = Key::from_slice(reader.bytes(16).ok()?)?;
        let (receiver, rsc) = (reader.address().ok()?, reader.u64().ok()?);
        let gtk = Gtk { id, key };
        (receiver == self.stations[0] && (1..=3).contains(&id)).then_some(PeerGroupKey { gtk, rsc })
    }

    /// The checks of 11A.4.3.9.5 that follow the MIC's.
    pub(super) fn check_open(&self, theirs: &SecurityElements) -> Result<(), Reason> {
        if theirs.rsn.kdf != Some(Suite::KDF) {
            Err(Reason::INVALID_AKM)
        } else if !theirs.rsn.pmkids.contains(&self.pmk.name) {
            Err(Reason::INCONSISTENT_PARAMETERS)
        } else {
            (self.group_key(&theirs.msaie).map(drop)).ok_or(Reason::INVALID_GTK)
        }
    }
}

/// The elements of the Confirm that the sender of `open` gives to `other` (11A.4.3.9.6).
pub(super) fn confirm(open: &SecurityElements, other: &SecurityElements) -> SecurityElements {
    let mut confirm = open.clone();
    confirm.msaie.pairwise = Suite::CCMP;
    confirm.msaie.peer_nonce = other.msaie.local_nonce;
    confirm.msaie.gtk_data.clone_from(&other.msaie.gtk_data);
    confirm
}

/// The MSAIE of the Close that the sender of `ours` gives to the sender of `theirs` (11A.4.3.9.2).
pub(super) fn close(ours: &Msaie, theirs: &Msaie) -> Msaie {
    Msaie {
        akm: ours.akm,
        pairwise: ours.pairwise,
        chosen_pmk: ours.chosen_pmk,
        local_nonce: ours.local_nonce,
        peer_nonce: theirs.local_nonce,
        ..Msaie::default()
    }
}
