//! A secured MAC: what it sends, what it refuses, and how its keys change.

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_mac::AccessCategory::{Background, BestEffort, Voice};
use softmesh_mac::wire::{Frame, FrameControl, Header, ManagementSubtype, Mpdu, fcs};
use softmesh_mac::{
    Ccmp, CcmpHeader, EnqueueError, GroupKey, Instant, Key, Mac, MacAddress, MacOutput, Priority,
};
use softmesh_phy::Rate;

use crate::air::{Air, address, config, data, ms, received};

pub(crate) fn key(a: usize, b: usize, generation: u8) -> Key {
    let mut bytes = [generation; 16];
    (bytes[0], bytes[1]) = (a.min(b) as u8, a.max(b) as u8);
    Key::new(bytes)
}

/// Gives all stations new keys for each other.
pub(crate) fn secure(air: &mut Air, generation: u8) {
    let (now, count) = (air.now, air.stations.len());
    let group = |owner| GroupKey::new(1 + generation % 2, key(owner, owner, generation));
    for (own, station) in air.stations.iter_mut().enumerate() {
        station.mac.require_protection();
        station.mac.set_group_key(group(own));
        for peer in (0..count).filter(|peer| *peer != own) {
            (station.mac).set_pairwise_key(now, address(peer), &key(own, peer, generation));
            (station.mac).set_peer_group_key(now, address(peer), group(peer), 0);
        }
    }
}

/// What `mac` passes up on hearing a frame, given without its FCS.
pub(crate) fn hear(mac: &mut Mac, now: Instant, frame: &[u8]) -> Vec<Mpdu> {
    let mut psdu = frame.to_vec();
    fcs::append(&mut psdu);
    mac.handle_indication(now, received(&psdu, now..now, Rate::Mbps6, 30.0));
    let frame = |output| match output {
        MacOutput::Frame(it) => Some(it.frame),
        _ => None,
    };
    let outputs = std::iter::from_fn(|| mac.poll());
    outputs.filter_map(frame).collect()
}

fn pair() -> Air {
    let mut air = Air::new(2, config(|_| {}), 1);
    secure(&mut air, 0);
    air
}

fn action(receiver: MacAddress, category: u8) -> Mpdu {
    Mpdu {
        header: Header::management(ManagementSubtype::Action, receiver, address(0)),
        body: vec![category, 1, 2, 3, 4, 5, 6, 7],
    }
}

fn broadcast() -> Mpdu {
    let (all, own) = (MacAddress::BROADCAST, address(0));
    Mpdu {
        header: Header::mesh_group_data(all, own, own, Priority::default()),
        body: vec![7; 50],
    }
}

fn eapol() -> Mpdu {
    let mut frame = data(0, 1, Voice, 0, 4);
    frame.body = vec![
        0, 1, 0, 0, 0, 0, 0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0x8e, 2, 1, 0, 0,
    ];
    frame
}

/// The bytes of `frame` under `key`, without FCS.
fn encrypted(mut frame: Mpdu, key: &Key, packet_number: u64) -> Vec<u8> {
    let ccmp = CcmpHeader {
        packet_number,
        key_id: 0,
    };
    frame.body = Ccmp::new(key).encrypt(&frame.header, ccmp, &frame.body);
    frame.header.control = frame.header.control.with(FrameControl::PROTECTED, true);
    bare(&frame)
}

fn bare(frame: &Mpdu) -> Vec<u8> {
    fcs::strip(&frame.to_psdu()).unwrap().to_vec()
}

/// The data and management frames that were sent.
fn sent(air: &Air) -> Vec<Mpdu> {
    let frames = air.log.iter().filter_map(|sent| match sent.frame() {
        Frame::Data { header, body } | Frame::Management { header, body } => Some(Mpdu {
            header,
            body: body.to_vec(),
        }),
        Frame::Control(_) => None,
    });
    frames.collect()
}

