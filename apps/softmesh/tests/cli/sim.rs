//! `sim`, `demo` and `error-tables`: their output, their files and their refusals.

use serde_json::json;

use crate::desk::Desk;

pub(crate) const CHAIN: &str = r#"duration_s = 1.0
medium = "iq"

[mesh]
channel = 36
rate = 54

[[node]]
name = "a"
[[node]]
name = "b"
[[node]]
name = "c"

[[link]]
between = ["a", "b"]
snr_db = 25
[[link]]
between = ["b", "c"]
snr_db = 25

[[flow]]
from = "a"
to = "c"
bytes = 1000
packets_per_s = 500
start_s = 0.5
stop_s = 0.9
"#;

/// A desk with `scenario` in `lab.toml`.
pub(crate) fn lab(scenario: &str) -> Desk {
    let desk = Desk::new();
    desk.write("lab.toml", scenario);
    desk
}

#[test]
fn the_demo_shows_peering_the_path_and_the_traffic() {
    let lab = Desk::new();
    let shown = lab.printed("demo");
    for part in [
        "a peered with b",
        "c peered with b",
        "a authenticated to key distributor c",
        "a found a path to c",
        "700 of 700",
        "a > b > c",
    ] {
        assert!(shown.contains(part), "{part}: {shown}");
    }
    lab.write(
        "lab.toml",
        lab.printed("demo --print-scenario")
            .replace("\"iq\"", "\"frame\""),
    );
    assert!(lab.printed("sim lab.toml").contains("a > b > c"));
}

#[test]
fn json_has_the_documented_fields() {
    let lab = lab(&CHAIN.replace("\"iq\"", "\"frame\""));
    let report = &lab.run("sim lab.toml --json --seed 9").ok().frames()[0];
    assert_eq!(
        (&report["simulated_s"], &report["seed"]),
        (&json!(1.0), &json!(9))
    );
    assert!(report["wall_s"].as_f64().unwrap() > 0.0);
    let expected = [
        (
            "flows",
            json!({"from": "a", "to": "c", "sent": 200, "delivered": 200, "duplicates": 0,
            "corrupted": 0, "goodput_mbps": 4.0, "path": ["a", "b", "c"]}),
        ),
        (
            "nodes",
            json!({"name": "a", "address": "02:00:00:00:00:01", "channel": 36, "peers": ["b"],
            "awake_fraction": 1.0}),
        ),
    ];
    for (list, fields) in expected {
        for (key, value) in fields.as_object().unwrap() {
            assert_eq!(&report[list][0][key], value, "{key}");
        }
    }
    let flow = &report["flows"][0];
    let [p50, p99, max] =
        ["p50", "p99", "max"].map(|key| flow["latency_ms"][key].as_f64().unwrap());
    // Two hops take two frames of 176 us at least.
    assert!(0.352 < p50 && p50 <= p99 && p99 <= max);
    assert!(flow["longest_gap_ms"].as_f64().unwrap() > 2.0);
}

#[test]
fn a_timing_mismatch_is_reported_on_standard_error_and_in_the_json() {
    let stretched = "name = \"c\"\ntiming = \"stretched\"\nhost_latency_us = 1000";
    let lab = lab(&CHAIN
        .replace("\"iq\"", "\"frame\"")
        .replace("name = \"c\"", stretched));
    let warning = "b: timing mismatch with c";
    let report = &lab.run("sim lab.toml --json").ok().says(warning).frames()[0];
    assert!(report["warnings"].to_string().contains(warning));
}

#[test]
fn bad_scenarios_get_their_cause_and_place_and_leave_old_outputs_alone() {
    let lab = lab(CHAIN);
    let outputs = ["old.pcap", "old.sigmf-data", "old.sigmf-meta"];
    outputs.iter().for_each(|name| lab.write(name, "precious"));
    lab.write("empty.toml", "");
    lab.write("cut.toml", &CHAIN[..CHAIN.find("\"b\"]").unwrap() + 2]);
    lab.write("key.toml", CHAIN.replace("rate =", "rates ="));
    lab.write("node.toml", CHAIN.replace("\"c\"]", "\"d\"]"));
    lab.write("frame.toml", CHAIN.replace("\"iq\"", "\"frame\""));
    let names = lab.names();
    let failures = [
        (
            "missing.toml",
            1,
            "missing.toml: cannot read it: No such file",
        ),
        ("empty.toml", 1, "empty.toml: the file is empty"),
        ("cut.toml", 1, "cut.toml, line 16: not valid TOML"),
        (
            "key.toml",
            1,
            "key.toml, line 6: unknown key \"rates\" in [mesh]; did you mean \"rate\"?",
        ),
        (
            "node.toml",
            1,
            "node.toml, line 19: \"between\" names the unknown node \"d\"",
        ),
        ("frame.toml", 2, "--iq needs medium = \"iq\""),
        ("lab.toml --iq d=d.cf32", 2, "\"d\", which is no node"),
        (
            "lab.toml --iq b=old.sigmf-meta",
            2,
            "two outputs are both named",
        ),
        ("lab.toml --iq b=lab.toml", 1, "it is an input of this run"),
        (
            "lab.toml --iq b=nowhere/b.cf32",
            1,
            "cannot write nowhere/b.cf32",
        ),
        #[cfg(target_os = "linux")]
        ("lab.toml --iq b=/dev/full", 1, "cannot write /dev/full"),
    ];
    for (arguments, status, message) in failures {
        let run = lab.run(&format!(
            "sim --pcap old.pcap --iq a=old.sigmf-data {arguments}"
        ));
        assert!(run.exits(status).says(message).stdout.is_empty());
        assert!(
            outputs.iter().all(|name| lab.read(name) == b"precious"),
            "{arguments}"
        );
    }
    assert_eq!(lab.names(), names, "drafts are left behind");
}

#[test]
fn error_tables_cover_every_stage_and_rate() {
    let tables = Desk::new().printed("error-tables --frames 10");
    let curves: Vec<_> = tables
        .lines()
        .filter(|line| line.contains("from_snr_db"))
        .collect();
    // Noise, headers under another frame, and payloads under another frame.
    assert_eq!(curves.len(), 3 + 8 * 3 + 13 * 5 + 8 * (8 * 2 + 6 * 3));
    assert_eq!(tables.matches("loss_db").count(), 8);
    assert!(
        curves.iter().all(|curve| curve.contains("loss = [0.")),
        "{tables}"
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_gives_the_results_so_far_and_replaces_no_file() {
    use std::io::Read;
    use std::process::{Command, Stdio};

    let lab = lab("duration_s = 86400
        layout = { kind = 'line', count = 2, snr_db = 25 }
        flow = [{ from = 'n1', to = 'n2', transport = 'tcp' }]");
    let interrupted = || {
        let mut command = lab.command("sim lab.toml --json --events --pcap air.pcap");
        let mut child = (command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .arg("-v")
            .spawn())
        .unwrap();
        // The first line of the log shows that the run has begun.
        child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let signal = Command::new("kill")
            .args(["-INT", &child.id().to_string()])
            .status();
        assert!(signal.unwrap().success());
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!((1e-6..86400.0).contains(&report["simulated_s"].as_f64().unwrap()));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(interrupted().contains("interrupted: the results cover"));
    assert!(lab.read("air.pcap").len() > 100);
    lab.write("air.pcap", "earlier");
    assert!(interrupted().contains("no file was replaced"));
    assert_eq!(lab.text("air.pcap"), "earlier");
    assert!(lab.names().iter().all(|name| !name.ends_with(".part")));
}
