//! `radios`, `capture`, `replay` and `calibrate`.

use std::fs;

use softmesh_mac::wire::fcs;
use softmesh_testkit::{network_namespaces, tshark};

use crate::bench::{Bench, Job, eventually, psdus};

/// Each emulated model, and its driver.
const RADIOS: [(&str, &str); 2] = [("usrp", "uhd"), ("hackrf", "hackrf")];

/// Writes `frames.hex`: more than one of a HackRF's buffers holds at 24 Mb/s.
pub(crate) fn write_frames(bench: &Bench) -> Vec<String> {
    let frame = |number: usize| {
        let mut psdu: Vec<_> = (0..10 + 150 * number)
            .map(|n| (n * 7 + number) as u8)
            .collect();
        fcs::append(&mut psdu);
        hex::encode(psdu)
    };
    let frames: Vec<_> = (0..12).map(frame).collect();
    fs::write(bench.path("frames.hex"), frames.join("\n")).unwrap();
    frames
}

pub(crate) fn listen(bench: &Bench, flags: &str) -> Job {
    let capture = bench.on("b", &format!("capture --json {flags}"));
    capture.await_message("RX ");
    capture
}

#[test]
fn nothing_is_searched_or_sent_without_a_driver() {
    let bench = Bench::new("usrp", "speed = 0.01");
    write_frames(&bench);
    for line in [
        "radios",
        "capture --channel 1",
        "replay frames.hex --channel 1",
        "calibrate --channel 1",
    ] {
        bench.on("a", line).ends(2).said("--driver uhd");
    }
    (bench.on("a", "replay frames.hex --driver uhd").ends(2)).said("--channel");
    (bench.on("a", "capture --driver hackrf --channel 1").ends(1)).said("no radio answers");
}

#[test]
fn a_search_finds_the_one_radio_and_loads_only_its_module() {
    for (model, driver) in RADIOS {
        let bench = Bench::new(model, "speed = 0.05");
        let table = bench.on("a", "radios --search").ends(0).stdout();
        let rows: Vec<Vec<_>> = table
            .lines()
            .map(|it| it.split_whitespace().collect())
            .collect();
        assert_eq!(
            (rows.len(), &rows[1][..2]),
            (2, &[driver, model][..]),
            "{table}"
        );

        let capture = listen(&bench, &format!("--driver {driver} --channel 1"));
        let maps = fs::read_to_string(format!("/proc/{}/maps", capture.id())).unwrap();
        let is_driver = |line: &&str| line.contains("Support.so") || line.contains("libhackrf");
        let own = bench.path("b.driver").canonicalize().unwrap();
        let drivers: Vec<_> = maps.lines().filter(is_driver).collect();
        let is_own = |line: &&str| line.contains(own.to_str().unwrap());
        assert!(!drivers.is_empty() && drivers.iter().all(is_own), "{maps}");
    }
}

#[test]
fn every_replayed_frame_is_captured_and_recorded() {
    // A HackRF runs a 5 MHz channel at 10 MS/s.
    for (model, driver, rate_mhz, width) in [
        ("usrp", "uhd", 20, 20),
        ("hackrf", "hackrf", 20, 20),
        ("hackrf", "hackrf", 10, 5),
    ] {
        let bench = Bench::new(model, &format!("speed = 0.1\nsample_rate_mhz = {rate_mhz}"));
        let frames = write_frames(&bench);
        let radio = format!("--driver {driver} --channel 36 --bandwidth {width}");
        let files = "--iq heard.sigmf-data --format ci16 --pcap heard.pcap";
        let capture = listen(&bench, &format!("{radio} --count 12 {files}"));
        bench
            .on("a", &format!("replay frames.hex --rate 24 {radio}"))
            .ends(0)
            .said("12 frames");
        let capture = capture
            .ends(0)
            .said(&format!("{rate_mhz} MS/s, filter {width} MHz"));
        assert_eq!(psdus(&capture.stdout()), frames, "{model}");

        // The crystals are 20 ppm apart, at 5,180 MHz.
        let last: serde_json::Value = capture.stdout().lines().last().unwrap().parse().unwrap();
        assert!(
            (last["cfo_hz"].as_f64().unwrap() - 103_600.0).abs() < 2000.0,
            "{last}"
        );
        let decode = format!("softmesh decode heard.sigmf-data --json --bandwidth {width}");
        assert_eq!(psdus(&bench.start(&decode).ends(0).stdout()), frames);
        bench
            .start("softmesh encode heard.pcap -o again.cf32")
            .ends(0)
            .said("12 frames");
    }
}

