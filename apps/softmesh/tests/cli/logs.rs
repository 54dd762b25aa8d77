//! `-v`, `RUST_LOG` and `sim --events`.

use serde_json::Value;

use crate::desk::Desk;
use crate::sim::lab;

const PAIR: &str = "duration_s = 1
node = [{ name = 'a' }, { name = 'b' }]
link = [{ between = ['a', 'b'] }]
flow = [{ from = 'a', to = 'b' }]";

/// Standard error, with `RUST_LOG` set to `directives`.
fn log(desk: &Desk, directives: &str, line: &str) -> String {
    let output = (desk.command(line).env("RUST_LOG", directives).output()).unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn the_log_is_off_until_a_flag_or_the_variable_turns_it_on() {
    let lab = lab(PAIR);
    for directives in ["", "off", "another_program=trace", "softmesh=warn"] {
        assert_eq!(log(&lab, directives, "sim lab.toml"), "", "{directives}");
    }
    let verbose = log(&lab, "", "sim lab.toml -v");
    assert!(
        verbose
            .lines()
            .any(|it| it.contains("name=a ") && it.ends_with("peered with b"))
    );
    assert_eq!(log(&lab, "", "-v sim lab.toml"), verbose);
    assert_eq!(log(&lab, "softmesh=info", "sim lab.toml"), verbose);
    assert_eq!(
        log(&lab, "softmesh_mac=off, info,", "sim lab.toml"),
        verbose
    );
    assert!(log(&lab, "softmesh=loud", "sim lab.toml").contains("RUST_LOG is ignored"));
}

#[test]
fn a_line_has_the_time_on_its_stations_own_clock() {
    let lab = lab(PAIR);
    let line = "sim lab.toml --set duration_s=11 --set flow.start_s=10 --set node.a.clock_ppm=100";
    let events = lab.run(&format!("{line} --events --json")).ok().frames();
    let is_path = |it: &&Value| {
        it["text"]
            .as_str()
            .unwrap()
            .starts_with("found a path to b")
    };
    let event = events[0]["events"].as_array().unwrap().iter().find(is_path);
    let true_s = event.unwrap()["at_s"].as_f64().unwrap();

    let log = log(&lab, "info", line);
    let entry = log.lines().find(|it| it.contains("found a path to b"));
    let (_, rest) = entry.unwrap().split_once("{name=a time=").unwrap();
    let own_s: f64 = rest.split_once('}').unwrap().0.parse().unwrap();
    assert!((own_s - true_s * 1.0001).abs() < 2e-6, "{own_s} {true_s}");
}

#[test]
fn events_and_logs_change_no_result() {
    let lab = lab(PAIR);
    let results = |flags: &str| {
        let mut report = lab
            .run(&format!("sim lab.toml --json {flags}"))
            .ok()
            .frames()
            .remove(0);
        (report.as_object_mut().unwrap()).retain(|key, _| key != "wall_s" && key != "events");
        report
    };
    assert_eq!(results("--events -vvv"), results(""));
    assert!(
        lab.printed("sim lab.toml --events")
            .contains(" s  b peered with a\n")
    );
    let piped = lab
        .run("sim lab.toml --events --pcap -")
        .ok()
        .says("b peered with a");
    assert_eq!(piped.stdout, lab.run("sim lab.toml --pcap -").stdout);
    let silent = lab
        .run("sim lab.toml --events --json --set link.snr_db=-50")
        .ok();
    assert!(silent.frames()[0]["events"].is_array());
}

#[test]
fn no_key_reaches_the_fullest_log() {
    const PASSPHRASE: &str = "correct-horse-battery";
    let psk: Vec<u8> = (0..32).map(|it| 131 + 3 * it).collect();
    let lab = lab(&format!(
        "duration_s = 4
         layout = {{ kind = 'line', count = 3, snr_db = 25 }}
         mesh = {{ passphrase = '{PASSPHRASE}', group_key_lifetime_s = 1, key_lifetime_s = 3 }}
         node = [{{ name = 'n1', mkd = true, stations = [{{ station = 'n3', psk = '{0}' }}] }},
                 {{ name = 'n3', psk = '{0}' }}]
         flow = [{{ from = 'n1', to = 'n3', packets_per_s = 5 }}]",
        hex::encode(&psk)
    ));
    for security in ["msa", "sae"] {
        let line =
            format!("sim lab.toml -vvv --set mesh.security={security} --export-keys {security}");
        let log = log(&lab, "", &line).to_lowercase();
        assert!(log.contains("peered with"));
        let exported = lab.text(security);
        let keys = exported.lines().filter_map(|line| line.split('"').nth(3));
        let mut secrets: Vec<_> = keys.map(|key| hex::decode(key).unwrap()).collect();
        assert!(
            secrets.len() > 5,
            "the keys of links and groups, and renewed ones"
        );
        secrets.extend([psk.clone(), PASSPHRASE.into()]);

        assert!(!log.contains(PASSPHRASE));
        let bare = log.replace([' ', ':', ','], "").replace("0x", "");
        for start in secrets.iter().map(|secret| &secret[..8]) {
            let decimal: String = start.iter().map(u8::to_string).collect();
            let unpadded: String = start.iter().map(|it| format!("{it:x}")).collect();
            for spelling in [hex::encode(start), unpadded, decimal] {
                assert!(!bare.contains(&spelling), "{security}: {spelling}");
            }
        }
    }
}
