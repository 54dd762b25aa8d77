//! BIP-CMAC-128 (802.11w 8.3.4): a MIC on a group addressed management frame.

use aes::Aes128Enc;
use cmac::{Cmac, KeyInit, Mac};

use super::ccmp::MUTABLE_FLAGS;
use crate::Key;
use crate::wire::Header;

/// The Management MIC element's ID and length.
const ELEMENT: [u8; 2] = [76, 16];
const MIC_LEN: usize = 8;

/// The bytes that it adds to a body.
pub(super) const OVERHEAD: usize = 18;

/// `body` and its Management MIC element.
pub(super) fn sign(key: &Key, id: u8, packet_number: u64, header: &Header, body: &[u8]) -> Vec<u8> {
    let mut signed = [body, &ELEMENT, &[id, 0], &packet_number.to_le_bytes()[..6]].concat();
    let mic = cmac(key, header, &signed).finalize().into_bytes();
    signed.extend(&mic[..MIC_LEN]);
    signed
}

/// The key ID and the packet number in the element that ends `signed`.
pub(super) fn parse(signed: &[u8]) -> Option<(u8, u64)> {
    let element = signed.last_chunk::<OVERHEAD>()?.strip_prefix(&ELEMENT)?;
    let &[id, 0, a, b, c, d, e, f] = element.first_chunk()? else {
        return None;
    };
    Some((id, u64::from_le_bytes([a, b, c, d, e, f, 0, 0])))
}

/// The body without its element, if the MIC is right.
pub(super) fn verify(key: &Key, header: &Header, signed: &[u8]) -> Option<Vec<u8>> {
    let (covered, mic) = signed.split_last_chunk::<MIC_LEN>()?;
    cmac(key, header, covered).verify_truncated_left(mic).ok()?;
    Some(signed[..signed.len().checked_sub(OVERHEAD)?].to_vec())
}

fn cmac(key: &Key, header: &Header, covered: &[u8]) -> Cmac<Aes128Enc> {
    Cmac::new(key.expose().into())
        .chain_update(header.control.with(MUTABLE_FLAGS, false).0.to_le_bytes())
        .chain_update(header.receiver.0)
        .chain_update(header.transmitter.0)
        .chain_update(header.address3.0)
        .chain_update(covered)
        .chain_update([0; MIC_LEN])
}
