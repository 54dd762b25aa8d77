//! AES-128-CMAC and AES key wrap, as MSA uses them.

use aes::Aes128Enc;
use aes_kw::KwAes128;
use cmac::{Cmac, KeyInit, Mac};
use softmesh_mac::Key;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::wire::msa::Mic;

/// The unit of key wrap, and what it adds.
const BLOCK: usize = 8;
const PADDING: u8 = 0xdd;

/// The MIC of the concatenation of `parts`.
pub(super) fn mic(key: &Key, parts: &[&[u8]]) -> Mic {
    let mut cmac = Cmac::<Aes128Enc>::new(key.expose().into());
    parts.iter().for_each(|part| cmac.update(part));
    cmac.finalize().into_bytes().into()
}

pub(super) fn verify(key: &Key, parts: &[&[u8]], claimed: &Mic) -> bool {
    mic(key, parts).ct_eq(claimed).into()
}

/// Wraps the concatenation of `parts`, padded as Key Data is (802.11-2007 8.5.2).
pub(super) fn wrap(key: &Key, parts: &[&[u8]]) -> Vec<u8> {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    let padded = len.next_multiple_of(BLOCK).max(2 * BLOCK);
    let mut plain = Zeroizing::new(Vec::with_capacity(padded));
    parts.iter().for_each(|part| plain.extend(*part));
    plain.extend((len < padded).then_some(PADDING));
    plain.resize(padded, 0);
    let mut wrapped = vec![0; padded + BLOCK];
    let result = KwAes128::new(key.expose().into()).wrap_key(&plain, &mut wrapped);
    result.expect("the plaintext is whole blocks, and the buffer one longer");
    wrapped
}

/// The plaintext, with its padding.
pub(super) fn unwrap(key: &Key, wrapped: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let len = wrapped.len().checked_sub(BLOCK)?;
    let mut plain = Zeroizing::new(vec![0; len]);
    let cipher = KwAes128::new(key.expose().into());
    (len >= 2 * BLOCK && cipher.unwrap_key(wrapped, &mut plain).is_ok()).then_some(plain)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// The fields `names` of the first published example of `kind`, which has a key of 128 bits.
    fn example<const N: usize>(kind: &str, names: [&str; N]) -> Option<[Vec<u8>; N]> {
        let file = std::fs::read(softmesh_testkit::corpus()?.join("vectors/published.json"));
        let all: Value = serde_json::from_slice(&file.unwrap()).unwrap();
        Some(names.map(|name| hex::decode(all[kind][0][name].as_str().unwrap()).unwrap()))
    }

    #[test]
    fn key_wrap_gives_the_published_example() {
        let names = ["kek", "plaintext", "wrapped"];
        let Some([kek, plaintext, mut wrapped]) = example("aes_key_wrap", names) else {
            return;
        };
        let kek = Key::from_slice(&kek).unwrap();
        assert_eq!(wrap(&kek, &[&plaintext[..5], &plaintext[5..]]), wrapped);
        assert_eq!(unwrap(&kek, &wrapped).as_deref(), Some(&plaintext));
        wrapped[9] ^= 1;
        assert_eq!(unwrap(&kek, &wrapped), None);
    }

    #[test]
    fn cmac_gives_the_mic_of_the_published_example_of_bip() {
        let Some([key, frame]) = example("bip_cmac_128", ["igtk", "protected_mpdu"]) else {
            return;
        };
        let (covered, expected) = frame.split_at(frame.len() - 8);
        let parts = [&covered[..2], &covered[4..22], &covered[24..], &[0; 8]];
        assert_eq!(mic(&Key::from_slice(&key).unwrap(), &parts)[..8], *expected);
    }
}
