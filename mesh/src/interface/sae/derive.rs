//! The hashes of SAE (12.4.5.4) and the keys of AMPE (14.5.7).

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use softmesh_mac::{Key, MacAddress, Secret};

use super::rsn::AKM_SAE;
use crate::wire::LinkId;

pub(super) type Nonce = [u8; 32];
pub(super) type Pmkid = [u8; 16];

/// HMAC-SHA-256 of the concatenated `parts`, which is also HKDF-Extract.
pub(super) fn hmac(key: &[u8], parts: &[&[u8]]) -> Secret<32> {
    let mut hmac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes keys of any length");
    parts.iter().for_each(|part| hmac.update(part));
    Secret::new(hmac.finalize().into_bytes().into())
}

/// KDF-SHA-256 for `N` octets (12.7.1.6.2). Unlike the drafts' it ends the label with no zero.
pub(super) fn kdf<const N: usize>(key: &[u8], label: &str, context: &[u8]) -> Secret<N> {
    let (mut output, bits) = (Secret::zero(), (N as u16 * 8).to_le_bytes());
    for (chunk, i) in output.expose_mut().chunks_mut(32).zip(1u16..) {
        let block = hmac(key, &[&i.to_le_bytes(), label.as_bytes(), context, &bits]);
        chunk.copy_from_slice(&block.expose()[..chunk.len()]);
    }
    output
}

/// What SAE leaves to a pair of stations: a mesh PMKSA.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct MasterKey {
    pub(super) pmk: Secret<32>,
    pub(super) id: Pmkid,
}

/// One end's share in the key of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct End {
    pub(super) address: MacAddress,
    pub(super) id: LinkId,
    pub(super) nonce: Nonce,
}

impl MasterKey {
    /// The key of AES-SIV in peering and group key frames.
    pub(super) fn aek(&self, addresses: [MacAddress; 2]) -> Secret<32> {
        let addresses = sorted(addresses.map(|it| it.0));
        let context = [&AKM_SAE, addresses.as_flattened()].concat();
        kdf(self.pmk.expose(), "AEK Derivation", &context)
    }

    /// The key of CCMP on a link.
    pub(super) fn mtk(&self, ends: [End; 2]) -> Key {
        let context = [
            sorted(ends.map(|it| it.nonce)).as_flattened(),
            (sorted(ends.map(|it| it.id.0)).map(u16::to_le_bytes)).as_flattened(),
            &AKM_SAE,
            sorted(ends.map(|it| it.address.0)).as_flattened(),
        ]
        .concat();
        kdf(self.pmk.expose(), "Temporal Key Derivation", &context)
    }
}

pub(super) fn sorted<T: Ord>(mut pair: [T; 2]) -> [T; 2] {
    pair.sort();
    pair
}