#[test]
fn protected_frames_pass_once_and_never_in_the_clear() {
    let all = MacAddress::BROADCAST;
    let unicast = data(0, 1, BestEffort, 1, 100);
    for frame in [
        unicast,
        broadcast(),
        action(address(1), 13),
        action(all, 13),
        action(all, 0),
    ] {
        let mut air = pair();
        air.send(0, frame.clone());
        air.run(ms(5));
        assert_eq!(air.stations[1].received[0].body, frame.body);
        let on_air = sent(&air).remove(0);
        assert!(!on_air.body.windows(8).any(|it| it == &frame.body[..8]));

        let mac = &mut air.stations[1].mac;
        assert_eq!(hear(mac, air.now, &bare(&on_air)), []);
        assert_eq!(hear(mac, air.now, &bare(&frame)), []);
        assert_eq!(
            (mac.counters().replays, mac.counters().unprotected_drops),
            (1, 1)
        );
    }
}

#[test]
fn with_an_integrity_key_only_mesh_actions_stay_encrypted() {
    let mut air = pair();
    let integrity = GroupKey::new(4, key(9, 9, 9));
    air.stations[0].mac.set_group_key(integrity.clone());
    (air.stations[1].mac).set_peer_group_key(air.now, address(0), integrity, 0);
    let frames = [0, 13].map(|category| action(MacAddress::BROADCAST, category));
    frames.iter().for_each(|frame| air.send(0, frame.clone()));
    air.run(ms(5));
    let is_encrypted = |frame: &Mpdu| frame.header.control.has(FrameControl::PROTECTED);
    assert!(sent(&air).iter().map(is_encrypted).eq([false, true]));
    let received = air.stations[1].received.iter();
    assert!(
        received
            .map(|it| &it.body)
            .eq(frames.iter().map(|it| &it.body))
    );
}

#[test]
fn without_keys_only_handshakes_pass() {
    let mut air = Air::new(2, config(|it| it.block_ack = Some(true)), 1);
    air.stations
        .iter_mut()
        .for_each(|it| it.mac.require_protection());
    let mut relayed = eapol();
    relayed.header.address3 = address(5);
    for frame in [
        data(0, 1, Voice, 1, 99),
        broadcast(),
        action(address(1), 13),
        relayed,
    ] {
        assert_eq!(hear(&mut air.stations[1].mac, air.now, &bare(&frame)), []);
        assert_eq!(
            air.stations[0].mac.enqueue(air.now, frame),
            Err(EnqueueError::NoKey)
        );
    }
    air.send(0, eapol());
    air.send(0, action(address(1), 15));
    air.stations[0].mac.forget(air.now, address(1));
    air.run(ms(5));
    assert_eq!(air.stations[1].received.len(), 2);
}

#[test]
fn a_frame_that_is_cut_or_changed_in_a_protected_bit_is_refused() {
    let mut air = pair();
    let mac = &mut air.stations[1].mac;
    let frame = encrypted(data(0, 1, BestEffort, 1, 20), &key(0, 1, 0), 5);
    for bit in 0..frame.len() * 8 {
        // Flags that a retry may change, Duration, the sequence number, QoS Control beyond the
        // TID, and the reserved bits of the CCMP header.
        if !matches!(bit, 4..=6 | 11..=13 | 15..32 | 180..192 | 244..256 | 272..285) {
            let mut changed = frame.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(hear(mac, air.now, &changed), [], "bit {bit}");
        }
        assert_eq!(hear(mac, air.now, &frame[..bit / 8]), []);
    }
    assert_eq!(hear(mac, air.now, &frame).len(), 1);
}

