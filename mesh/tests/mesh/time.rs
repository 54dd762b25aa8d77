//! Power modes, pauses and switches, as a station's user and other makes of station bring them about.

use std::time::Duration;

use proptest::prelude::*;
use softmesh_mac::{Instant, MacAddress};
use softmesh_mesh::PowerMode;
use softmesh_mesh::wire::{Action, ChannelSwitch, CongestionNotification, Reason};
use softmesh_testkit::cases;

use crate::air::{Air, action_frame, address};
use crate::wire::any_congestion;

const MODES: [PowerMode; 3] = [PowerMode::Active, PowerMode::Light, PowerMode::Deep];

/// Lets node 1 tell node 0 `action`, and gives the time from then to 0's next data frame.
fn wait_after(air: &mut Air, action: &Action) -> Duration {
    air.flow(0, address(1), 0..1, 50);
    let told = air.now;
    air.inject(0, &action_frame(address(1), address(0), action));
    air.flow(0, address(1), 1..2, 600);
    let mut data = air.log.iter().filter(|it| it.data().is_some());
    data.find(|it| it.start >= told)
        .map_or(Instant::MAX, |it| it.start)
        - told
}

#[test]
fn a_notification_pauses_its_category_and_destination_for_as_long_as_it_says() {
    for (is_on, destination, durations, expected_ms) in [
        (true, address(1), [0, 400, 0, 0], 40),
        (true, MacAddress::BROADCAST, [0, 400, 0, 0], 40),
        (true, address(1), [0, u16::MAX, 0, 0], 272),
        (true, address(1), [400, 0, 400, 400], 0),
        (true, address(5), [400; 4], 0),
        (false, address(1), [400; 4], 0),
    ] {
        let mut air = Air::chain(2, |_, config| {
            config.congestion_control = is_on;
            config
                .extensions
                .set(softmesh_mesh::Extension::BackPressure, false);
        });
        let action = Action::Congestion(vec![CongestionNotification {
            destination,
            durations,
        }]);
        let wait_ms = wait_after(&mut air, &action).as_millis();
        assert!(wait_ms.abs_diff(expected_ms) <= 1, "{action:?}: {wait_ms}");
    }
}

/// The announcement has the published fields only, as that of Linux has.
#[test]
fn a_switch_that_restricts_transmission_holds_data_until_it_is_made() {
    for (flags, expected_ms) in [(0, 0), (ChannelSwitch::RESTRICTS, 307)] {
        let mut air = Air::chain(2, |_, _| {});
        let action = Action::ChannelSwitch(ChannelSwitch {
            mode: flags,
            channel: 44,
            count: 3,
            ttl: 5,
            flags,
            reason: Reason::CHANNEL_SWITCH,
            precedence: 1,
            origin: None,
        });
        let wait_ms = wait_after(&mut air, &action).as_millis();
        assert!(wait_ms.abs_diff(expected_ms) <= 1, "{wait_ms}");
        assert_eq!(air.nodes[0].station.channel().number(), 44);
    }
}

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn peers_follow_any_changes_of_power_mode_and_lose_no_frame(
        changes in prop::collection::vec((0..2usize, 0..3usize, 0..300u64), 1..8),
    ) {
        let mut air = Air::chain(2, |_, _| {});
        for (number, &(node, mode, gap_ms)) in (0..).zip(&changes) {
            air.nodes[node].station.set_power_mode(air.now, MODES[mode]).unwrap();
            air.collect(node);
            air.flow(1 - node, address(node), number..number + 1, gap_ms);
        }
        air.run_ms(2000);
        for (node, other) in [(0, 1), (1, 0)] {
            let believed = air.nodes[other].station.power_mode_of(address(node));
            prop_assert_eq!(believed, air.nodes[node].station.config().power);
        }
        prop_assert_eq!(air.received(0).len() + air.received(1).len(), changes.len());
    }

    #[test]
    fn any_notifications_only_delay_frames(
        steps in prop::collection::vec((0..2usize, any_congestion(), 0..20u64), 1..20),
    ) {
        let mut air = Air::chain(3, |_, config| config.congestion_control = true);
        air.flow(0, address(2), 0..1, 100);
        let mut sent = 1;
        for (node, action, gap_ms) in steps {
            air.flow(0, address(2), sent..sent + 3, 0);
            sent += 3;
            air.inject(node, &action_frame(address(node + 1), address(node), &action));
            air.run_ms(gap_ms);
        }
        air.run_ms(1000);
        prop_assert_eq!(air.received(2), Vec::from_iter(0..sent));
    }
}
