//! Frames and floods that no well-behaved station would send.

use proptest::prelude::*;
use softmesh_mac::wire::{Frame, Mpdu, fcs};
use softmesh_mac::{MacAddress, Tu};
use softmesh_mesh::PowerMode;
use softmesh_mesh::wire::{
    Action, AddressExtension, GateAnnouncement, HwmpElement, RootAnnouncement, SequenceNumber,
};
use softmesh_testkit::cases;

use crate::air::{Air, action_frame, address};
use crate::forwarding::data_for;
use crate::paths::request;
use crate::wire::{any_action, any_address, any_timing_action};

fn made_up(number: u32) -> MacAddress {
    MacAddress::local(0x100_0000 + number)
}

#[test]
fn made_up_originators_do_not_displace_a_path_in_use() {
    let mut air = Air::chain(3, |_, _| {});
    air.flow(0, address(2), 0..1, 50);
    for number in 0..10_000 {
        let mut action = request(made_up(number), 1, 0, made_up(0));
        // These are no flood, so nothing but the size of the table limits them.
        if let Action::PathSelection(elements) = &mut action
            && let [HwmpElement::Request(request)] = &mut elements[..]
        {
            request.individually_addressed = true;
        }
        air.inject(1, &action_frame(address(2), MacAddress::BROADCAST, &action));
    }
    let relay = &air.nodes[1].station;
    assert!(relay.paths().count() <= 4096);
    assert!(relay.counters().dropped_table_full > 5000);
    air.flow(0, address(2), 1..10, 50);
    assert_eq!(air.received(2), Vec::from_iter(0..10));
}

/// The last station of a chain floods its peer with what `frame` makes, 2,000 times a second, while
/// the first finds a path to the third and sends along it.
fn withstand(frame: impl Fn(u32) -> Mpdu) -> Air {
    let mut air = Air::chain(4, |_, _| {});
    for number in 0..6000 {
        air.inject(2, &frame(number));
        if number >= 1000 && number % 50 == 0 {
            air.send(0, Air::msdu(0, address(2), number)).unwrap();
        }
        air.run_ms(u64::from(number % 2));
    }
    air.run_ms(500);
    assert_eq!(air.received(2).iter().filter(|&&it| it > 0).count(), 100);
    air
}

fn from_last(action: &Action) -> Mpdu {
    action_frame(address(3), MacAddress::BROADCAST, action)
}

#[test]
fn a_flood_of_requests_stops_at_the_first_station() {
    for originator in [made_up, |_| address(3)] {
        let air =
            withstand(|number| from_last(&request(originator(number), number, 0, made_up(9999))));
        assert!(air.nodes[2].station.counters().dropped_flood > 5700);
        assert!(air.nodes[1].station.counters().requests_forwarded < 200);
    }
}

#[test]
fn floods_of_made_up_gates_roots_and_hosts_are_bounded() {
    let (hop_count, ttl, sequence) = (0, 31, SequenceNumber(1));
    let air = withstand(|number| {
        let gate = made_up(number);
        from_last(&Action::GateAnnouncement(GateAnnouncement {
            hop_count,
            ttl,
            gate,
            sequence,
            interval_s: 999,
        }))
    });
    assert_eq!(air.nodes[2].station.gates().count(), 64);
    withstand(|number| {
        let (root, interval) = (made_up(number), Tu(5000));
        let element = RootAnnouncement {
            gate: true,
            hop_count,
            ttl,
            root,
            sequence,
            interval,
            metric: 0,
        };
        from_last(&Action::PathSelection(vec![HwmpElement::Root(element)]))
    });
    let air = withstand(|number| {
        let mut data = data_for(address(2), number);
        (data.receiver, data.transmitter, data.mesh_source) = (address(2), address(3), address(3));
        data.control.extension = AddressExtension::Both {
            destination: address(2),
            source: made_up(number),
        };
        data.to_mpdu()
    });
    assert!((3000..=4096).contains(&air.nodes[2].station.proxies().count()));
}