#[test]
fn each_priority_has_its_own_replay_counter() {
    let mut air = pair();
    let mut passes = |frame, number| {
        let frame = encrypted(frame, &key(0, 1, 0), number);
        !hear(&mut air.stations[1].mac, air.now, &frame).is_empty()
    };
    assert!(passes(data(0, 1, Voice, 0, 9), 30));
    assert!(passes(data(0, 1, Background, 0, 9), 20));
    assert!(passes(action(address(1), 13), 10));
    assert!(!passes(data(0, 1, Voice, 0, 9), 25));
    assert!(!passes(action(address(1), 13), 9));
}

#[test]
fn fragments_join_only_under_one_key_and_consecutive_numbers() {
    let mut air = pair();
    secure(&mut air, 1);
    let (mut first, mut last) = (data(0, 1, Voice, 0, 9), data(0, 1, Voice, 0, 9));
    first.header.control = (first.header.control).with(FrameControl::MORE_FRAGMENTS, true);
    last.header.fragment = 1;
    let (old, new) = (key(0, 1, 0), key(0, 1, 1));
    for (ending, frames) in [
        (bare(&last), 0),
        (encrypted(last.clone(), &old, 2), 0),
        (encrypted(last.clone(), &new, 3), 0),
        (encrypted(last.clone(), &new, 2), 1),
    ] {
        let mac = &mut air.stations[1].mac;
        hear(mac, air.now, &encrypted(first.clone(), &new, 1));
        assert_eq!(hear(mac, air.now, &ending).len(), frames);
    }
}

#[test]
fn setting_a_key_again_resets_no_counter() {
    let mut air = pair();
    // The same keys at once, after others, and after the peer was forgotten.
    for (step, generation) in [0, 0, 1, 2, 3, 0, 0].into_iter().enumerate() {
        if step == 6 {
            air.stations[0].mac.forget(air.now, address(1));
            air.stations[1].mac.forget(air.now, address(0));
        }
        secure(&mut air, generation);
        for old in sent(&air) {
            assert_eq!(hear(&mut air.stations[1].mac, air.now, &bare(&old)), []);
        }
        air.run(ms(500));
        air.send_all(0..1, 50);
        air.send(0, broadcast());
        air.run(ms(5));
    }
    assert_eq!(air.stations[1].received.len(), 14);
    let number = |frame: &Mpdu| CcmpHeader::parse(&frame.body).unwrap().packet_number;
    assert_eq!(
        sent(&air).iter().map(number).collect::<BTreeSet<_>>().len(),
        14
    );
}

#[test]
fn a_key_is_renewed_in_steps_without_loss_and_the_old_one_then_dies() {
    let mut air = Air::new(2, config(|it| it.block_ack = Some(true)), 1);
    secure(&mut air, 0);
    let mut count = 0;
    air.loses = Box::new(move |sent| {
        count += 1;
        sent.data_header().is_some() && count % 7 == 0
    });
    air.saturate(0, 1, 500);
    air.saturate(1, 0, 500);
    let new = key(0, 1, 1);
    air.run(ms(20));
    air.stations[1].mac.expect_pairwise_key(address(0), &new);
    air.run(ms(20));
    air.stations[0]
        .mac
        .set_pairwise_key(air.now, address(1), &new);
    air.run(ms(20));
    air.stations[1]
        .mac
        .set_pairwise_key(air.now, address(0), &new);
    air.run(ms(20));
    air.stations.iter_mut().for_each(|it| it.saturates.clear());
    air.run(Duration::from_secs(5));
    for station in &air.stations {
        let numbers = station.numbers();
        assert!(numbers.len() > 100 && numbers.iter().copied().eq(0..numbers.len() as u32));
    }
    let late = encrypted(data(0, 1, Voice, 0, 9), &key(0, 1, 0), 1 << 40);
    assert_eq!(hear(&mut air.stations[1].mac, air.now, &late), []);
}

#[test]
fn debug_shows_no_key() {
    let mut air = pair();
    (air.stations[0].mac).set_pairwise_key(air.now, address(1), &Key::new([171; 16]));
    assert!(!format!("{:?}", air.stations[0].mac).contains("171, 171"));
}
