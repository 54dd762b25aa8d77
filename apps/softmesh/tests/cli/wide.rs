//! Several channels in one recording, and clocks that the standard does not have.

use serde_json::json;

use crate::cases::desk_with;
use crate::desk::{Desk, Run, assert_near, data_frame, floats, pack};

/// Adds up what `encode` makes of each line of flags, and saves it as `a.cf32`.
fn mix(desk: &Desk, shared: &str, lines: &[&str]) {
    let mut sum = Vec::new();
    for line in lines {
        let values = floats(
            &desk
                .run(&format!("encode {line} -o - {shared}"))
                .ok()
                .stdout,
        );
        sum.resize(sum.len().max(values.len()), 0.0);
        sum.iter_mut()
            .zip(values)
            .for_each(|(sum, value)| *sum += value);
    }
    desk.write("a.cf32", pack(&sum, f32::to_le_bytes));
}

/// The lengths of the frames on a channel.
fn lengths_on(run: &Run, channel: f64) -> Vec<f64> {
    let frames = run
        .numbers("channel")
        .into_iter()
        .zip(run.numbers("length"));
    frames.filter(|it| it.0 == channel).map(|it| it.1).collect()
}

#[test]
fn three_channels_come_out_in_order_of_time_and_each_frame_once() {
    let desk = desk_with(&["channels-1-6-11_80M.cs16", "channels-1-6-11_80M.frames"]);
    let text = desk.text("channels-1-6-11_80M.frames");
    let mut expected: Vec<_> = text.lines().collect();
    expected.sort();
    let decode = |flags| {
        desk.run(&format!(
            "decode channels-1-6-11_80M.cs16 --sample-rate 80M --json {flags}"
        ))
    };
    for flags in [
        "--channel 1,6,11",
        "--channel 11,1,6,1 --center-frequency 2437M",
        "--channel all --center-frequency 2437M --all",
        "--channel all --all",
    ] {
        let run = decode(flags).ok().says("9 frames decoded\n");
        let mut psdus = run.psdus();
        psdus.sort();
        assert!(
            psdus == expected && run.numbers("sample").is_sorted(),
            "{flags}"
        );
    }
    decode("--channel 1,6,11").says("3 on channel 1, 3 on channel 6, 3 on channel 11");
    decode("--center-frequency 2437M").says("other channels hold frames: --channel 1,11 ");
    decode("").says("at --offset -25M and 25M");
}

#[test]
fn a_channel_among_several_is_measured_as_it_is_alone() {
    let desk = Desk::new();
    for rate in ["61.44M", "66666667", "100M"] {
        let shared = format!("--sample-rate {rate} --center-frequency 5201.3M");
        mix(
            &desk,
            &shared,
            &[
                "frames.hex --channel 36 --rate 54 --cfo-hz 80k --gap-us 200 --snr-db 28 --dc 0.1",
                "frames.hex --channel 40 --rate 48 --gap-us 30",
                "frames.hex --channel 44 --rate 36 --gap-us 70 --power-dbfs -20",
            ],
        );
        let decode = |flags: &str| {
            desk.run(&format!("decode a.cf32 --json {shared} {flags}"))
                .ok()
        };
        let all = decode("--channel 36,40,44 --threads 1");
        assert!(all.stdout == decode("--channel all --threads 3").stdout);
        for channel in [36, 40, 44] {
            let among = all
                .frames()
                .into_iter()
                .filter(|it| it["channel"] == channel);
            let alone = decode(&format!("--channel {channel}"))
                .has_all_frames()
                .frames();
            assert_eq!(among.clone().count(), 3);
            for (among, alone) in among.zip(alone) {
                for (key, tolerance) in [
                    ("sample", 5.0),
                    ("cfo_hz", 300.0),
                    ("snr_db", 1.0),
                    ("power_dbfs", 0.2),
                ] {
                    assert_near(
                        &[among[key].as_f64().unwrap()],
                        alone[key].as_f64().unwrap(),
                        tolerance,
                    );
                }
            }
        }
    }
}

#[test]
fn a_leak_is_dropped_but_the_same_frames_on_two_channels_are_not() {
    let desk = Desk::new();
    let shared = "--sample-rate 80M --center-frequency 2437M";
    let lines = [("1", -14), ("6", -50), ("11", -20)];
    let lines =
        lines.map(|(channel, db)| format!("frames.hex --channel {channel} --power-dbfs {db}"));
    mix(&desk, shared, &lines.each_ref().map(String::as_str));
    let run = desk.run(&format!(
        "decode a.cf32 --json --all --channel all {shared}"
    ));
    assert_eq!(
        run.ok()
            .says("6 frames decoded\n")
            .numbers("channel")
            .iter()
            .sum::<f64>(),
        36.0
    );
}

