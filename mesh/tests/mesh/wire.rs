//! Properties of the parsers.

use proptest::prelude::*;
use softmesh_mac::wire::{Elements, Header};
use softmesh_mac::{MacAddress, Priority, Tu};
use softmesh_mesh::wire::*;
use softmesh_testkit::cases;

use crate::air::address;

/// Mostly the stations of a small mesh, so that a frame has something to act on.
pub(crate) fn any_address() -> impl Strategy<Value = MacAddress> {
    prop_oneof![4 => (0..4usize).prop_map(address), 1 => any::<[u8; 6]>().prop_map(MacAddress)]
}

fn extreme() -> impl Strategy<Value = u32> {
    prop_oneof![any::<u32>(), 0..3u32, u32::MAX - 2..]
}

fn sequence() -> impl Strategy<Value = SequenceNumber> {
    extreme().prop_map(SequenceNumber)
}

prop_compose! {
    fn request()(
        flags: [bool; 3], hop_count: u8, ttl: u8, ids in [sequence(), sequence()],
        originator in any_address(), originator_external in prop::option::of(any_address()),
        lifetime in extreme(), metric in extreme(),
        targets in prop::collection::vec(
            (any::<bool>(), any_address(), prop::option::of(sequence())),
            0..=PathRequest::MAX_TARGETS,
        ),
    ) -> HwmpElement {
        let target = |(target_only, address, sequence)| Target { target_only, address, sequence };
        HwmpElement::Request(PathRequest {
            gate: flags[0], individually_addressed: flags[1], proactive_reply: flags[2],
            hop_count, ttl, discovery_id: ids[0], originator, originator_sequence: ids[1],
            originator_external, lifetime: Tu(lifetime), metric,
            targets: targets.into_iter().map(target).collect(),
        })
    }
}

prop_compose! {
    fn reply()(
        hop_count: u8, ttl: u8, ids in [sequence(), sequence()], target in any_address(),
        originator in any_address(), target_external in prop::option::of(any_address()),
        lifetime in extreme(), metric in extreme(),
    ) -> HwmpElement {
        HwmpElement::Reply(PathReply {
            hop_count, ttl, target, target_sequence: ids[0], target_external,
            lifetime: Tu(lifetime), metric, originator, originator_sequence: ids[1],
        })
    }
}

prop_compose! {
    fn error()(
        ttl: u8,
        entries in prop::collection::vec(
            (any_address(), sequence(), prop::option::of(any_address()), any::<u16>()),
            0..=13,
        ),
    ) -> HwmpElement {
        let entry = |(address, sequence, external, code)| {
            Unreachable { address, sequence, external, reason: Reason(code) }
        };
        HwmpElement::Error(PathError { ttl, destinations: entries.into_iter().map(entry).collect() })
    }
}

prop_compose! {
    fn peering()(which in 0..3, ids: [u16; 3], knows_peer: bool, peerings in 0..64usize) -> Action {
        let mesh_id = "lab".parse().unwrap();
        let advertisement = Advertisement {
            mesh_id,
            configuration: MeshConfiguration::open(peerings, true, true),
            basic_rates: Some(softmesh_mac::RateSet::MANDATORY),
            timing: knows_peer.then(Default::default),
            path_identifiers: None,
        };
        let peer_id = LinkId(ids[1]);
        let kind = match which {
            0 => PeeringKind::Open { advertisement },
            1 => PeeringKind::Confirm { advertisement, peer_id, aid: ids[2] },
            _ => PeeringKind::Close { mesh_id, peer_id: knows_peer.then_some(peer_id), reason: Reason(ids[2]) },
        };
        Action::Peering(PeeringFrame { local_id: LinkId(ids[0]), kind })
    }
}

prop_compose! {
    fn root()(gate: bool, hop_count: u8, ttl: u8, root in any_address(), sequence in sequence(), interval in extreme(), metric in extreme()) -> HwmpElement {
        HwmpElement::Root(RootAnnouncement { gate, hop_count, ttl, root, sequence, interval: Tu(interval), metric })
    }
}