#[test]
fn made_up_destinations_do_not_keep_a_peer_from_being_sought() {
    let mut air = Air::chain(2, |_, _| {});
    for number in 0..10_000 {
        let _ = air.send(0, Air::msdu(0, made_up(number % 300), 0));
    }
    air.flow(0, address(1), 0..5, 10);
    assert_eq!(air.received(1), [0, 1, 2, 3, 4]);
}

#[test]
fn made_up_neighbours_neither_displace_a_peer_nor_keep_a_new_one_out() {
    let mut air = Air::new(1, 3, |_, _| {});
    air.link(0, 1, 0.0);
    air.run_ms(300);
    let open = Action::Peering(air.log.iter().find_map(|signal| signal.peering()).unwrap());
    for number in 0..2000 {
        air.inject(1, &action_frame(made_up(number), address(1), &open));
        air.run_ms(1);
    }
    assert!(air.nodes[1].station.counters().dropped_table_full > 1000);
    air.link(1, 2, 0.0);
    air.run_ms(5000);
    assert_eq!(air.peers(1), [0, 2]);
}

#[test]
fn frames_for_made_up_destinations_are_bounded_and_their_requests_paced() {
    let mut air = Air::chain(2, |_, _| {});
    air.flow(0, address(1), 0..1, 50);
    let taken =
        (0..10_000).filter(|&number| air.send(0, Air::msdu(0, made_up(number % 300), 0)).is_ok());
    assert_eq!(taken.count(), 4096);
    air.flow(0, address(1), 1..11, 100);
    assert_eq!(air.received(1), Vec::from_iter(0..11));
    assert!(air.nodes[0].station.counters().requests_originated <= 100);
}

proptest! {
    #![proptest_config(cases(60))]

    /// Its own beacons and Null frames come back damaged, among made-up actions.
    #[test]
    fn a_mesh_that_reserves_and_sleeps_recovers_from_any_frames(
        frames in prop::collection::vec((0..2usize, any_timing_action(), any::<(prop::sample::Index, prop::sample::Index, u8)>()), 1..20),
    ) {
        let mut air = Air::chain(2, |node, config| {
            (config.mda, config.power) = (true, [PowerMode::Active, PowerMode::Light][node]);
        });
        let sent = air.log.clone();
        for (node, action, (which, at, byte)) in frames {
            air.inject(node, &action_frame(address(1 - node), address(node), &action));
            let signal = which.get(&sent);
            let mut bytes = fcs::strip(&signal.psdu).unwrap().to_vec();
            *at.get_mut(&mut bytes) = byte;
            if let Ok(Frame::Management { header, body } | Frame::Data { header, body }) = Frame::parse(&bytes) {
                air.inject(1 - signal.from, &Mpdu { header, body: body.to_vec() });
            }
            air.run_ms(20);
        }
        air.flow(0, address(1), 0..16, 500);
        prop_assert!(air.received(1).ends_with(&[14, 15]), "{:?}", air.told(0));
    }

    #[test]
    fn a_mesh_recovers_from_any_frames(
        frames in prop::collection::vec(
            (0..3usize, any_address(), any_action(), prop::option::of(any::<(prop::sample::Index, u8)>())),
            1..40,
        ),
    ) {
        let mut air = Air::chain(3, |_, _| {});
        air.flow(0, address(2), 0..1, 30);
        for (node, from, action, damage) in frames {
            let mut frame = action_frame(from, address(node), &action);
            if let Some((at, byte)) = damage {
                *at.get_mut(&mut frame.body) = byte;
            }
            air.inject(node, &frame);
            air.run_ms(3);
        }
        air.flow(0, address(2), 1..81, 100);
        prop_assert!(air.received(2).ends_with(&[78, 79, 80]), "{:?}", air.told(0));
    }
}
