//! Sending EAPOL frames to a neighbour, and protecting EAPOL-Key frames.

use softmesh_mac::{AccessCategory, MacAddress};

use crate::Msdu;
use crate::context::Context;
use crate::msa::crypto;
use crate::msa::derive::LinkKeys;
use crate::wire::msa::{KeyData, KeyFrame};
use crate::wire::{self, AddressExtension, MeshControl, MeshData, SequenceNumber};

/// Whether a peer that usually sleeps can be reached at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Peer {
    /// It is in the middle of peering.
    Awake,
    MaySleep,
}

pub(super) fn send(cx: &mut Context, receiver: MacAddress, peer: Peer, packet: &[u8]) {
    let own = cx.config.address;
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
        Peer::Awake => cx.send_now(data.to_mpdu()),
        Peer::MaySleep => {
            cx.counters.dropped_management += u64::from(cx.enqueue(data.to_mpdu()).is_err());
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
pub(super) fn seal(cx: &Context, keys: &LinkKeys, mut frame: KeyFrame, data: &KeyData) -> Vec<u8> {
    frame.rsc = cx.mac.packet_number();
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
