//! Categories, TXOPs and the bounds on queues.

use softmesh_mac::AccessCategory::{self, Background, BestEffort, Video, Voice};
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{Access, EnqueueError, Timing, TxOutcome};

use crate::air::{Air, address, config, data, ms, us};

#[test]
fn each_category_has_its_aifs_window_and_txop() {
    for (category, aifs_us, window, txop_us) in [
        (Background, 79, 15, 0),
        (BestEffort, 43, 15, 0),
        (Video, 34, 7, 3008),
        (Voice, 34, 3, 1504),
    ] {
        let mut air = Air::new(2, config(|_| {}), 1);
        air.stations[0].saturates.push((1, category, 1000));
        air.run(ms(300));
        let txops: Vec<_> = air.log.chunk_by(|a, b| b.start - a.end == us(16)).collect();
        let gaps = txops
            .windows(2)
            .map(|two| two[1][0].start - two[0].last().unwrap().end);
        assert_eq!(gaps.clone().min(), Some(us(aifs_us)), "{category}");
        assert_eq!(gaps.max(), Some(us(aifs_us + 9 * window)), "{category}");
        // An exchange takes 176 + 16 + 28 us, and as many as fit go into a TXOP.
        let exchanges = ((txop_us + 16) / 236).max(1);
        assert_eq!(txops[1].len(), 2 * exchanges, "{category}");
    }
}

#[test]
fn categories_of_one_station_collide_inside_it_and_never_on_the_air() {
    let mut air = Air::new(2, config(|_| {}), 1);
    air.stations[0].saturates = AccessCategory::ALL
        .map(|category| (1, category, 1000))
        .into();
    air.run(ms(1000));
    let counters = air.stations[0].mac.counters();
    assert!(counters.internal_collisions > 10);
    assert_eq!(counters.retransmissions, 0);
    let received = &air.stations[1].received;
    let share = |category| {
        let frames = received.iter();
        frames
            .filter(|it| it.header.priority().category() == category)
            .count()
    };
    assert!(share(Voice).min(share(Video)) > 10 * share(BestEffort));
    assert!(share(BestEffort) >= share(Background));
}

#[test]
fn a_frame_that_needs_no_answer_narrows_the_window_again() {
    let mut air = Air::new(2, config(|it| it.timing = Timing::NoAck), 1);
    air.stations[0].mac.start_beacons(air.now);
    air.saturate(0, 1, 1500);
    air.run(ms(10_000));
    assert!(air.stations[0].mac.counters().internal_collisions > 0);
    // 252 us of frame, an AIFS of 43 us and 7.5 slots give 33.1 Mb/s.
    assert!(air.goodput_mbps(1) > 32.5, "{}", air.goodput_mbps(1));
}

#[test]
fn management_frames_pass_full_data_queues() {
    for access in [Access::Edca, Access::Dcf] {
        let mut air = Air::new(2, config(|it| it.access = access), 1);
        for category in AccessCategory::ALL {
            (0..256).for_each(|number| air.send(0, data(0, 1, category, number, 1500)));
            let refused = air.stations[0]
                .mac
                .enqueue(air.now, data(0, 1, category, 0, 1500));
            assert_eq!(refused, Err(EnqueueError::QueueFull));
        }
        assert_eq!(air.stations[0].mac.counters().queue_drops, 4);
        air.run(ms(10));
        let header = Header::management(ManagementSubtype::Action, address(1), address(0));
        air.send(
            0,
            Mpdu {
                header,
                body: vec![13, 1],
            },
        );
        air.run(ms(4));
        assert!(
            air.stations[1]
                .received
                .iter()
                .any(|it| it.header.is_management())
        );
    }
}

#[test]
fn a_category_is_bounded_however_many_receivers_it_has() {
    let mut air = Air::new(1, config(|it| it.queue_limit = Some(10)), 1);
    let mac = &mut air.stations[0].mac;
    let taken = (1..100).filter(|to| mac.enqueue(air.now, data(0, *to, Video, 0, 8)).is_ok());
    assert_eq!(taken.count(), 40);
    let huge = data(0, 1, Voice, 0, 4060);
    assert_eq!(mac.enqueue(air.now, huge), Err(EnqueueError::TooLong));
}

#[test]
fn frames_that_wait_too_long_are_given_up() {
    let mut air = Air::new(2, config(|it| it.frame_lifetime = Some(ms(10))), 1);
    air.send_all(0..100, 1500);
    air.run(ms(50));
    assert!(air.log.iter().all(|sent| sent.start.as_micros() < 10_300));
    let expired = air.stations[0]
        .statuses
        .iter()
        .filter(|it| it.outcome == TxOutcome::Expired);
    assert_eq!(expired.count() + air.stations[1].received.len(), 100);
    assert!((20..30).contains(&air.stations[1].received.len()));
}
