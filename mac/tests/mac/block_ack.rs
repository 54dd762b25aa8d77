//! Agreements, bursts and what ends them.

use softmesh_mac::TxOutcome;
use softmesh_mac::wire::{AckPolicy, BlockAckAction, ControlKind, Frame, FrameControl};
use softmesh_test_medium::Ppdu;

use crate::air::{Air, address, config, ms, us};

fn pair() -> Air {
    Air::new(2, config(|it| it.block_ack = Some(true)), 1)
}

fn number(sent: &Ppdu) -> Option<u8> {
    match sent.frame() {
        Frame::Data { body, .. } => Some(body[0]),
        _ => None,
    }
}

fn actions(air: &Air) -> Vec<BlockAckAction> {
    let action = |sent: &Ppdu| match sent.frame() {
        Frame::Management { body, .. } => BlockAckAction::parse(body).ok(),
        _ => None,
    };
    air.log.iter().filter_map(|it| action(it)).collect()
}

#[test]
fn a_burst_follows_the_handshake_and_is_confirmed_at_once() {
    let mut air = pair();
    air.send_all(0..5, 1000);
    air.run(ms(10));
    let [
        BlockAckAction::Request { start, .. },
        BlockAckAction::Response { status: 0, .. },
    ] = actions(&air)[..]
    else {
        panic!("{:?}", actions(&air))
    };
    let [frames @ .., request, response] = &air.log[4..] else {
        panic!()
    };
    assert_eq!(frames.len(), 5);
    for (sent, index) in frames.iter().zip(0..) {
        let header = sent.data_header().unwrap();
        assert_eq!(header.sequence, start + index);
        assert_eq!(header.qos.unwrap().ack_policy(), AckPolicy::Block);
        assert_eq!(sent.end + sent.reserved(), response.end);
    }
    assert!(
        air.log[4..]
            .windows(2)
            .all(|two| two[1].start - two[0].end == us(16))
    );
    let (transmitter, tid) = (address(0), 0);
    assert_eq!(
        request.control(),
        Some(ControlKind::BlockAckRequest {
            transmitter,
            tid,
            start
        })
    );
    assert!(matches!(
        response.control(),
        Some(ControlKind::BlockAck {
            bitmap: 0b11111,
            ..
        })
    ));
}

#[test]
fn only_lost_frames_are_sent_again_and_order_is_kept() {
    let mut air = pair();
    air.loses = Box::new(|sent| {
        let is_first = sent
            .data_header()
            .is_some_and(|it| !it.control.has(FrameControl::RETRY));
        is_first && matches!(number(sent), Some(1 | 4))
    });
    air.send_all(0..6, 1000);
    air.run(ms(10));
    let sent: Vec<_> = air.log.iter().filter_map(|it| number(it)).collect();
    assert_eq!(sent, [0, 1, 2, 3, 4, 5, 1, 4]);
    assert_eq!(air.stations[1].numbers(), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_lost_block_ack_costs_a_request_and_no_data() {
    let mut air = pair();
    let mut first = true;
    air.loses = Box::new(move |sent| {
        matches!(sent.control(), Some(ControlKind::BlockAck { .. })) && std::mem::take(&mut first)
    });
    air.send_all(0..6, 1000);
    air.run(ms(10));
    let counters = air.stations[0].mac.counters();
    assert_eq!(
        (counters.block_ack_timeouts, counters.retransmissions),
        (1, 0)
    );
    assert_eq!(air.stations[0].statuses.len(), 6);
}

#[test]
fn a_frame_that_is_given_up_holds_back_no_other() {
    let mut air = pair();
    air.loses = Box::new(|sent| number(sent) == Some(2));
    air.send_all(0..6, 1000);
    air.run(ms(50));
    assert_eq!(air.stations[1].numbers(), [0, 1, 3, 4, 5]);
    assert_eq!(air.stations[0].statuses[5].outcome, TxOutcome::RetryLimit);
}

#[test]
fn frames_behind_a_gap_are_released_when_their_sender_falls_silent() {
    let mut air = pair();
    air.loses = Box::new(|sent| {
        let is_request = matches!(sent.control(), Some(ControlKind::BlockAckRequest { .. }));
        is_request || number(sent) == Some(2)
    });
    air.send_all(0..5, 1000);
    air.run(ms(1000));
    assert_eq!(air.stations[1].numbers(), [0, 1]);
    air.run(ms(1100));
    assert_eq!(air.stations[1].numbers(), [0, 1, 3, 4]);
}

#[test]
fn traffic_goes_on_when_either_end_restarts() {
    for station in [0, 1] {
        let mut air = pair();
        air.send_all(0..50, 1000);
        air.run(ms(100));
        air.reboot(station);
        air.send_all(50..100, 1000);
        air.run(ms(100));
        assert_eq!(air.stations[1].numbers(), Vec::from_iter(0..100));
        let requests = actions(&air).into_iter();
        assert_eq!(
            requests
                .filter(|it| matches!(it, BlockAckAction::Request { .. }))
                .count(),
            2
        );
    }
}

#[test]
fn a_refusal_leaves_plain_acks_and_ever_rarer_requests() {
    let mut air = pair();
    air.stations[1].mac.forget(air.now, address(0));
    air.saturate(0, 1, 1500);
    air.run(ms(1000));
    assert!(air.goodput_mbps(1) > 28.0);
    assert_eq!(actions(&air).len(), 2 * 5);
    assert!(matches!(
        actions(&air)[1],
        BlockAckAction::Response { status: 37, .. }
    ));
}

#[test]
fn an_idle_agreement_is_deleted() {
    let mut air = pair();
    air.send_all(0..2, 1000);
    air.run(ms(30_000));
    let delete = BlockAckAction::Delete {
        from_originator: true,
        tid: 0,
        reason: 39,
    };
    assert_eq!(actions(&air)[2..], [delete]);
    assert!(
        air.stations
            .iter()
            .all(|it| it.mac.poll_timeout().is_none())
    );
}