#[test]
fn several_channels_are_captured_and_recorded_in_one_pass() {
    let studio = Bench::new("usrp", "speed = 0.001");
    let frames = write_frames(&studio);
    let mut air = "speed = 0.02\nsample_rate_mhz = 60\n\
        link = [{ between = ['1', 'b'] }, { between = ['6', 'b'] }]\n\
        [[radio]]\nname = 'b'\nmodel = 'usrp'\n"
        .to_owned();
    for (channel, rate) in [(1, 24), (6, 18)] {
        let signal = format!("--channel {channel} --center-frequency 2424.5M --sample-rate 60M");
        let encode = format!("softmesh encode frames.hex -o {channel}.cf32 --rate {rate} {signal}");
        studio.start(&encode).ends(0);
        let file = studio.path(&format!("{channel}.cf32"));
        air += &format!("[[radio]]\nname = '{channel}'\nmodel = 'player'\nfile = {file:?}\n");
    }
    let bench = Bench::of(&air);
    let files = "--iq heard.sigmf-data --pcap heard.pcap";
    let line = format!("capture --driver uhd --json --channel 1,6 --seconds 0.015 {files}");
    let capture = (bench.on("b", &line).ends(0)).said("900000 samples");
    let heard = capture.said(" on channel 6").stdout();
    let rows: Vec<serde_json::Value> = heard.lines().map(|it| it.parse().unwrap()).collect();
    assert!(rows.is_sorted_by_key(|row| row["sample"].as_u64()));
    for (channel, rate) in [(1, 24), (6, 18)] {
        let own: Vec<_> = rows.iter().filter(|it| it["channel"] == channel).collect();
        assert!(own.iter().all(|row| row["rate_mbps"] == rate));
        assert!((frames.iter()).all(|frame| own.iter().any(|row| row["psdu"] == **frame)));
    }
    let decode = bench.start("softmesh decode heard.sigmf-data --json --channel 1,6");
    assert_eq!(decode.ends(0).stdout(), heard);
    let encode = bench.start("softmesh encode heard.pcap -o again.cf32");
    encode.ends(0).said(&format!("{} frames", rows.len()));

    let all = "--channel all --center-frequency 2424.5M --sample-rate 60M --count 5";
    let capture = bench.on("b", &format!("capture --driver uhd --json {all}"));
    assert_eq!(psdus(&capture.ends(0).stdout()).len(), 5);
    for (line, status, message) in [
        ("capture --channel 1,6,11", 1, "61.44 MS/s at most"),
        ("capture --channel 1,6 --sample-rate 25M", 2, "does not fit"),
        ("calibrate --channel 1,6", 2, "only capture"),
    ] {
        (bench.on("b", &format!("{line} --driver uhd")).ends(status)).said(message);
    }
}

#[test]
fn samples_beyond_full_scale_are_clamped_and_do_not_wrap() {
    let bench = Bench::new("hackrf", "speed = 0.2\nnoise_dbfs = -55");
    let frames = write_frames(&bench);
    bench
        .start("softmesh encode frames.hex -o quiet.cf32 --rate 12")
        .ends(0);
    // So loud that a fifth of the values would wrap around.
    let quiet = fs::read(bench.path("quiet.cf32")).unwrap();
    let louder = |&bytes| (f32::from_le_bytes(bytes) * 5.5).to_le_bytes();
    let loud: Vec<_> = quiet.as_chunks().0.iter().flat_map(louder).collect();
    fs::write(bench.path("loud.cf32"), loud).unwrap();
    let capture = listen(&bench, "--driver hackrf --channel 6 --count 12");
    (bench
        .on("a", "replay loud.cf32 --driver hackrf --channel 6")
        .ends(0))
    .said("clamped");
    assert_eq!(psdus(&capture.ends(0).stdout()), frames);
}

