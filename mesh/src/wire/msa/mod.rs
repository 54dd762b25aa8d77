//! The formats of MSA, which only the drafts have.

mod eapol;
mod elements;
mod holders;

pub use eapol::{Eapol, Gtk, KeyData, KeyFrame, KeyMessage, MAX_EAP_LEN};
pub use elements::{Msaie, Mscie, Rsn, SecurityElements, Suite};
pub use holders::{
    Control, Encapsulation, HolderHandshake, HolderMessage, Outcome, Signed, Status,
};

use super::vendor::ElementType;
use super::{SecuredPeering, id};

/// The name of a key, which is no secret.
pub type Name = [u8; 16];
/// A number that is used once.
pub type Nonce = [u8; 32];

/// A message integrity code.
pub type Mic = [u8; 16];

/// Appends the MIC element, which ends a peering frame.
pub fn emit_mic(mic: Mic, out: &mut Vec<u8>) {
    out.extend([id::MIC, mic.len() as u8]);
    out.extend(mic);
}

/// The MIC in what [`emit_mic`] wrote.
pub fn parse_mic(sealed: &[u8]) -> Option<Mic> {
    sealed.strip_prefix(&[id::MIC, 16])?.try_into().ok()
}

/// Appends the Renewal element: a time, and the MIC that `sign` makes of the body up to there.
pub fn emit_renewal(stamp: u64, body: &mut Vec<u8>, sign: impl FnOnce(&[u8]) -> Mic) {
    ElementType::Renewal.write(&[&stamp.to_le_bytes()[..], &Mic::default()].concat(), body);
    if let Some((covered, mic)) = body.split_last_chunk_mut() {
        *mic = sign(covered);
    }
}

/// The time in the Renewal element, what its MIC covers, and that MIC.
pub fn parse_renewal<'a>(frame: &SecuredPeering<'a>) -> Option<(u64, &'a [u8], &'a Mic)> {
    let stamp = ElementType::Renewal.find(&frame.elements)?.first_chunk()?;
    let (covered, mic) = frame.covered.split_last_chunk()?;
    Some((u64::from_le_bytes(*stamp), covered, mic))
}
