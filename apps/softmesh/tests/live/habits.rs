//! `replay` and `capture` on each kind of radio, with the settings that its habits call for.

use serde_json::Value;

use crate::bench::{Bench, eventually};
use crate::commands::{listen, write_frames};

/// Sends frames at the highest rate from `a` to `b`, and returns what the receiver has said.
#[track_caller]
fn carry(bench: &Bench, flags: &str) -> String {
    let frames = write_frames(bench);
    let capture = listen(bench, &format!("--channel 6 {flags}"));
    let replay = format!("replay frames.hex --rate 54 --gap-us 100 --channel 6 {flags}");
    // Where a radio cannot tell when it is done, `replay` waits by the wall clock, which may be
    // too short for a slow air.
    let has_all = || frames.iter().all(|frame| capture.stdout().contains(frame));
    let is_carried = eventually(|| {
        bench.on("a", &replay).ends(0);
        has_all()
    });
    assert!(is_carried, "{flags}: {}", capture.stderr());
    capture.stderr()
}

#[test]
fn every_kind_of_radio_carries_frames_at_the_highest_rate() {
    let x310 = "--driver uhd --args master_clock_rate=184.32e6";
    for (model, keys, flags, rate) in [
        (
            "usrp",
            ", cut_samples = 48",
            "--driver uhd --tune-args OFFSET=12e6",
            "20",
        ),
        ("usrp", ", board = 'n210'", "--driver uhd", "25"),
        ("usrp", ", board = 'x310'", x310, "23.04"),
        ("lime", "", "--driver lime", "19.99999992"),
        (
            "bladerf",
            "",
            "--driver bladerf --radio-sample-rate 30.72M",
            "30.72",
        ),
        ("pluto", "", "--driver plutosdr", "20"),
    ] {
        let said = carry(&Bench::with(model, "speed = 0.1", keys), flags);
        assert!(said.contains(&format!(", {rate} MS/s")), "{said}");
    }
}

#[test]
fn a_hackrfs_amplifier_is_on_only_if_it_is_named_even_behind_soapyremote() {
    let bench = Bench::new("hackrf", "speed = 0.2");
    let was_on = |radio: &str| {
        let status = bench.start(&format!("softmesh air status {radio}")).ends(0);
        status.stdout().parse::<Value>().unwrap()["amplifier_was_on"] == true
    };
    assert!(carry(&bench, "--driver remote").contains("hackrf profile"));
    // The driver would switch it on above 51 dB.
    let capture = "capture --driver remote --channel 6 --seconds 0.02";
    for flags in ["--rx-gain 90", "--profile generic"] {
        bench.on("b", &format!("{capture} {flags}")).ends(0);
    }
    assert!(!was_on("a") && !was_on("b"));
    bench
        .on("b", &format!("{capture} --rx-gain AMP=14"))
        .ends(0);
    assert!(was_on("b"));
}

#[test]
fn stream_arguments_reach_the_driver() {
    let bench = Bench::new("usrp", "speed = 0.05");
    let calibrate = "calibrate --driver uhd --channel 6";
    (bench.on("a", &format!("{calibrate} --rx-stream-args spp=200")))
        .await_message("blocks of 10µs");
    (bench.on(
        "b",
        &format!("{calibrate} --tx-stream-args underflow_policy=none"),
    ))
    .ends(1)
    .said("unknown underflow policy");
}

#[test]
fn capture_says_when_the_gain_is_wrong() {
    let bench = Bench::new("hackrf", "speed = 0.5");
    let at = |gain: &str| {
        let line = format!("capture --driver hackrf --channel 6 --seconds 0.03 --rx-gain {gain}");
        bench.on("b", &line).ends(0).said("noise floor")
    };
    at("90").said("the gain is too high");
    at("0").said("the gain is too low");
    assert!(!at("44").stderr().contains("the gain is"));
}