#[test]
fn a_setting_that_the_radio_does_not_take_is_an_error() {
    let bench = Bench::new("usrp", "speed = 0.05");
    for (flags, message) in [
        (
            "--frequency 7G",
            // UHD adds what its digital mixer reaches within the filter.
            "frequency is 6010 MHz where 7000 is needed",
        ),
        ("--channel 1 --rx-gain 90", "from 0 to 76 dB"),
        ("--channel 1 --rx-gain LNA=8", "it has [\"PGA\"]"),
        ("--channel 1 --rx-antenna RX9", "no RX antenna \"RX9\""),
    ] {
        bench
            .on("a", &format!("capture --driver uhd {flags}"))
            .ends(1)
            .said(message);
    }
    let flags = "--channel 1 --rx-gain 40.3 --seconds 0.001 --iq short.cs16";
    bench
        .on("a", &format!("capture --driver uhd {flags}"))
        .ends(0)
        .said("gain PGA=40,");
    assert_eq!(
        fs::metadata(bench.path("short.cs16")).unwrap().len(),
        4 * 20_000
    );
}

#[test]
fn an_overflow_is_survived_and_unplugging_ends_in_order() {
    for (model, driver) in RADIOS {
        let bench = Bench::new(model, "speed = 0.1");
        let frames = write_frames(&bench);
        let radio = format!("--driver {driver} --channel 11");
        let capture = listen(&bench, &format!("{radio} --pcap heard.pcap"));
        assert!(eventually(|| {
            bench.inject("b", "overflow");
            std::thread::sleep(std::time::Duration::from_millis(400));
            capture.stderr().contains("overflows")
        }));
        // The radio may still be losing what it was told to.
        assert!(eventually(|| {
            bench
                .on("a", &format!("replay frames.hex --rate 24 {radio}"))
                .ends(0);
            frames.iter().all(|frame| capture.stdout().contains(frame))
        }));
        bench.inject("b", "unplug");
        capture.ends(1).said("was it unplugged?").said("timeouts");
        bench
            .start("softmesh encode heard.pcap -o again.cf32")
            .ends(0);

        let brief = format!("capture {radio} --seconds 0.001");
        bench.on("b", &brief).ends(1).said("no radio answers");
        bench.inject("b", "plug");
        bench.on("b", &brief).ends(0);
    }
}

#[test]
fn calibration_finds_the_latency_that_the_radio_was_given() {
    let latency_us = |model, driver, timing: &str| {
        let bench = Bench::new(model, "speed = 0.5");
        let advice = bench
            .on("a", &format!("calibrate --driver {driver} --channel 1"))
            .ends(0)
            .stdout();
        assert!(advice.contains(timing), "{advice}");
        let config = format!("{advice}\n[radio]\ndriver = '{driver}'");
        fs::write(bench.path("node.toml"), config).unwrap();
        bench.start("softmesh node node.toml --check").ends(0);
        let value = advice
            .lines()
            .find_map(|line| line.strip_prefix("host_latency_us = "));
        value.unwrap().parse::<u32>().unwrap()
    };
    // No host can beat a packet of 102 us and 50 us each way, or a buffer of 6,554 us.
    assert!(latency_us("usrp", "uhd", "scheduled") > 202);
    assert!(latency_us("hackrf", "hackrf", "no-ack") >= 6554);
}

#[test]
fn tshark_captures_from_a_radio_with_the_channel_and_gain_of_its_dialog() {
    let (Some(_), Some(())) = (tshark(), network_namespaces()) else {
        return;
    };
    let bench = Bench::new("usrp", "speed = 0.05");
    write_frames(&bench);
    let home = format!("env -u XDG_CONFIG_HOME HOME={}", bench.path("").display());
    let softmesh = env!("CARGO_BIN_EXE_softmesh");
    (bench.start(&format!("{home} {softmesh} wireshark install"))).ends(0);
    let settings = ["driver:uhd", "channel:36", "rxgain:35"];
    let settings = settings.map(|it| format!("-o extcap.softmesh_radio.{it}"));
    // In a network of its own, since Wireshark's other interfaces probe for their servers.
    let tshark = bench.start(&format!(
        "softmesh air exec b {home} unshare --net tshark -i softmesh-radio {} -c 5 \
         -T fields -e radiotap.channel.freq",
        settings.join(" ")
    ));
    let is_set = eventually(|| {
        let status = bench.start("softmesh air status b").ends(0).stdout();
        status.parse::<serde_json::Value>().unwrap()["rx_gain_db"] == 35.0
    });
    assert!(is_set, "{}", tshark.stderr());
    let _sender = bench.on(
        "a",
        "replay frames.hex --driver uhd --channel 36 --rate 24 --repeat 100000",
    );
    let tshark = tshark.ends(0);
    assert_eq!(tshark.stdout(), "5180\n".repeat(5));
    assert!(!tshark.stderr().contains("rror"), "{}", tshark.stderr());
}
