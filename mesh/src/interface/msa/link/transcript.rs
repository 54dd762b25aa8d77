//! What was agreed in the clear, for the 4-way handshake to vouch for (11A.4.2.2.6).

use super::secured::PeerGroupKey;
use crate::interface::link_security::LinkInstance;
use crate::interface::msa::derive::{Name, Nonce};
use crate::interface::msa::group::GroupKeys;
use crate::wire::Reason;
use crate::wire::msa::{KeyData, SecurityElements};

/// The elements of the two Confirms.
#[derive(Clone, Debug)]
pub(super) struct Transcript {
    pub(super) link: LinkInstance,
    pub(super) ours: SecurityElements,
    pub(super) theirs: SecurityElements,
    /// The nonce in the supplicant's Open.
    pub(super) challenge: Nonce,
}

impl Transcript {
    /// The Key Data of message 2 or 3.
    pub(super) fn key_data(&self, pmk_name: Name, group: &GroupKeys) -> KeyData {
        KeyData {
            elements: Some(naming(&self.ours, pmk_name)),
            gtk: Some(group.current().gtk.clone()),
            ..KeyData::default()
        }
    }

    /// Checks the peer's Key Data, and takes its group key out.
    pub(super) fn check(
        &self,
        pmk_name: Name,
        data: KeyData,
        rsc: u64,
    ) -> Result<PeerGroupKey, Reason> {
        let gtk = data.gtk.ok_or(Reason::INVALID_GTK)?;
        match data.elements == Some(naming(&self.theirs, pmk_name)) {
            true => Ok(PeerGroupKey { gtk, rsc }),
            false => Err(Reason::FAILED_VERIFICATION),
        }
    }
}

fn naming(confirm: &SecurityElements, pmk_name: Name) -> SecurityElements {
    let mut elements = confirm.clone();
    elements.rsn.pmkids = vec![pmk_name];
    elements
}
