//! `node` and `ctl`. Each node has a network namespace of its own.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::Value;

use crate::bench::{Bench, Job, eventually};

pub(crate) const A: &str = "02:00:00:00:00:0a";
pub(crate) const B: &str = "02:00:00:00:00:0b";

fn configure(bench: &Bench, name: &str) {
    let config = format!(
        "mesh = {{ host_latency_us = 1000 }}\nradio = {{ driver = 'uhd' }}\n\
         interface = {{ address = '02:00:00:00:00:0{name}', control_socket = '{name}.sock' }}"
    );
    fs::write(bench.path(&format!("{name}.toml")), config).unwrap();
}

fn start(bench: &Bench, name: &str, flags: &str) -> Job {
    configure(bench, name);
    let line = format!("softmesh air exec {name} softmesh node {name}.toml {flags}");
    let node = bench.start(&format!("unshare --net {line}"));
    node.await_message("ctl reaches it");
    node
}

pub(crate) fn ctl(bench: &Bench, name: &str, words: &str) -> Job {
    bench.start(&format!("softmesh ctl --socket {name}.sock {words}"))
}

pub(crate) fn report(bench: &Bench, name: &str) -> Value {
    ctl(bench, name, "--json").ends(0).stdout().parse().unwrap()
}

#[track_caller]
pub(crate) fn await_peers(bench: &Bench, name: &str, count: usize) {
    assert!(eventually(|| report(bench, name)["peers"]
        .as_array()
        .unwrap()
        .len()
        == count));
}

/// Nodes `a` and `b`, once they are peers.
fn pair(flags_of_a: &str) -> Option<(Bench, Job, Job)> {
    softmesh_testkit::network_namespaces()?;
    let bench = Bench::new("usrp", "speed = 0.25");
    let (a, b) = (start(&bench, "a", flags_of_a), start(&bench, "b", ""));
    await_peers(&bench, "a", 1);
    await_peers(&bench, "b", 1);
    Some((bench, a, b))
}

#[test]
fn ctl_shows_a_link_closes_it_and_opens_it() {
    let Some((bench, _a, _b)) = pair("") else {
        return;
    };
    let socket = bench.path("a.sock");
    assert_eq!(
        fs::metadata(&socket).unwrap().permissions().mode() & 0o777,
        0o600
    );
    let (mut client, mut reply) = (UnixStream::connect(socket).unwrap(), String::new());
    client.write_all(b"nonsense\n").unwrap();
    client.read_to_string(&mut reply).unwrap();
    assert!(reply.contains("does not understand"), "{reply}");

    let status = ctl(&bench, "a", "status").ends(0).stdout();
    assert!(
        status.contains("slack") && status.contains("noise floor -4"),
        "{status}"
    );
    assert!(ctl(&bench, "a", "peers").ends(0).stdout().contains(B));
    assert!(
        ctl(&bench, "a", "counters")
            .ends(0)
            .stdout()
            .contains("radio.late_bursts")
    );
    let view = ctl(&bench, "a", "watch");
    assert!(eventually(|| view
        .stdout()
        .matches("Interface mesh0")
        .count()
        >= 2));

    ctl(&bench, "a", &format!("close {B}")).ends(0);
    await_peers(&bench, "b", 0);
    ctl(&bench, "a", &format!("open {B}")).ends(0);
    await_peers(&bench, "b", 1);
    ctl(&bench, "a", &format!("open {A}")).ends(1);
    ctl(&bench, "nobody", "").ends(1).said("no node is running");
}

#[test]
fn a_signal_closes_the_peering_and_the_files() {
    for signal in ["TERM", "INT"] {
        let Some((bench, a, b)) = pair("--pcap a.pcap --iq a.sigmf-data --format ci8") else {
            return;
        };
        a.signal(signal).ends(0);
        b.await_message(&format!("lost peer {A}: it closed the link"));
        assert!(!bench.path("a.sock").exists());
        // The recording has both sides, since the radio hears itself.
        let heard = bench.start("softmesh decode a.sigmf-data").ends(0).stdout();
        assert!(
            [A, B]
                .iter()
                .all(|it| heard.contains(&format!("from {it}"))),
            "{heard}"
        );
        if let Some(mut tshark) = softmesh_testkit::tshark() {
            let closes =
                format!("wlan.fixed.selfprot_action == 3 && wlan.ta == {A} && wlan.fc.retry == 0");
            let shown = tshark
                .arg("-r")
                .arg(bench.path("a.pcap"))
                .args(["-Y", &closes]);
            assert!(!shown.output().unwrap().stdout.is_empty());
        }
    }
}

