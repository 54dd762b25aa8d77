//! A MIC on beacons. Its key is derived from the sender's group key, which every peer has.
//!
//! A signed beacon ends with a trailer: a packet number of 6 octets, and 8 octets of AES-CMAC over
//! Frame Control, the transmitter and all of the body before the MIC, the timestamp included.

use aes::Aes128Enc;
use cmac::{Cmac, KeyInit, Mac};

use crate::Key;
use crate::wire::Header;

const MIC_LEN: usize = 8;
pub(crate) const TRAILER_LEN: usize = 6 + MIC_LEN;

/// Fills in the trailer that ends `body`.
pub(super) fn sign(group_key: &Key, packet_number: u64, header: &Header, body: &mut [u8]) {
    let Some((covered, mic)) = body.split_last_chunk_mut::<MIC_LEN>() else {
        return;
    };
    if let Some(number) = covered.last_chunk_mut::<6>() {
        number.copy_from_slice(&packet_number.to_le_bytes()[..6]);
    }
    mic.copy_from_slice(&cmac(group_key, header, covered).finalize().into_bytes()[..MIC_LEN]);
}

/// The packet number, if `body` ends with a right trailer.
pub(super) fn verify(group_key: &Key, header: &Header, body: &[u8]) -> Option<u64> {
    let (covered, mic) = body.split_last_chunk::<MIC_LEN>()?;
    let &[a, b, c, d, e, f] = covered.last_chunk()?;
    let cmac = cmac(group_key, header, covered);
    cmac.verify_truncated_left(mic).ok()?;
    Some(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
}

fn cmac(group_key: &Key, header: &Header, covered: &[u8]) -> Cmac<Aes128Enc> {
    let derivation = Cmac::<Aes128Enc>::new(group_key.expose().into()).chain_update("beacon key");
    let key = Key::new(derivation.finalize().into_bytes().into());
    Cmac::new(key.expose().into())
        .chain_update(header.control.0.to_le_bytes())
        .chain_update(header.transmitter.0)
        .chain_update(covered)
}
