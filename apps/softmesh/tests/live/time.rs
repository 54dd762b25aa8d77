//! Reserving time, sleeping and changing channels on emulated USRPs.

use std::fs;

use serde_json::{Value, json};

use crate::bench::{Bench, Job, eventually};
use crate::nodes::{A, B, await_peers, ctl, report};

/// `keys` go into `[mesh]`.
fn start(bench: &Bench, name: &str, keys: &str) -> Job {
    let config = format!(
        "radio.driver = 'uhd'\n\
         interface = {{ address = '02:00:00:00:00:0{name}', control_socket = '{name}.sock' }}\n\
         [mesh]\nhost_latency_us = 1000\n{keys}"
    );
    fs::write(bench.path(&format!("{name}.toml")), config).unwrap();
    let line = format!("softmesh air exec {name} softmesh node {name}.toml");
    let node = bench.start(&format!("unshare --net {line}"));
    node.await_message("ctl reaches it");
    node
}

fn pair(keys: &str) -> Option<(Bench, Job, Job)> {
    softmesh_testkit::network_namespaces()?;
    let bench = Bench::new("usrp", "");
    let (a, b) = (start(&bench, "a", keys), start(&bench, "b", keys));
    await_peers(&bench, "a", 1);
    await_peers(&bench, "b", 1);
    Some((bench, a, b))
}

#[track_caller]
fn await_value(bench: &Bench, name: &str, pointer: &str, wanted: Value) {
    let has_come = eventually(|| report(bench, name).pointer(pointer) == Some(&wanted));
    assert!(
        has_come,
        "{pointer} is not {wanted}: {}",
        report(bench, name)
    );
}

#[test]
fn ctl_reserves_time_gives_it_back_and_puts_a_node_to_sleep() {
    let Some((bench, _a, _b)) = pair("mda = true") else {
        return;
    };
    let traffic = format!("{B} --category vo");
    ctl(
        &bench,
        "a",
        &format!("reserve {traffic} --packets-per-s 20 --bytes 200"),
    )
    .ends(0);
    await_value(
        &bench,
        "a",
        "/reservations/demands/0/is_reserved",
        json!(true),
    );
    let [ours, theirs] = ["a", "b"].map(|it| report(&bench, it)["reservations"]["held"].take());
    assert_eq!(ours, theirs);
    assert_eq!(
        ours[0]["traffic"],
        json!({"source": A, "destination": B, "category": "vo"})
    );
    let table = ctl(&bench, "a", "reservations").ends(0).stdout();
    assert!(
        table.contains("20 packets/s of 200 bytes: reserved"),
        "{table}"
    );
    await_value(&bench, "b", "/clocks/0/is_synchronising", json!(true));
    assert!(ctl(&bench, "b", "clocks").ends(0).stdout().contains(A));

    ctl(&bench, "a", &format!("release {traffic}")).ends(0);
    await_value(&bench, "b", "/reservations/held", json!([]));
    ctl(&bench, "a", &format!("release {B}"))
        .ends(1)
        .said("no time was asked for");
    ctl(&bench, "a", &format!("reserve {B} --packets-per-s 0")).ends(2);

    for mode in ["deep", "active"] {
        ctl(&bench, "b", &format!("power {mode}")).ends(0);
        await_value(&bench, "a", "/peers/0/power", json!(mode));
    }
}

#[test]
fn a_switch_retunes_the_radios_and_a_newcomer_finds_them_by_scanning() {
    let Some((bench, _a, b)) = pair("allowed_channels = [36, 40]") else {
        return;
    };
    ctl(&bench, "a", "channel 44")
        .ends(1)
        .said("not among allowed_channels");
    ctl(&bench, "a", "channel 40").ends(0);
    for name in ["a", "b"] {
        await_value(&bench, name, "/status/channel", json!(40));
    }
    let heard = |name| {
        report(&bench, name)["counters"]["mac"]["receptions"]
            .as_u64()
            .unwrap()
    };
    let before = ["a", "b"].map(heard);
    assert!(eventually(
        || heard("a") > before[0] + 1 && heard("b") > before[1] + 1
    ));
    assert_eq!(report(&bench, "a")["counters"]["mesh"]["peerings_lost"], 0);

    // These two meet only if both radios have really gone to channel 40.
    b.signal("TERM").ends(0);
    let _b = start(
        &bench,
        "b",
        "channel = 44\nchannel_unification = true\nscan_channels = [40]",
    );
    await_peers(&bench, "b", 1);
    assert_eq!(report(&bench, "b")["status"]["channel"], 40);
}
