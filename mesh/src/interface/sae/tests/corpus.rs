//! The standard's vectors, and what wpa_supplicant sent and logged.

use std::collections::BTreeMap;
use std::fs::{self, File};

use p256::elliptic_curve::point::AffineCoordinates;
use pcap_file::pcap::PcapReader;
use serde_json::Value;
use softmesh_mac::wire::{Frame, Header};
use softmesh_mac::{Ccmp, Key, MacAddress, Secret};
use softmesh_testkit::corpus;

use crate::interface::sae::derive::{End, MasterKey, kdf};
use crate::interface::sae::dragonfly::{Agreement, Commitment, Party, scalar_above_one};
use crate::interface::sae::element::{self, Element};
use crate::interface::sae::message::Message;
use crate::interface::sae::rsn;
use crate::interface::sae::sealed::{Ampe, Envelope};
use crate::wire::{Action, SecuredPeering};

fn json(name: &str) -> Option<Value> {
    let text = fs::read_to_string(corpus()?.join(name)).unwrap();
    Some(text.parse().unwrap())
}

fn items(list: &Value) -> &[Value] {
    let items = list.as_array().unwrap();
    assert!(!items.is_empty());
    items
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(text(value)).unwrap()
}

fn array<const N: usize>(value: &Value) -> [u8; N] {
    bytes(value).try_into().unwrap()
}

fn coordinates(element: &Element) -> Vec<u8> {
    let point = element.to_affine();
    [point.x(), point.y()].concat()
}

fn split(mpdu: &[u8]) -> (Header, &[u8]) {
    match Frame::parse(mpdu).unwrap() {
        Frame::Management { header, body } | Frame::Data { header, body } => (header, body),
        Frame::Control(_) => panic!("a control frame"),
    }
}

#[track_caller]
fn assert_keys(agreement: &Agreement, expected: &Value) {
    assert_eq!(*agreement.kck.expose(), array(&expected["kck"]));
    assert_eq!(*agreement.master.pmk.expose(), array(&expected["pmk"]));
    assert_eq!(agreement.master.id, array(&expected["pmkid"]));
}

#[test]
fn the_standards_vectors_pass() {
    let Some(vectors) = json("vectors/published.json") else {
        return;
    };
    for vector in items(&vectors["sae_group19_hunting_and_pecking"]) {
        let addresses = ["local_address", "peer_address"].map(|it| MacAddress(array(&vector[it])));
        let element = element::hunt_and_peck(text(&vector["password_text"]).as_bytes(), addresses);
        assert_eq!(coordinates(&element), bytes(&vector["derived"]["pwe"]));
        let [rand, mask] =
            ["local_rand", "local_mask"].map(|it| scalar_above_one(&array(&vector[it])).unwrap());
        let party = Party::new(&element, &rand, &mask).unwrap();
        assert_eq!(
            party.commitment.to_bytes(),
            bytes(&vector["local_commit"])[2..]
        );
        let theirs = Commitment::from_bytes(bytes(&vector["peer_commit"]).last_chunk().unwrap());
        assert_keys(&party.agree(theirs.unwrap(), &[]).unwrap(), vector);
    }
    for vector in items(&vectors["sae_group19_hash_to_element"]) {
        let password = ["password_text", "identifier_text"]
            .map(|it| text(&vector[it]))
            .concat();
        let point =
            element::hash_to_point(password.as_bytes(), text(&vector["ssid_text"]).as_bytes());
        assert_eq!(coordinates(&point), bytes(&vector["derived"]["pt"]));
        let addresses = ["address_a", "address_b"].map(|it| MacAddress(array(&vector[it])));
        assert_eq!(
            coordinates(&element::from_point(&point, addresses)),
            bytes(&vector["pwe"])
        );
    }
    for vector in items(&vectors["kdf_sha256"]) {
        let (key, context) = (bytes(&vector["key"]), bytes(&vector["context"]));
        let output: Secret<64> = kdf(&key, text(&vector["label_text"]), &context);
        assert_eq!(*output.expose(), array(&vector["output"]));
    }
}

/// The keys of CCMP, by transmitter and, unless that is a group, receiver.
type Keys = BTreeMap<(MacAddress, Option<MacAddress>), Key>;

