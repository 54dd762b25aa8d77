//! The three timings under host latency.

use softmesh_mac::wire::AckPolicy;
use softmesh_mac::{Timing, TxOutcome};

use crate::air::{Air, config, ms, us};

fn stations(count: usize, timing: Timing, latency_us: u64) -> Air {
    let config = config(|it| (it.timing, it.host_latency) = (timing, us(latency_us)));
    Air::new(count, config, 1)
}

#[test]
fn standard_timing_bears_a_latency_of_a_sifs_and_a_slot_and_no_more() {
    for (latency_us, outcome) in [(24, TxOutcome::Acknowledged), (26, TxOutcome::RetryLimit)] {
        let mut air = stations(2, Timing::Standard, latency_us);
        air.send_all(0..1, 1000);
        air.run(ms(100));
        assert_eq!(air.stations[0].statuses[0].outcome, outcome);
        assert_eq!(air.stations[1].numbers(), [0]);
    }
}

#[test]
fn stretched_answers_come_one_latency_later_and_none_is_missed() {
    for latency_us in [0, 10, 1000, 50_000, 1_000_000] {
        let mut air = stations(2, Timing::Stretched, latency_us);
        air.send_all(0..200, 1000);
        air.run(ms(200) + us(100 * latency_us));
        assert_eq!(air.stations[1].numbers(), Vec::from_iter(0..200));
        assert_eq!(air.stations[0].mac.counters().retransmissions, 0);
        for two in air
            .log
            .windows(2)
            .filter(|two| two[1].from == 1 && two[1].control().is_some())
        {
            assert_eq!(two[1].start - two[0].end, us(16 + latency_us));
            assert_eq!(two[0].reserved(), (two[1].end - two[0].end).min(us(32_767)));
        }
    }
}

#[test]
fn a_cts_silences_a_hidden_station_for_longer_than_its_duration_field_can_say() {
    let config = config(|it| {
        (it.timing, it.host_latency, it.rts_threshold) = (Timing::Stretched, ms(50), 500);
    });
    let mut air = Air::new(3, config, 1);
    air.medium.cut(0, 2);
    air.saturate(0, 1, 1500);
    air.saturate(2, 1, 1500);
    air.run(ms(100_000));
    for sender in [0, 2] {
        let counters = air.stations[sender].mac.counters();
        assert!(counters.acknowledged > 1000, "{counters:?}");
        assert!(
            counters.retransmissions < counters.acknowledged / 10,
            "{counters:?}"
        );
    }
}

#[test]
fn no_ack_sends_once_and_does_not_wait_for_the_host() {
    let mut air = stations(2, Timing::NoAck, 100_000);
    air.saturate(0, 1, 1500);
    air.run(ms(1000));
    for sent in &air.log {
        assert_eq!(
            sent.data_header().unwrap().qos.unwrap().ack_policy(),
            AckPolicy::NoAck
        );
        assert_eq!(sent.reserved(), us(0));
    }
    assert!(
        air.stations[0]
            .statuses
            .iter()
            .all(|it| it.outcome == TxOutcome::Sent)
    );
    assert!(air.goodput_mbps(1) > 28.0, "{}", air.goodput_mbps(1));
}

#[test]
fn no_ack_stations_whose_frames_come_together_are_mostly_heard() {
    let mut air = stations(2, Timing::NoAck, 1000);
    for number in 0..500 {
        air.run(ms(20));
        air.send_all(number..number + 1, 1000);
        air.send(1, crate::air::data(1, 0, Default::default(), number, 1000));
    }
    assert!(air.stations.iter().all(|it| it.received.len() > 475));
}