prop_compose! {
    fn gate()(hop_count: u8, ttl: u8, gate in any_address(), sequence in sequence(), interval_s: u16) -> Action {
        Action::GateAnnouncement(GateAnnouncement { hop_count, ttl, gate, sequence, interval_s })
    }
}

prop_compose! {
    fn proxy_information()(
        delete: bool, host in any_address(), sequence in sequence(),
        proxy in prop::option::of(any_address()), lifetime in prop::option::of(extreme()),
    ) -> ProxyInformation {
        ProxyInformation { delete, host, sequence, proxy, lifetime: lifetime.map(Tu) }
    }
}

fn reservation() -> impl Strategy<Value = Reservation> {
    (any::<[u8; 2]>(), 0..1u32 << 24).prop_map(|([duration, periodicity], offset)| Reservation {
        duration,
        periodicity,
        offset,
    })
}

fn mda() -> impl Strategy<Value = MdaAction> {
    let stream = (any_address(), any_address(), any::<u16>(), extreme()).prop_map(
        |(source, destination, bytes, interval_us)| Stream {
            source,
            destination,
            priority: Priority::default(),
            bytes,
            interval_us,
        },
    );
    let report = || prop::collection::vec(reservation(), 0..70);
    let advertisement = (
        any::<[u8; 3]>(),
        any::<bool>(),
        [report(), report(), report()],
    )
        .prop_map(
            |([sequence, access_fraction, limit], accepts, [tx_rx, broadcast, interfering])| {
                MdaAdvertisement {
                    sequence,
                    accepts,
                    access_fraction,
                    limit,
                    tx_rx,
                    broadcast,
                    interfering,
                }
            },
        );
    prop_oneof![
        (0..4u8, reservation(), prop::option::of(stream)).prop_map(|(id, reservation, stream)| {
            MdaAction::SetupRequest {
                id,
                reservation,
                stream,
            }
        }),
        (0..4u8, 0..5u8, prop::option::of(reservation())).prop_map(|(id, code, alternative)| {
            MdaAction::SetupReply {
                id,
                code: ReplyCode(code),
                alternative,
            }
        }),
        Just(MdaAction::AdvertisementRequest),
        advertisement.prop_map(MdaAction::Advertisement),
        (any::<u8>(), prop::option::of(any_address()))
            .prop_map(|(id, owner)| MdaAction::Teardown { id, owner }),
    ]
}

fn timing() -> impl Strategy<Value = BeaconTiming> {
    let entry =
        (any::<u8>(), 0..1u32 << 24, 0..300u32).prop_map(|(id, tbtt, interval)| NeighbourTiming {
            id,
            tbtt,
            interval: Tu(interval),
        });
    prop::collection::vec(entry, 0..=42).prop_map(|entries| BeaconTiming {
        control: 0,
        entries,
    })
}

pub(crate) fn any_congestion() -> impl Strategy<Value = Action> {
    let duration = prop_oneof![Just(0), 0..500u16, any::<u16>()];
    let element =
        (any_address(), prop::array::uniform4(duration)).prop_map(|(destination, durations)| {
            CongestionNotification {
                destination,
                durations,
            }
        });
    prop::collection::vec(element, 1..3).prop_map(Action::Congestion)
}

/// The actions of MDA, beacon collision avoidance and congestion control.
pub(crate) fn any_timing_action() -> impl Strategy<Value = Action> {
    prop_oneof![
        6 => mda().prop_map(Action::Mda),
        1 => any_congestion(),
        1 => Just(Action::BeaconTimingRequest),
        1 => timing().prop_map(Action::BeaconTimingResponse),
        1 => timing().prop_map(Action::TbttAdjustmentRequest),
        1 => any::<u16>().prop_map(|status| Action::TbttAdjustmentResponse { status }),
    ]
}

pub(crate) fn any_action() -> impl Strategy<Value = Action> {
    let elements = prop::collection::vec(prop_oneof![request(), reply(), error(), root()], 1..3);
    let report = |(request, metric)| Action::LinkMetric(LinkMetricReport { request, metric });
    prop_oneof![6 => elements.prop_map(Action::PathSelection), 1 => gate(), 1 => peering(), 1 => any::<(bool, u32)>().prop_map(report)]
}

