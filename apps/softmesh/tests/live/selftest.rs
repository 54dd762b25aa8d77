//! `selftest` on radios that have their vendors' habits, with each mend on and off.

use std::fs;

use serde_json::Value;

use crate::bench::Bench;

const TWO_HACKRFS: &str = "--args serial=000000000000000000000000000000e1 --tx-args serial=000000000000000000000000000000e2";

/// The report of a test whose faults must include `fault`, or be none.
#[track_caller]
fn selftest(bench: &Bench, flags: &str, fault: Option<&str>) -> Value {
    let second = if flags.contains("--tx-args") {
        "--with b"
    } else {
        ""
    };
    let line = format!("softmesh air exec {second} a softmesh selftest --channel 6 --json {flags}");
    let report: Value = bench
        .start(&line)
        .ends(fault.is_some().into())
        .stdout()
        .parse()
        .unwrap();
    let findings = report["findings"].as_array().unwrap();
    let named = findings
        .iter()
        .find(|it| it["is_fault"] == true && it["name"].as_str() == fault);
    assert_eq!(named.is_some(), fault.is_some(), "{report}");
    if let Some((finding, (_, mend))) = named.zip(flags.split_once("--without ")) {
        assert!(
            finding["remedy"].as_str().unwrap().contains(mend),
            "{finding}"
        );
    }
    report
}

fn number(report: &Value, name: &str) -> f64 {
    report[name]
        .as_f64()
        .unwrap_or_else(|| panic!("no {name} in {report}"))
}

#[test]
fn it_finds_the_gains_and_its_configuration_loads() {
    // At the gains that softmesh starts with, the noise is 15 dB too loud and frames 20 dB too weak.
    let keys = ", cut_samples = 48, rx_gain_db = 23, tx_gain_db = 20, delay_samples = 60";
    let bench = Bench::with("usrp", "", keys);
    let report = selftest(&bench, "--driver uhd", None);
    assert!(
        (20.0..=28.0).contains(&number(&report, "rx_gain_db")),
        "{report}"
    );
    assert!(
        (17.0..=24.0).contains(&number(&report, "tx_gain_db")),
        "{report}"
    );
    assert_eq!(number(&report, "delay_us"), 3.0);
    let cells = report["frames"].as_array().unwrap();
    assert!(
        cells.len() == 32 && cells.iter().all(|it| it["delivered"] == it["sent"]),
        "{report}"
    );
    fs::write(
        bench.path("node.toml"),
        report["configuration"].as_str().unwrap(),
    )
    .unwrap();
    bench.start("softmesh node node.toml --check").ends(0);
}

#[test]
fn it_names_the_habits_of_usrps() {
    let x310 = "--args master_clock_rate=184.32e6 --without sample-rate";
    for (keys, flags, fault) in [
        (", cut_samples = 32", "--without padding", "cut-bursts"),
        ("", "--without joining", "close-bursts"),
        ("", "--without late-bursts", "late-bursts-sent"),
        (", board = 'n210'", "--without sample-rate", "droop"),
        (", board = 'x310'", x310, "sample-rate"),
        ("", "--clock-source external", "reference-unlocked"),
    ] {
        let bench = Bench::with("usrp", "", keys);
        selftest(&bench, &format!("--driver uhd {flags}"), Some(fault));
    }
}

#[test]
fn it_names_the_habits_of_other_radios() {
    for (model, flags, fault) in [
        ("lime", "--without stamps", "rate-read-back"),
        ("lime", "--without idle-underflows", "idle-underflows"),
        ("bladerf", "--without joining", "close-bursts"),
        ("bladerf", "--without late-bursts", "late-bursts-unreported"),
        ("pluto", "--without short-blocks", "long-blocks"),
        ("airspy", "", "sample-rate"),
        ("hackrf", "", "half-duplex"),
    ] {
        selftest(
            &Bench::new(model, ""),
            &format!("--driver {model} {flags}"),
            Some(fault),
        );
    }
    let flags = "--driver remote --args remote:driver=hackrf --without profile";
    selftest(&Bench::new("hackrf", ""), flags, Some("wrong-profile"));
    let lossy = Bench::with("lime", "", ", rx_loss = 0.01");
    let report = selftest(&lossy, "--driver lime", Some("samples-lost"));
    assert_eq!(report["counters"][0]["overflows"], 0);
}

#[test]
fn a_hackrf_is_deaf_for_one_buffer_and_not_five() {
    let deaf_ms = |mend: &str, fault| {
        let flags = format!("--driver hackrf {TWO_HACKRFS} {mend}");
        number(
            &selftest(&Bench::new("hackrf", ""), &flags, fault),
            "deaf_ms",
        )
    };
    assert!((6.0..10.0).contains(&deaf_ms("", None)));
    assert!(deaf_ms("--without quick-turn", Some("long-deafness")) > 30.0);
}
