//! Tying the instance that renews a link to that link.
//!
//! An Open can be replayed, and most of MSA authentication is in the clear. So that neither can
//! upset a link in use, each peering frame of a renewal is signed with the keys that it replaces.

use softmesh_mac::{Instant, Key, MacAddress};

use crate::interface::msa::crypto;
use crate::interface::msa::derive::{LinkKeys, Name};
use crate::wire::SecuredPeering;
use crate::wire::msa::{self, Mic};

/// What the two ends of a link sign its renewal with.
#[derive(Clone, Debug)]
pub(in crate::interface::msa) struct Renewal {
    kck: Key,
    /// AKCK is the same for every link under a PMK-MA, but this is not.
    name: Name,
}

impl Renewal {
    pub(in crate::interface::msa) fn of(link: &LinkKeys) -> Self {
        Self {
            kck: link.kck.clone(),
            name: link.name,
        }
    }

    pub(super) fn sign(
        &self,
        now: Instant,
        [sender, receiver]: [MacAddress; 2],
        body: &mut Vec<u8>,
    ) {
        msa::emit_renewal(now.as_nanos(), body, |covered| -> Mic {
            crypto::mic(&self.kck, &[&self.name, &sender.0, &receiver.0, covered])
        });
    }

    /// When the sender signed the frame, by its own clock.
    pub(super) fn verify(
        &self,
        [sender, receiver]: [MacAddress; 2],
        frame: &SecuredPeering<'_>,
    ) -> Option<u64> {
        let (stamp, covered, mic) = msa::parse_renewal(frame)?;
        let parts = [&self.name[..], &sender.0, &receiver.0, covered];
        crypto::verify(&self.kck, &parts, mic).then_some(stamp)
    }
}
