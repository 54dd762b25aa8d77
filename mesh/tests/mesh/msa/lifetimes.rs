//! Keys are renewed before they end, and do not outlive their time.

use std::collections::BTreeSet;
use std::time::Duration;

use softmesh_mac::MacAddress;
use softmesh_mesh::StationConfig;
use softmesh_mesh::msa::KeyKind;

use super::{chain, settings};
use crate::air::{Air, address};

pub(super) fn lasting(seconds: u64) -> impl Fn(usize, &mut StationConfig) {
    move |_, config| {
        if let Some(distributor) = &mut settings(config).distributor {
            distributor.key_lifetime = Duration::from_secs(seconds);
        }
    }
}

#[test]
fn hierarchies_and_links_are_renewed_without_losing_a_frame() {
    let mut air = chain(5, lasting(2));
    // All hear each other, so that no frame is lost to a hidden station, but link no more.
    let strangers = [(0, 2), (0, 3), (0, 4), (1, 4), (2, 4)];
    strangers.into_iter().for_each(|(a, b)| air.link(a, b, 0.0));
    air.run_ms(300);
    for (a, b) in strangers {
        air.nodes[a]
            .station
            .close_link(air.now, address(b))
            .unwrap();
        air.nodes[b]
            .station
            .close_link(air.now, address(a))
            .unwrap();
        air.collect(a);
        air.collect(b);
    }
    air.run_ms(300);
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    air.link(1, 3, 0.0);
    air.wait(1000, |air| air.is_linked(1, 3));
    let mut names = BTreeSet::new();
    for round in 0..10 {
        air.flow(4, address(0), round * 200..(round + 1) * 200, 5);
        names.extend(air.link_key(3, 4));
    }
    air.run_ms(100);
    assert_eq!(
        (air.received(0).len(), air.lost_peers()),
        (2000, 0),
        "{}",
        air.account()
    );
    assert!(names.len() >= 5, "{}", names.len());
}

#[test]
fn a_new_hierarchy_is_pushed_to_those_who_held_a_key_of_the_old() {
    let mut air = chain(3, lasting(4));
    let before = air.key_names(1, &[KeyKind::PmkMa], 2);
    air.link(0, 2, 0.0);
    air.wait(500, |air| air.is_linked(0, 2));
    air.part(1, 2);
    air.wait(4000, |air| air.key_names(1, &[KeyKind::PmkMa], 2) != before);
    assert_eq!(air.key_names(1, &[KeyKind::PmkMa], 2).len(), 1);
    let (four_way, abbreviated) = air.handshakes(2);
    air.link(1, 2, 0.0);
    air.wait(500, |air| air.is_linked(1, 2));
    assert_eq!(air.handshakes(2).0, four_way);
    assert!(air.handshakes(2).1 > abbreviated);
}

#[test]
fn keys_that_cannot_be_renewed_end_with_their_links() {
    let mut air = chain(3, lasting(3));
    air.part(0, 1);
    air.assert_carries(2, 1);
    air.wait(3000, |air| {
        (0..3).all(|node| air.nodes[node].station.keys().is_empty())
    });
    assert!(air.peers(1).is_empty() && air.was_told(2, "the link's key has expired"));
    air.link(0, 1, 0.0);
    air.wait(5000, Air::is_whole_chain);
}

#[test]
fn group_keys_are_renewed_without_losing_a_broadcast() {
    let mut air = chain(2, |_, config| {
        config
            .extensions
            .set(softmesh_mesh::Extension::GroupCopies, false);
        settings(config).group_key_lifetime = Duration::from_secs(1)
    });
    // The second round is over a link from the Abbreviated Handshake.
    for round in 0..2 {
        let start = air.log.len();
        air.nodes[1].delivered.clear();
        air.flow(0, MacAddress::BROADCAST, 0..700, 5);
        let frames = air.log[start..]
            .iter()
            .filter(|it| it.from == 0)
            .filter_map(|it| it.mpdu());
        let broadcasts =
            frames.filter(|it| it.header.carries_data() && it.header.receiver.is_group());
        let mut key_ids: Vec<_> = broadcasts.map(|it| it.body[3] >> 6).collect();
        key_ids.dedup();
        assert!(key_ids.len() >= 4, "{key_ids:?}");
        let counters = air.nodes[1].station.mac_counters();
        assert_eq!(counters.unknown_key_drops + counters.mic_failures, 0);
        assert!(air.received(1).len() >= 695 && air.handshakes(1) == (1, round));
        air.part(0, 1);
        air.link(0, 1, 0.0);
        air.wait(500, |air| air.is_linked(0, 1));
    }
}
