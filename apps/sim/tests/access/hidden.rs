//! Two senders that cannot hear each other.

use crate::{Setup, assert_links_and_paths_held, count, goodput_mbps};

#[test]
fn rts_and_cts_rescue_hidden_senders_on_both_media() {
    for (medium, duration_s) in [("'frame'", 5.0), ("'iq'", 0.9)] {
        let [bare, protected] = [2347, 500].map(|threshold| {
            let setup = Setup::chain(
                3,
                duration_s,
                format!("adaptive_rts = false, rate = 18, rts_threshold = {threshold}"),
            );
            let setup = setup.saturate(1, 2, 1500, 0.3).saturate(3, 2, 1500, 0.3);
            setup.with("medium", medium).run()
        });
        let (without, with) = (goodput_mbps(&bare), goodput_mbps(&protected));
        assert!(
            with > 1.5 * without && with > 11.0,
            "{medium}: {without}, then {with}"
        );
        assert!(count(&protected, "retransmissions") * 5 < count(&bare, "retransmissions"));
        assert_links_and_paths_held(&bare);
        assert_links_and_paths_held(&protected);
    }
}

#[test]
fn losses_switch_rts_and_cts_on() {
    for rate in [6, 18] {
        let [bare, adaptive, always] = [
            "adaptive_rts = false",
            "adaptive_rts = true",
            "rts_threshold = 0",
        ]
        .map(|key| {
            let setup = Setup::chain(3, 4.0, format!("rate = {rate}, {key}"));
            goodput_mbps(
                &setup
                    .saturate(1, 2, 1500, 0.3)
                    .saturate(3, 2, 1500, 0.3)
                    .run(),
            )
        });
        assert!(
            adaptive > 1.3 * bare && adaptive > 0.8 * always,
            "{rate}: {bare}, {adaptive}, {always}"
        );
    }
}