/// Follows one link's SAE from the shared secret, the only thing that is taken from the log.
fn authenticate(frames: &[Vec<u8>], link: &Value, first: MacAddress) -> MasterKey {
    let (mut commits, mut confirms) = (BTreeMap::new(), Vec::new());
    for number in items(&link["sae_frames"]) {
        let (header, body) = split(&frames[number.as_u64().unwrap() as usize - 1]);
        let message = Message::parse(body).unwrap().unwrap();
        assert_eq!(message.to_bytes(), body);
        let is_first = header.transmitter == first;
        match message {
            Message::Commit(commit) => _ = commits.insert(is_first, commit.commitment),
            Message::Confirm { count, proof } => confirms.push((is_first, count, proof)),
            other => panic!("{other:?}"),
        }
    }
    let agreement = Agreement::new(
        &Secret::new(array(&link["k"])),
        commits[&true],
        commits[&false],
        &[],
    );
    assert_keys(&agreement, link);
    assert_eq!(confirms.len(), 2);
    for (is_ours, count, proof) in confirms {
        assert_eq!(agreement.prove(count) == proof, is_ours);
        assert_eq!(agreement.verifies(count, proof), !is_ours);
    }
    agreement.master
}

fn peer(link: &Value, master: &MasterKey, addresses: [MacAddress; 2], keys: &mut Keys) {
    let aek = &master.aek(addresses);
    assert_eq!(*aek.expose(), array(&link["aek"]));
    let mut ends = BTreeMap::new();
    for logged in items(&link["peering_frames"]) {
        let mpdu = bytes(&logged["mpdu"]);
        let (header, body) = split(&mpdu);
        let (sender, receiver) = (header.transmitter, header.receiver);
        let Ok(Some(Action::Peering(frame))) = Action::parse(body) else {
            panic!("{logged}");
        };
        let secured = SecuredPeering::parse(body).unwrap();
        assert_eq!(secured.pmkid, Some(master.id));
        assert!(logged["action"] == 3 || rsn::mismatch(&secured.elements).is_none());
        let envelope = Envelope {
            aek,
            sender,
            receiver,
        };
        let element = envelope.open(secured.covered, secured.sealed).unwrap();
        assert_eq!(*element, bytes(&logged["ampe_element"]));
        let ampe = Ampe::parse(&element, false).unwrap();
        assert_eq!(envelope.seal(secured.covered, &ampe.to_bytes()), body);
        keys.extend(ampe.keys.map(|it| ((sender, None), it.mgtk)));
        let end = End {
            address: sender,
            id: frame.local_id,
            nonce: ampe.sender_nonce,
        };
        ends.insert(sender, end);
    }
    let ([a, b], mtk) = (addresses, master.mtk(addresses.map(|it| ends[&it])));
    assert_eq!(*mtk.expose(), array(&link["mtks"][0]["mtk"]));
    keys.extend([((a, Some(b)), mtk.clone()), ((b, Some(a)), mtk)]);
}

#[test]
fn linuxs_keys_and_plaintexts_follow_from_its_logged_secrets() {
    for name in ["sae-pmf", "sae-nopmf"] {
        let Some((log, folder)) = json(&format!("frames/linux/{name}.keys.json")).zip(corpus())
        else {
            return;
        };
        let capture = File::open(folder.join(format!("frames/linux/{name}.pcap"))).unwrap();
        let (mut reader, mut frames) = (PcapReader::new(capture).unwrap(), Vec::new());
        while let Some(packet) = reader.next_raw_packet() {
            let data = packet.unwrap().data;
            frames.push(data[u16::from_le_bytes([data[2], data[3]]).into()..].to_vec());
        }
        let mut keys = Keys::new();
        for link in items(&log["links"]) {
            let addresses = [0, 1].map(|end| MacAddress(array(&link["stations"][end])));
            let element = element::hunt_and_peck(text(&log["password_text"]).as_bytes(), addresses);
            assert_eq!(coordinates(&element), bytes(&link["pwe"]));
            peer(
                link,
                &authenticate(&frames, link, addresses[0]),
                addresses,
                &mut keys,
            );
        }
        assert_eq!(items(&log["ccmp_frames"]).len(), 65);
        for logged in items(&log["ccmp_frames"]) {
            let mpdu = bytes(&logged["mpdu"]);
            let (header, body) = split(&mpdu);
            let receiver = Some(header.receiver).filter(|it| !it.is_group());
            let plaintext =
                Ccmp::new(&keys[&(header.transmitter, receiver)]).decrypt(&header, body);
            assert_eq!(
                plaintext,
                Some(bytes(&logged["plaintext"])),
                "{name}: {logged}"
            );
        }
    }
}
