//! Sending EAPOL frames to a neighbour, and protecting EAPOL-Key frames.

use softmesh_mac::{AccessCategory, Mac, MacAddress};

use crate::Msdu;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::crypto;
use crate::interface::msa::derive::LinkKeys;
use crate::wire::msa::{KeyData, KeyFrame};
use crate::wire::{self, AddressExtension, MeshControl, MeshData, SequenceNumber};

/// Whether a peer that usually sleeps can be reached at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Peer {
    /// It is in the middle of peering.
    Awake,
    MaySleep,
}

pub(super) fn send(
    env: &mut Env,
    egress: &mut Egress,
    receiver: MacAddress,
    peer: Peer,
    packet: &[u8],
) {
    let own = env.address();
    let data = MeshData {
        receiver,
        transmitter: own,
        mesh_destination: receiver,
        mesh_source: own,
        priority: AccessCategory::Voice.priority(),
        // It is never forwarded, so nobody looks for duplicates of it.
        control: MeshControl {
            ttl: 1,
            sequence: SequenceNumber(0),
            extension: AddressExtension::None,
        },
        msdu: &wire::encapsulate(Msdu::EAPOL, packet),
    };
    match peer {
        Peer::Awake => egress.send_now(env, data.to_mpdu()),
        Peer::MaySleep => {
            egress.send(env, data.to_mpdu());
        }
    }
}

/// The bytes of a frame with its MIC.
pub(super) fn sign(keys: &LinkKeys, frame: &KeyFrame) -> Vec<u8> {
    let mut bytes = frame.to_bytes();
    let mic = crypto::mic(&keys.kck, &[&bytes]);
    bytes[KeyFrame::MIC].copy_from_slice(&mic);
    bytes
}

/// The bytes of a frame that delivers our group key in `data`, encrypted.
pub(super) fn encrypt(mac: &Mac, keys: &LinkKeys, mut frame: KeyFrame, data: &KeyData) -> Vec<u8> {
    frame.rsc = mac.packet_number();
    frame.data = crypto::wrap(&keys.kek, &[&data.to_bytes()]);
    sign(keys, &frame)
}

pub(super) fn verifies(keys: &LinkKeys, frame: &KeyFrame) -> bool {
    let mut bytes = frame.to_bytes();
    bytes[KeyFrame::MIC].fill(0);
    crypto::verify(&keys.kck, &[&bytes], &frame.mic)
}

/// The Key Data of a frame whose MIC is good. It is empty if it does not unwrap.
pub(super) fn open(keys: &LinkKeys, frame: &KeyFrame) -> KeyData {
    let plain = crypto::unwrap(&keys.kek, &frame.data);
    plain.map(|it| KeyData::parse(&it)).unwrap_or_default()
}