proptest! {
    #![proptest_config(cases(500))]

    #[test]
    fn actions_survive_the_air(action in prop_oneof![any_action(), any_timing_action()]) {
        prop_assert_eq!(Action::parse(&action.to_bytes()), Ok(Some(action)));
    }

    #[test]
    fn a_proxy_update_survives_the_air_and_is_refused_if_cut(
        id: u8,
        originator in any_address(),
        entries in prop::collection::vec(proxy_information(), 0..=ProxyUpdate::MAX_ENTRIES),
    ) {
        let update = ProxyUpdate { id, originator, entries };
        let bytes = update.to_bytes();
        prop_assert_eq!(ProxyUpdate::parse_all(&bytes), Ok(vec![update]));
        prop_assert!((1..bytes.len()).all(|len| ProxyUpdate::parse_all(&bytes[..len]).is_err()));
    }

    #[test]
    fn a_cut_action_is_never_taken_for_the_whole(action in any_action()) {
        let bytes = action.to_bytes();
        for len in 0..bytes.len() {
            prop_assert_ne!(Action::parse(&bytes[..len]), Ok(Some(action.clone())));
        }
    }

    #[test]
    fn what_is_read_from_a_damaged_action_can_be_sent_on(action in any_action(), at: prop::sample::Index, byte: u8) {
        let mut bytes = action.to_bytes();
        *at.get_mut(&mut bytes) = byte;
        if let Ok(Some(read @ Action::PathSelection(_))) = Action::parse(&bytes) {
            prop_assert_eq!(Action::parse(&read.to_bytes()), Ok(Some(read)));
        }
    }

    #[test]
    fn data_frames_of_any_content_are_read_or_refused(body in prop::collection::vec(any::<u8>(), 0..40)) {
        let header = Header::mesh_data(address(0), address(1), address(2), address(3), Priority::default());
        match MeshData::parse(&header, &body) {
            Ok(data) => prop_assert_eq!(&data.unwrap().to_mpdu().body[1..], &body[1..]),
            Err(_) => prop_assert!(body.len() < 18 || body[0] & 3 != 0),
        }
    }

    #[test]
    fn beacons_of_any_elements_are_read_or_refused(
        elements in prop::collection::vec(
            (prop::sample::select(vec![1u8, 3, 37, 113, 114, 118, 119, 120, 123, 174, 221]), prop::collection::vec(any::<u8>(), 0..36)),
            0..8,
        ),
    ) {
        let bytes: Vec<u8> = elements.iter().flat_map(|(id, body)| [&[*id, body.len() as u8], &body[..]].concat()).collect();
        let is_mesh = elements.iter().any(|(id, _)| *id == 114);
        prop_assert_eq!(Beacon::parse(&Elements::new(&bytes)) == Ok(None), !is_mesh);
    }

    #[test]
    fn a_tim_announces_the_stations_that_it_was_given(aids in prop::collection::vec(1..=2007u16, 0..5), has_group: bool) {
        let body = Tim::body(0, 2, has_group, &aids);
        let tim = Tim::parse(&body).unwrap();
        prop_assert!(tim.has_group() == has_group && (1..=2007).all(|aid| tim.has(aid) == aids.contains(&aid)));
    }

    #[test]
    fn a_mesh_id_from_the_air_displays_as_text(name in prop::collection::vec(any::<u8>(), 0..=32)) {
        prop_assert!(!MeshId::new(&name).unwrap().to_string().contains(char::is_control));
    }

    #[test]
    fn sequence_numbers_compare_across_the_wrap(start in extreme(), lead in 1..i32::MAX as u32) {
        let (old, new) = (SequenceNumber(start), SequenceNumber(start.wrapping_add(lead)));
        prop_assert!(new.is_newer_than(old) && !old.is_newer_than(new) && !old.is_newer_than(old));
    }
}