#[test]
fn faults_are_counted_and_survived_until_the_radio_is_gone() {
    let Some((bench, a, _b)) = pair("") else {
        return;
    };
    for (fault, counter) in [("late", "late_bursts"), ("overflow", "overflows")] {
        let count = || {
            report(&bench, "a")["counters"]["radio"][counter]
                .as_u64()
                .unwrap()
        };
        let before = count();
        bench.inject("a", fault);
        assert!(eventually(|| count() > before), "{fault}");
    }
    a.await_message("late bursts");
    assert!(
        ctl(&bench, "a", "status")
            .ends(0)
            .stdout()
            .contains("overflows")
    );
    let heard = || {
        report(&bench, "a")["counters"]["mac"]["receptions"]
            .as_u64()
            .unwrap()
    };
    let before = heard();
    assert!(eventually(|| heard() > before));
    bench.inject("a", "unplug");
    a.ends(1).said("was it unplugged?");
}

#[test]
fn the_timing_follows_the_device_behind_soapyremote() {
    if softmesh_testkit::network_namespaces().is_none() {
        return;
    }
    for (model, timing) in [
        ("hackrf", "no-ack, host latency 41250 us"),
        ("pluto", "no-ack, host latency 4000 us"),
        ("lime", "scheduled, host latency 3000 us"),
    ] {
        let bench = Bench::new(model, "speed = 0.2");
        let config = "mesh = { channel = 6 }\nradio = { driver = 'remote' }\n\
                      interface = { control_socket = 'a.sock' }";
        fs::write(bench.path("a.toml"), config).unwrap();
        let node = bench.start("unshare --net softmesh air exec a softmesh node a.toml");
        node.await_message("ctl reaches it");
        let status = ctl(&bench, "a", "status").ends(0).stdout();
        assert!(status.contains(timing), "{status}");
    }
}

#[test]
fn a_missing_privilege_is_named() {
    if softmesh_testkit::network_namespaces().is_some() {
        let bench = Bench::new("usrp", "speed = 0.01");
        configure(&bench, "a");
        let without = "unshare --net setpriv --bounding-set -net_admin --inh-caps -net_admin";
        (bench
            .start(&format!("{without} softmesh node a.toml"))
            .ends(1))
        .said("CAP_NET_ADMIN");
    }
}

#[test]
fn a_node_with_two_radios_goes_on_when_one_is_unplugged() {
    if softmesh_testkit::network_namespaces().is_none() {
        return;
    }
    let bench = Bench::of(
        "speed = 0.25\nlink = [{ between = ['a2', 'c'] }]
        radio = [{ name = 'a', model = 'usrp', clock_ppm = 15 }, { name = 'a2', model = 'usrp', clock_ppm = -15 },
                 { name = 'c', model = 'usrp' }]",
    );
    let config = "mesh = { channels = [44, 36], host_latency_us = 2000 }
        radio = [{ driver = 'uhd', args = 'serial=emulated' }, { driver = 'uhd', args = 'serial=emulated2' }]
        interface = { address = '02:00:00:00:00:0a', control_socket = 'a.sock' }";
    fs::write(bench.path("a.toml"), config).unwrap();
    let a = bench.start("unshare --net softmesh air exec a --with a2 softmesh node a.toml");
    a.await_message("on channel 44 and 36");
    let _c = start(&bench, "c", "");
    await_peers(&bench, "a", 1);
    assert!(
        ctl(&bench, "a", "peers")
            .ends(0)
            .stdout()
            .contains("0c on 36")
    );

    bench.inject("a", "unplug");
    a.await_message("has failed, and the others go on");
    ctl(&bench, "c", "close 02:00:00:00:00:0a").ends(0);
    await_peers(&bench, "a", 0);
    ctl(&bench, "c", "open 02:00:00:00:00:0a").ends(0);
    await_peers(&bench, "a", 1);
    assert_eq!(report(&bench, "a")["radios"][0]["state"], "failed");
    a.signal("TERM").ends(0);
}
