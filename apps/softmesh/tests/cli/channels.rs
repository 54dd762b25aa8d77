//! Sample rates, channel widths, offsets and channel models.

use serde_json::json;

use crate::desk::{Desk, assert_near, data_frame, pack};

#[test]
fn any_rate_is_resampled_and_counted_in_its_own_samples() {
    let desk = Desk::new();
    for mhz in [20.0, 20.000_3, 22.0, 25.0, 30.72, 40.0, 61.44, 200.0] {
        desk.run(&format!(
            "encode frames.hex -o a.sigmf-data --rate 54 --snr-db 30 --sample-rate {mhz}M"
        ))
        .ok();
        let run = desk.decodes("a");
        assert_near(&run.numbers("snr_db"), 30.0, 1.5);
        let annotations = desk.json("a.sigmf-meta")["annotations"].clone();
        assert_near(&run.numbers("sample")[..1], 50.0 * mhz, 1.0);
        for (index, sample) in run.numbers("sample").into_iter().enumerate() {
            assert_near(
                &[sample],
                annotations[index]["core:sample_start"].as_f64().unwrap(),
                1.0,
            );
        }
    }
}

#[test]
fn narrow_channels_have_their_own_rates() {
    let desk = Desk::new();
    for (flags, rate) in [
        ("--bandwidth 10", 27.0),
        ("--bandwidth 5", 2.25),
        ("--bandwidth 10 --sample-rate 25M", 12.0),
    ] {
        desk.run(&format!(
            "encode frames.hex -o a.cf32 --rate {rate} --cfo-hz 20k {flags}"
        ))
        .ok();
        let run = desk.decodes(&format!("a.cf32 {flags}"));
        assert_near(&run.numbers("rate_mbps"), rate, 0.0);
        assert_near(&run.numbers("cfo_hz"), 20e3, 100.0);
    }
}

#[test]
fn a_channel_is_heard_beside_a_neighbour_that_is_ten_times_as_strong() {
    let desk = Desk::new();
    desk.write("other.hex", data_frame(2000));
    let ours =
        desk.values("--sample-rate 50M --offset -10M --rate 12 --power-dbfs -30 --snr-db 30");
    let other = desk
        .run("encode other.hex -o - --sample-rate 50M --offset 10M --gap-us 0 --power-dbfs -20");
    let sum: Vec<f32> = ours
        .iter()
        .zip(crate::desk::floats(&other.stdout))
        .map(|(a, b)| a + b)
        .collect();
    desk.write("a.cf32", pack(&sum, f32::to_le_bytes));
    for place in [
        "--offset -10M",
        "--center-frequency 5190M --channel 36",
        "--center-frequency 1G --frequency 990M",
    ] {
        desk.decodes(&format!("a.cf32 --sample-rate 50M {place}"));
    }
    desk.run("decode a.cf32 --sample-rate 50M --offset 20M")
        .exits(2)
        .says("16.72 MHz is the most");
}

#[test]
fn a_dc_offset_within_a_channel_off_the_centre_is_removed() {
    let desk = Desk::new();
    let place = "--sample-rate 40M --offset 5M";
    desk.run(&format!(
        "encode frames.hex -o a.cf32 --rate 54 --snr-db 30 --dc 0.5,-0.3 {place}"
    ))
    .ok();
    desk.decodes(&format!("a.cf32 {place}"));
}

#[test]
fn a_channel_is_followed_through_captures_with_different_tunings() {
    let desk = Desk::new();
    let parts = ["5M", "-10M", "0"]
        .map(|offset| desk.values(&format!("--sample-rate 40M --offset {offset}")));
    let len = parts[0].len() / 2;
    let captures = [(0, 2432e6), (len, 2447e6), (2 * len, 5180e6)]
        .map(|(start, hz)| json!({"core:sample_start": start, "core:frequency": hz}));
    let global = json!({"core:datatype": "cf32_le", "core:sample_rate": 40e6});
    desk.write(
        "a.sigmf-meta",
        json!({"global": global, "captures": captures}).to_string(),
    );
    desk.write("a.sigmf-data", pack(&parts.concat(), f32::to_le_bytes));
    desk.run("decode a --channel 6")
        .ok()
        .says("6 frames decoded");
    desk.decodes("a --channel 36");
}

