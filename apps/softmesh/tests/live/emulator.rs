//! The emulated radios themselves, judged by the samples that `capture` records.

use std::fs;

use serde_json::Value;
use softmesh_phy::Sample;

use crate::bench::Bench;

/// What radio `b` records with these flags.
fn record(bench: &Bench, flags: &str) -> Vec<Sample> {
    let line = format!("capture --channel 6 --seconds 0.005 --iq heard.cf32 {flags}");
    bench.on("b", &line).ends(0);
    let bytes = fs::read(bench.path("heard.cf32")).unwrap();
    let values = Vec::from_iter(bytes.as_chunks().0.iter().map(|&it| f32::from_le_bytes(it)));
    Vec::from_iter((values.as_chunks().0.iter()).map(|&[i, q]| Sample::new(i, q)))
}

/// The power without the DC offset.
fn dbfs(samples: &[Sample]) -> f32 {
    let len = samples.len() as f32;
    let mean = samples.iter().sum::<Sample>() / len;
    10.0 * (samples.iter().map(|it| (it - mean).norm_sqr()).sum::<f32>() / len).log10()
}

#[test]
fn gain_raises_the_noise_until_the_converter_clips() {
    // 16 dB above the model's reference gain, and the most that it has.
    for (model, driver, more, most) in [
        ("usrp", "uhd", "54", "76"),
        ("hackrf", "hackrf", "VGA=36", "LNA=40,VGA=62"),
        ("lime", "lime", "40.5", "61"),
        ("bladerf", "bladerf", "38.5", "60"),
        ("pluto", "plutosdr", "52.5", "73"),
    ] {
        let bench = Bench::new(model, "speed = 0.2\nnoise_dbfs = -30");
        let at = |gain| record(&bench, &format!("--driver {driver} --rx-gain {gain}"));
        let noise_dbfs = dbfs(&at(more));
        assert!((noise_dbfs + 14.0).abs() < 0.3, "{model}: {noise_dbfs}");

        let loud = at(most);
        let clipped = loud.iter().filter(|it| it.re.abs() > 0.99).count();
        assert!(clipped > loud.len() / 3, "{model}: {clipped}");
        assert!(loud.iter().all(|it| it.re.abs() <= 1.01), "{model}");
    }
}

#[test]
fn a_frame_arrives_as_strong_as_both_gains_make_it() {
    let bench = Bench::new("usrp", "speed = 0.2");
    fs::write(bench.path("frame.hex"), "5a".repeat(500)).unwrap();
    for (tx_db, rx_db, power_dbfs, snr_db) in [(0, 38, -15.0, 30.0), (4, 28, -21.0, 33.6)] {
        let radio = "--driver uhd --channel 6";
        let line = format!("capture {radio} --json --all --count 1 --rx-gain {rx_db}");
        let capture = bench.on("b", &line);
        capture.await_message("RX ");
        (bench.on("a", &format!("replay frame.hex {radio} --tx-gain {tx_db}"))).ends(0);
        let frame: Value = capture.ends(0).stdout().parse().unwrap();
        let is_near =
            |key: &str, db: f64, within| (frame[key].as_f64().unwrap() - db).abs() < within;
        assert!(is_near("power_dbfs", power_dbfs, 0.7), "{frame}");
        assert!(is_near("snr_db", snr_db, 2.5), "{frame}");
    }
    let status: Value = (bench
        .start("softmesh air status a")
        .ends(0)
        .stdout()
        .parse())
    .unwrap();
    assert_eq!(status["tx_gain_db"], 4.0);
}

#[test]
fn a_usrp_runs_under_the_installed_soapyuhd_and_libuhd() {
    let bench = Bench::new("usrp", "speed = 0.05");
    let capture = bench.on("b", "capture --driver uhd --channel 1");
    capture.await_message("RX ");
    let maps = fs::read_to_string(format!("/proc/{}/maps", capture.id())).unwrap();
    let mapped = |name| {
        let line = maps.lines().find(|line| line.contains(name)).unwrap();
        std::path::Path::new(&line[line.find('/').unwrap()..])
    };
    let installed = mapped("libuhd.so").with_file_name("SoapySDR/modules0.8/libuhdSupport.so");
    assert!(fs::read(mapped("libuhdSupport.so")).unwrap() == fs::read(installed).unwrap());
}

#[test]
fn a_wrong_key_in_the_air_file_is_named() {
    let bench = Bench::new("usrp", "speed = 0.01");
    for (keys, message) in [
        (
            "model = 'lime', board = 'n210'",
            "is for the model \"usrp\"",
        ),
        ("model = 'usrp', board = 'b100'", "b200"),
        ("model = 'usrp', cut_samples = -1", "cut_samples"),
        ("model = 'usrp', rx_loss = nan", "rx_loss"),
        (
            "model = 'usrp', stall_ms = 11, stall_every_ms = 10",
            "stall_ms",
        ),
        ("model = 'player', stall_ms = 1", "is not for the model"),
    ] {
        let file = format!("radio = [{{ name = 'x', {keys} }}]");
        fs::write(bench.path("wrong.toml"), file).unwrap();
        (bench.start("softmesh air run wrong.toml .").ends(1)).said(message);
    }
}
