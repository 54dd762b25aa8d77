//! Links that should come about, do.

use softmesh_mac::{MacAddress, Timing};
use softmesh_mesh::msa::{Credential, KeyKind};

use super::{chain, distributor, line, psk, settings};
use crate::air::{Air, address};

#[test]
fn a_chain_of_six_secures_itself_outward_and_shows_no_plaintext() {
    for seed in 0..10 {
        let mut air = line(seed, 6, 0.0, |_, _| {});
        air.wait(3000, Air::is_whole_chain);
        air.flow(5, address(0), 0x5150_0000..0x5150_0020, 5);
        air.flow(0, MacAddress::BROADCAST, 0x5150_0000..0x5150_0001, 100);
        assert_eq!((air.received(0).len(), air.received(1).len()), (32, 1));
        let is_plain = |bytes: &[u8]| bytes[..3] == [0x51, 0x50, 0] && bytes[..4] == bytes[4..];
        assert!(!air.log.iter().any(|it| it.psdu.windows(8).any(is_plain)));
        assert_eq!(air.lost_peers(), 0);
    }
}

#[test]
fn both_holders_of_each_key_give_it_the_same_name() {
    let air = chain(3, |_, _| {});
    for (kind, a, b) in [
        (KeyKind::PmkMkd, 0, 2),
        (KeyKind::Mkdk, 0, 2),
        (KeyKind::MptkKd, 0, 2),
        (KeyKind::PmkMa, 1, 2),
        (KeyKind::Ptk, 1, 2),
    ] {
        assert_eq!(air.key_names(a, &[kind], b).len(), 1, "{kind}");
        assert_eq!(air.key_names(a, &[kind], b), air.key_names(b, &[kind], a));
    }
}

#[test]
fn a_chain_of_six_secures_itself_with_a_fifth_of_all_frames_lost() {
    for seed in 0..10 {
        line(seed, 6, 0.2, |_, _| {}).wait(5000, Air::is_whole_chain);
    }
    // Nothing is repeated here but by MSA itself.
    for seed in 0..3 {
        let mut air = line(seed, 6, 0.2, |_, config| config.mac.timing = Timing::NoAck);
        air.wait(60_000, |air| {
            (1..6).all(|node| air.is_linked(node - 1, node))
        });
    }
}

#[test]
fn any_station_may_reboot_after_any_frame_of_a_cold_start() {
    let start = || line(1, 4, 0.0, |_, _| {});
    let mut reference = start();
    reference.wait(3000, Air::is_whole_chain);
    let addressed = reference
        .log
        .iter()
        .filter(|it| it.mpdu().is_some() && !it.receiver().is_group());
    let mut moments: Vec<_> = addressed.map(|it| it.start.as_micros()).collect();
    moments.dedup();
    assert!(moments.len() > 40);
    for (moment, node) in moments
        .into_iter()
        .flat_map(|it| (0..4).map(move |node| (it, node)))
    {
        let mut air = start();
        air.run_until(softmesh_mac::Instant::from_micros(moment));
        air.reboot(node, |_| {});
        air.wait(8000, Air::is_whole_chain);
        // The last link may just have replaced an old one, whose PERR is still on its way.
        air.run_ms(5);
        air.assert_carries(3, 0);
    }
}

#[test]
fn news_of_the_distributors_reboot_spreads_and_costs_no_other_link() {
    let mut air = chain(6, |_, _| {});
    air.reboot(0, |_| {});
    air.wait(5000, Air::is_whole_chain);
    assert_eq!(air.lost_peers(), 1);
    air.assert_carries(5, 0);
}

#[test]
fn a_rebooted_relay_is_not_kept_waiting_by_the_stations_behind_it() {
    for seed in 0..8 {
        let mut air = line(seed, 4, 0.0, |_, _| {});
        air.wait(3000, Air::is_whole_chain);
        air.reboot(2, |_| {});
        air.wait(1000, Air::is_whole_chain);
    }
}