#[test]
fn decode_measures_the_channel_that_encode_was_given() {
    let desk = Desk::new();
    desk.write("long.hex", data_frame(3000));
    let channel = "--power-dbfs -40 --snr-db 20 --cfo-hz -120k --clock-offset-ppm 30";
    desk.run(&format!("encode long.hex -o a.cf32 {channel}"))
        .ok();
    let run = desk.run("decode a.cf32 --json --csi").ok();
    assert_near(&run.numbers("power_dbfs"), -40.0, 0.3);
    assert_near(&run.numbers("snr_db"), 20.0, 0.5);
    assert_near(&run.numbers("cfo_hz"), -120e3, 300.0);
    assert_near(&run.numbers("clock_offset_ppm"), 30.0, 3.0);
    let csi: Vec<[f64; 2]> = serde_json::from_value(run.frames()[0]["csi"].clone()).unwrap();
    let gains: Vec<f64> = csi.iter().map(|[re, im]| re.hypot(*im)).collect();
    assert_eq!(gains.len(), 52);
    assert_near(&gains, gains[20], 0.2 * gains[20]);
}

#[test]
fn every_channel_model_acts_and_is_a_function_of_the_seed() {
    let desk = Desk::new();
    let clean = desk.values("");
    for (flags, is_random) in [
        ("--snr-db 25", true),
        ("--delay-spread-ns 50", true),
        ("--doppler-hz 100", true),
        ("--phase-noise-hz 100", true),
        ("--filter-hz 17M", false),
        ("--iq-gain-db -1", false),
        ("--iq-phase-degrees 4", false),
        ("--dc -0.1", false),
        ("--clip 0.3", false),
        ("--bits 6", false),
    ] {
        let values = desk.values(flags);
        assert!(values != clean && values.len() == clean.len(), "{flags}");
        assert!(values == desk.values(flags), "{flags}");
        assert_eq!(
            values != desk.values(&format!("{flags} --seed 2")),
            is_random,
            "{flags}"
        );
        desk.write("a.cf32", pack(&values, f32::to_le_bytes));
        desk.decodes("a.cf32");
    }
}

#[test]
fn one_gap_lies_before_between_and_after_the_frames() {
    let desk = Desk::new();
    let lengths = [40, 300, 101].map(|len| softmesh_phy::Rate::Mbps6.ppdu_samples(len) + 1);
    desk.run("encode frames.hex -o a.cs8 --gap-us 10").ok();
    assert_eq!(
        desk.read("a.cs8").len(),
        2 * (lengths.iter().sum::<usize>() + 4 * 200)
    );
    let starts = [200, 400 + lengths[0], 600 + lengths[0] + lengths[1]];
    assert_eq!(
        desk.decodes("a.cs8").numbers("sample"),
        starts.map(|start| start as f64)
    );
}

#[test]
fn each_kind_of_interference_reaches_the_recording_and_is_overcome() {
    let desk = Desk::new();
    let plain = "--rate 12 --snr-db 25 --gap-us 200";
    for flags in [
        "--spur -3.2M,5 --spur 1M,0",
        "--bluetooth-db -3 --bluetooth-offset-hz -4M",
        "--impulse-db 25 --impulses-per-s 2e4",
        "--gain-step-db -6 --gain-steps-per-s 1e4",
        "--vehicular highway-nlos",
    ] {
        assert!(desk.values(&format!("{plain} {flags}")) != desk.values(plain));
        desk.run(&format!("encode frames.hex -o a.cf32 {plain} {flags}"))
            .ok();
        desk.decodes("a.cf32");
    }
}