#[test]
fn a_rare_short_frame_is_named_beside_a_busy_one() {
    let desk = Desk::new();
    desk.write("busy.hex", vec![data_frame(1000); 40].join("\n"));
    desk.write("rare.hex", data_frame(40));
    let shared = "--sample-rate 60M --center-frequency 5200M";
    let busy = "busy.hex --channel 40 --rate 24 --gap-us 40 --snr-db 30";
    mix(
        &desk,
        shared,
        &[
            busy,
            "rare.hex --channel 44 --rate 24 --gap-us 7530 --power-dbfs -28",
        ],
    );
    desk.run(&format!("decode a.cf32 -q {shared}"))
        .ok()
        .says("hold frames: --channel 44 ");
    let run = desk
        .run(&format!("decode a.cf32 -q --channel 40 {shared}"))
        .ok();
    assert!(!run.stderr.contains("other channels"));
}

#[test]
fn channels_are_followed_while_the_radio_hops_and_through_a_pipe() {
    let desk = Desk::new();
    let parts = ["5M", "-10M", "0"]
        .map(|offset| desk.values(&format!("--sample-rate 40M --offset {offset} --gap-us 2")));
    let len = parts[0].len() / 2;
    let captures = [(0, 2432e6), (len, 2447e6), (2 * len, 5180e6)]
        .map(|(start, hz)| json!({"core:sample_start": start, "core:frequency": hz}));
    let global = json!({"core:datatype": "cf32_le", "core:sample_rate": 40e6});
    desk.write(
        "a.sigmf-meta",
        json!({"global": global, "captures": captures}).to_string(),
    );
    let mut values = parts.concat();
    values[20] = f32::NAN;
    desk.write("a.sigmf-data", pack(&values, f32::to_le_bytes));
    let run = desk
        .run("decode a --json --channel all --annotate a.sigmf-meta")
        .ok();
    assert_eq!(lengths_on(&run, 6.0), [40.0, 300.0, 101.0].repeat(2));
    assert_eq!(lengths_on(&run, 36.0), [40.0, 300.0, 101.0]);
    assert_eq!(
        desk.json("a.sigmf-meta")["annotations"][8]["core:freq_lower_edge"],
        5170e6
    );

    let line = "decode - --json --format cf32 --sample-rate 40M --channel all";
    let run = desk.pipe(desk.read("a.sigmf-data"), line).ok();
    assert_eq!(
        run.numbers("offset_hz"),
        [[5e6; 3], [-10e6; 3], [0.0; 3]].concat()
    );
}

#[test]
fn any_clock_gives_true_times_rates_and_offsets() {
    let desk = Desk::new();
    // The recording's rate and the clock, as the flags give them.
    for (flags, rate_hz, clock_hz) in [
        ("--sample-rate 100k", 100e3, 100e3),
        ("--bandwidth 1.92", 1.92e6, 1.92e6),
        (
            "--sample-rate 2.4M --bandwidth 500k --offset 700k",
            2.4e6,
            500e3,
        ),
        ("--sample-rate 10M", 10e6, 10e6),
        ("--sample-rate 50M --clock 40M", 50e6, 40e6),
    ] {
        let (cfo_hz, mbps) = (clock_hz / 200.0, 24.0 * clock_hz / 20e6);
        desk.run(&format!(
            "encode frames.hex -o a.cf32 --rate {mbps} --gap-us 2000 --cfo-hz {cfo_hz} {flags}"
        ))
        .ok();
        let run = desk
            .decodes(&format!("a.cf32 --pcap a.pcap {flags}"))
            .warns_of_nothing();
        assert_near(&run.numbers("rate_mbps"), mbps, 1e-9);
        assert_near(&run.numbers("cfo_hz"), cfo_hz, cfo_hz / 100.0);
        assert_near(&run.numbers("sample")[..1], 2e-3 * rate_hz, 1.0);
        let pcap = desk.read("a.pcap");
        let word = |at: usize| f64::from(u32::from_le_bytes(pcap[at..at + 4].try_into().unwrap()));
        assert_near(&[word(28) / 1e3, word(48) - 400e6 / clock_hz], 2000.0, 1.0);
    }
    desk.run("encode frames.hex -o a.cf32 --sample-rate 2M --bandwidth 1")
        .ok();
    desk.run("decode a.cf32 --sample-rate 2M")
        .ok()
        .says("with --bandwidth 1,");
}
