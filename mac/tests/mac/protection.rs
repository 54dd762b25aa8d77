//! RTS/CTS and fragmentation.

use softmesh_mac::AccessCategory::BestEffort;
use softmesh_mac::wire::{ControlKind, FrameControl};
use softmesh_mac::{Access, MacAddress, TxOutcome};
use softmesh_phy::Channel;

use crate::air::{Air, config, data, ms, us};

#[test]
fn every_frame_of_a_protected_exchange_reserves_the_medium_to_its_end() {
    for channel in [36, 1] {
        let config = config(|it| {
            it.rts_threshold = 500;
            it.channel = Channel::new(channel).unwrap();
        });
        let mut air = Air::new(2, config, 1);
        air.send_all(0..1, 1000);
        air.run(ms(2));
        let [rts, cts, _, ack] = &air.log[..] else {
            panic!("{} frames", air.log.len())
        };
        assert!(matches!(rts.control(), Some(ControlKind::Rts { .. })));
        assert_eq!(cts.control(), Some(ControlKind::Cts));
        assert!(
            air.log
                .windows(2)
                .all(|two| two[1].start - two[0].end == us(16))
        );
        assert!(air.log.iter().all(|it| it.end + it.reserved() == ack.end));
        assert_eq!(air.stations[0].statuses[0].attempts, 1);
    }
}

#[test]
fn an_rts_has_the_short_retry_limit_and_its_frame_the_long_one() {
    for (loses_data_only, attempts) in [(false, 7), (true, 4)] {
        let mut air = Air::new(2, config(|it| it.rts_threshold = 500), 1);
        air.loses = Box::new(move |sent| !loses_data_only || sent.data_header().is_some());
        air.send_all(0..1, 1000);
        air.run(ms(100));
        let status = &air.stations[0].statuses[0];
        assert_eq!(
            (status.outcome, status.attempts),
            (TxOutcome::RetryLimit, attempts)
        );
        let requests = air
            .log
            .iter()
            .filter(|it| it.from == 0 && it.data_header().is_none());
        assert_eq!(requests.count(), usize::from(attempts));
    }
}

#[test]
fn an_rts_that_nothing_follows_releases_the_medium() {
    let config = config(|it| {
        (it.access, it.rts_threshold, it.short_retry_limit) = (Access::Dcf, 500, 1);
    });
    let mut air = Air::new(3, config, 1);
    air.medium.cut(0, 1);
    air.run(ms(1));
    air.send_all(0..1, 2000);
    air.run(us(10));
    air.send(2, data(2, 1, BestEffort, 0, 100));
    air.run(ms(2));
    assert!(air.log[0].reserved() > us(400));
    // Two SIFS, a CTS and two slots; then a DIFS and a backoff.
    let lapse = us(2 * 16 + 28 + 2 * 9 + 34);
    assert!((lapse..=lapse + us(135)).contains(&(air.log[1].start - air.log[0].end)));
}

#[test]
fn fragments_go_in_one_burst_and_arrive_as_one_frame() {
    let mut air = Air::new(2, config(|it| it.fragmentation_threshold = 501), 1);
    air.send_all(0..1, 1500);
    air.run(ms(5));
    let lengths: Vec<_> = air.log.iter().map(|it| it.psdu.len()).collect();
    assert_eq!(lengths, [500, 14, 500, 14, 500, 14, 144, 14]);
    assert!(
        air.log
            .windows(2)
            .all(|two| two[1].start - two[0].end == us(16))
    );
    for (index, sent) in air.log.iter().enumerate() {
        let next_ack = &air.log[(index / 2 * 2 + 3).min(7)];
        assert_eq!(sent.end + sent.reserved(), next_ack.end);
        if let Some(header) = sent.data_header() {
            assert_eq!(usize::from(header.fragment), index / 2);
            assert_eq!(header.control.has(FrameControl::MORE_FRAGMENTS), index < 6);
            assert!(!header.control.has(FrameControl::RETRY));
        }
    }
    assert_eq!(
        air.stations[1].received[0].body,
        data(0, 1, BestEffort, 0, 1500).body
    );
}

#[test]
fn the_longest_frame_fits_in_sixteen_fragments_and_a_group_frame_is_never_cut() {
    let mut air = Air::new(2, config(|it| it.fragmentation_threshold = 256), 1);
    let mut frame = data(0, 1, BestEffort, 0, 4059);
    air.send(0, frame.clone());
    frame.header.receiver = MacAddress::BROADCAST;
    air.send(0, frame.clone());
    air.run(ms(20));
    assert_eq!(air.log.len(), 2 * 16 + 1);
    let bodies: Vec<_> = air.stations[1].received.iter().map(|it| &it.body).collect();
    assert_eq!(bodies, [&frame.body; 2]);
}
