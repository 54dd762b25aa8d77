//! The time that signals travel, and channels that overlap, on both media.

use crate::{Air, MEDIA, goodput, observe, run};

fn pair(metres: u32, keys: &str) -> String {
    format!(
        "duration_s = 0.5
         layout = {{ kind = 'line', count = 2, spacing_m = {metres} }}
         propagation = {{ exponent = 1, {keys} }}
         flow = [{{ from = 'n1', to = 'n2', start_s = 0.35 }}]"
    )
}

#[test]
fn an_ack_leaves_as_much_later_as_light_takes() {
    for medium in MEDIA {
        // 600 m are 2 us, and a SIFS is 16 us.
        for (keys, gap_ns) in [
            ("travel_time = true", 18_000),
            ("travel_time = false", 16_000),
        ] {
            let mut air = Air::default();
            let report = observe(medium, &pair(600, keys), &mut air);
            assert!(report.flows[0].delivered > 10 && report.warnings.is_empty());
            for pair in air.0.windows(2).filter(|it| it[1].psdu.len() == 14) {
                assert_eq!((pair[1].start - pair[0].end).as_nanos(), gap_ns, "{medium}");
            }
        }
    }
}

#[test]
fn beyond_half_a_slot_acks_are_late_and_a_warning_says_what_helps() {
    for medium in MEDIA {
        let report = run(medium, &pair(1500, "shadowing_db = 0"));
        let is_explained = |it: &String| it.contains("so far away") && it.contains("10.0 us");
        assert!(report.warnings.iter().any(is_explained), "{report:?}");
        let mesh = "mesh = { timing = 'stretched', host_latency_us = 20 }";
        let report = run(
            medium,
            &format!("{mesh}\n{}", pair(1500, "shadowing_db = 0")),
        );
        assert!(report.flows[0].delivered > 10 && report.warnings.is_empty());
    }
}

#[test]
fn overlapping_channels_share_the_air_and_do_not_peer() {
    for medium in MEDIA {
        let [overlapping, apart] = [3, 6].map(|channel| {
            let scenario = format!(
                "duration_s = 0.6
                 mesh = {{ rate = 24, channel = 1 }}
                 layout = {{ kind = 'line', count = 4, spacing_m = 10 }}
                 node = [{{ name = 'n3', channel = {channel} }}, {{ name = 'n4', channel = {channel} }}]
                 flow = [
                   {{ from = 'n1', to = 'n2', packets_per_s = 'saturate', start_s = 0.35 }},
                   {{ from = 'n3', to = 'n4', packets_per_s = 'saturate', start_s = 0.35 }},
                 ]"
            );
            let report = run(medium, &scenario);
            assert_eq!(report.nodes[1].peers, ["n1"]);
            goodput(&report)
        });
        let share = overlapping / apart;
        assert!((0.4..0.7).contains(&share), "{medium}: {share}");
    }
}