#[test]
fn a_second_link_takes_a_key_from_the_distributor_and_no_new_hierarchy() {
    let mut air = chain(4, |_, _| {});
    let hierarchies = |air: &Air| [1, 3].map(|node| air.key_names(node, &[KeyKind::PmkMkd], 0));
    let before = hierarchies(&air);
    air.link(1, 3, 0.0);
    air.wait(500, |air| air.is_linked(1, 3));
    assert_eq!((hierarchies(&air), air.handshakes(3)), (before, (2, 0)));
    // The MKD can derive any station's key at once.
    air.link(0, 3, 0.0);
    air.wait(500, |air| air.is_linked(0, 3));
    assert_eq!(air.handshakes(3), (2, 1));
}

#[test]
fn cached_keys_form_links_while_the_distributor_is_out_of_reach() {
    let mut air = chain(4, |_, _| {});
    air.part(0, 1);
    air.wait(10_000, |air| (1..4).all(|node| !air.is_connected(node, 0)));
    for round in 1..=3 {
        let before = air.link_key(2, 3);
        air.part(2, 3);
        air.link(2, 3, 0.0);
        air.wait(500, |air| air.is_linked(2, 3));
        assert_ne!(air.link_key(2, 3), before);
        assert_eq!(air.handshakes(3), (1, round));
        air.assert_carries(3, 1);
    }
    // These two have never met.
    air.link(1, 3, 0.0);
    air.run_ms(1000);
    assert_eq!(air.peers(3), [2]);
    air.link(0, 1, 0.0);
    air.wait(5000, |air| air.is_whole_chain() && air.is_linked(1, 3));
}

#[test]
fn a_crowd_that_starts_together_links_every_pair() {
    let mut air = line(1, 12, 0.0, |_, _| {});
    let pairs = || (0..12).flat_map(|a| (0..a).map(move |b| (a, b)));
    pairs().for_each(|(a, b)| air.link(a, b, 0.0));
    air.run_ms(3500);
    assert!(air.is_whole_chain() && pairs().all(|(a, b)| air.is_linked(a, b)));
    assert_eq!(air.lost_peers(), 0);
}

/// The MKDs are at the two ends, and each knows the nodes given for it.
fn two_domains(known: [&[usize]; 2]) -> Air {
    let mut air = line(1, 4, 0.0, |node, config| {
        if let 0 | 3 = node {
            settings(config).credential = Credential::Psk(psk(node));
            settings(config).distributor = distributor(known[node / 3].to_vec());
        }
    });
    air.cut(1, 2);
    air.wait(1000, |air| air.is_connected(1, 0) && air.is_connected(2, 3));
    air.link(1, 2, 0.0);
    air
}

#[test]
fn two_domains_link_if_either_knows_the_others_station() {
    for known in [[&[1, 2][..], &[2]], [&[1], &[1, 2]]] {
        let mut air = two_domains(known);
        air.wait(2000, |air| air.is_linked(1, 2));
        air.assert_carries(0, 3);
        assert!(air.is_connected(1, 0) && air.is_connected(2, 3));
    }
    let mut air = two_domains([&[1], &[2]]);
    air.run_ms(3000);
    assert_eq!(air.peers(1), [0]);
}

#[test]
fn a_station_whose_distributor_is_gone_joins_another() {
    let mut air = two_domains([&[1, 2], &[1, 2]]);
    air.wait(2000, |air| air.is_linked(1, 2));
    air.part(2, 3);
    air.wait(10_000, |air| air.is_connected(2, 0));
    assert_eq!(air.lost_peers(), 2);
}

#[test]
fn two_distributors_link_with_each_other() {
    let mut air = line(1, 2, 0.0, |node, config| {
        if node == 1 {
            settings(config).distributor = distributor([]);
        }
    });
    air.wait(1000, |air| air.is_linked(0, 1));
    air.assert_carries(0, 1);
}
