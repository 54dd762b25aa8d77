//! CCMP and BIP against the standard's examples and the frames of real cards.

use serde_json::Value;
use softmesh_mac::wire::{Frame, FrameControl, Header, fcs};
use softmesh_mac::{Ccmp, CcmpHeader, GroupKey, Instant, Key, Mac, MacAddress, MacConfig};
use softmesh_testkit::corpus;

use crate::corpus::packets;
use crate::keys::hear;

fn examples(name: &str) -> Option<Vec<Value>> {
    let text = std::fs::read(corpus()?.join("vectors/published.json")).unwrap();
    let all: Value = serde_json::from_slice(&text).unwrap();
    Some(all[name].as_array().unwrap().clone())
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn split(frame: &[u8]) -> Option<(Header, &[u8])> {
    match Frame::parse(frame).ok()? {
        Frame::Data { header, body } | Frame::Management { header, body } => Some((header, body)),
        Frame::Control(_) => None,
    }
}

#[test]
fn ccmp_gives_the_standards_examples() {
    let Some(examples) = examples("ccmp") else {
        return;
    };
    assert_eq!(examples.len(), 3);
    for example in examples {
        let cipher = Ccmp::new(&Key::from_slice(&bytes(&example["tk"])).unwrap());
        let (frame, plaintext) = (
            bytes(&example["protected_mpdu"]),
            bytes(&example["plaintext"]),
        );
        let (header, encrypted) = split(&frame).unwrap();
        let ccmp = CcmpHeader {
            packet_number: u64::from_str_radix(example["pn"].as_str().unwrap(), 16).unwrap(),
            key_id: example["key_id"].as_u64().unwrap() as u8,
        };
        assert_eq!(cipher.encrypt(&header, ccmp, &plaintext), encrypted);
        assert_eq!(cipher.decrypt(&header, encrypted), Some(plaintext));
    }
}

#[test]
fn bip_takes_the_standards_example_once() {
    let Some(examples) = examples("bip_cmac_128") else {
        return;
    };
    let [plain, signed] = ["frame", "protected_mpdu"].map(|name| {
        // The example has fragment number 9, which no group addressed frame may and no MIC covers.
        let mut frame = bytes(&examples[0][name]);
        frame[22] = 0;
        frame
    });
    let key = Key::from_slice(&bytes(&examples[0]["igtk"])).unwrap();
    let (header, body) = split(&plain).unwrap();
    let mut mac = Mac::new(MacAddress::local(9), MacConfig::default(), 1, Instant::ZERO).unwrap();
    mac.require_protection();
    mac.set_peer_group_key(Instant::ZERO, header.transmitter, GroupKey::new(4, key), 3);

    let mut altered = signed.clone();
    altered[24] ^= 1;
    for (frame, passes) in [
        (&plain, false),
        (&altered, false),
        (&signed, true),
        (&signed, false),
    ] {
        let frames = hear(&mut mac, Instant::ZERO, frame);
        let bodies: Vec<_> = frames.iter().map(|frame| &frame.body[..]).collect();
        assert_eq!(bodies, Vec::from_iter(passes.then_some(body)));
    }
}

#[test]
fn the_frames_of_real_cards_are_decrypted_and_encrypted_again_alike() {
    let Some(corpus) = corpus() else { return };
    let mut counts = Vec::new();
    for (name, key) in [
        ("wpa-Induction.pcap", "15798d511beae0028313c8ab32f12c7e"),
        (
            "wpa-test-decode-mgmt.pcap",
            "06e93061d78ccd0052c628655e17ec2f",
        ),
        ("wpa2-psk-mfp.pcapng", "4e30e8c019bea43ea5262b10853b818d"),
        ("wpa3-sae.pcapng", "20a2e28f4329208044f4d7edca9e20a6"),
    ] {
        let cipher = Ccmp::new(&Key::from_slice(&hex::decode(key).unwrap()).unwrap());
        let mut decrypted = 0;
        for packet in packets(&corpus.join("frames/wireshark").join(name)) {
            if let Some((header, encrypted)) = split(fcs::strip(&packet).unwrap_or(&packet))
                && header.control.has(FrameControl::PROTECTED)
                && let Some(body) = cipher.decrypt(&header, encrypted)
            {
                let ccmp = CcmpHeader::parse(encrypted).unwrap();
                assert_eq!(cipher.encrypt(&header, ccmp, &body), encrypted, "{name}");
                decrypted += 1;
            }
        }
        counts.push(decrypted);
    }
    // All that tshark decrypts with these keys.
    assert_eq!(counts, [203, 3, 7, 6]);
}
