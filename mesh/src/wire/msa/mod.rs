//! The formats of MSA, which only the drafts have.

mod eapol;
mod elements;
mod holders;

pub use eapol::{Eapol, Gtk, KeyData, KeyFrame, KeyMessage, MAX_EAP_LEN};
pub use elements::{Msaie, Mscie, Rsn, SecurityElements, Suite};
pub use holders::{
    Control, Encapsulation, HolderHandshake, HolderMessage, Outcome, Signed, Status,
};

use super::id;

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
