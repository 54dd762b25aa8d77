//! Fair queueing, and the pauses that a receiver asks for.

use softmesh_mac::AccessCategory::BestEffort;
use softmesh_mac::wire::Mpdu;
use softmesh_mac::{MacAddress, MacExtensions};

use crate::air::{Air, address, config, data, ms, number};

fn pair(is_fair: bool) -> Air {
    let mut air = Air::new(2, config(|_| {}), 1);
    let mut extensions = MacExtensions::default();
    extensions.fair_queueing = is_fair;
    air.stations[0].mac.set_extensions(extensions);
    air
}

/// A frame from station 0 to station 1, on its way from `source` to `destination`.
fn relayed(source: usize, destination: usize, number: u32, len: usize) -> Mpdu {
    let mut frame = data(0, 1, BestEffort, number, len);
    frame.header.address3 = address(destination);
    frame.header.address4 = Some(address(source));
    frame
}

#[test]
fn mesh_sources_get_equal_bytes_whatever_their_frames_and_conversations() {
    let mut air = pair(true);
    (0..60).for_each(|number| air.send(0, relayed(5, 10 + number as usize % 6, number, 1500)));
    (0..180).for_each(|number| air.send(0, relayed(6, 10, number, 500)));
    air.run(ms(50));
    let bytes = |source| {
        let frames = air.stations[1].received.iter();
        let own = frames.filter(|it| it.header.address4 == Some(address(source)));
        own.map(Mpdu::psdu_len).sum::<usize>()
    };
    // Each of the six conversations may be a frame ahead.
    assert!(
        bytes(6) > 50_000 && bytes(5).abs_diff(bytes(6)) < 7 * 1540,
        "{} and {}",
        bytes(5),
        bytes(6)
    );
}

#[test]
fn a_full_queue_makes_room_for_another_source() {
    let mut air = pair(true);
    (0..256).for_each(|number| air.send(0, relayed(5, 1, number, 100)));
    assert!(
        (air.stations[0].mac)
            .enqueue(air.now, relayed(5, 1, 256, 100))
            .is_err()
    );
    air.send(0, relayed(6, 1, 999, 100));
    air.run(ms(5));
    assert!(air.stations[1].numbers().contains(&999));
    assert_eq!(air.stations[0].mac.counters().queue_drops, 2);
}

#[test]
fn a_pause_holds_back_one_destination_until_it_ends_or_is_lifted() {
    for is_fair in [false, true] {
        let mut air = pair(is_fair);
        let pause = |air: &mut Air, destination, millis| {
            let (now, mac) = (air.now, &mut air.stations[0].mac);
            assert!(mac.pause(now, address(1), destination, BestEffort, now + ms(millis)));
        };
        let after = |air: &mut Air, millis| {
            air.run(ms(millis));
            let received = std::mem::take(&mut air.stations[1].received);
            Vec::from_iter(received.iter().map(number))
        };
        pause(&mut air, address(7), 20);
        (0..4).for_each(|number| air.send(0, relayed(0, 7 + number as usize % 2, number, 100)));
        assert_eq!(after(&mut air, 19), [1, 3]);
        assert_eq!(after(&mut air, 3), [0, 2]);
        pause(&mut air, MacAddress::BROADCAST, 1000);
        air.send(0, relayed(0, 9, 4, 100));
        assert_eq!(after(&mut air, 50), [0; 0]);
        pause(&mut air, MacAddress::BROADCAST, 0);
        assert_eq!(after(&mut air, 2), [4]);
    }
}
