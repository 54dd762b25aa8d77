//! The dissector and the interfaces, as tshark uses them after `softmesh wireshark install`.

use std::collections::BTreeSet;
use std::fs;
use std::process::{Command, Output};

use softmesh_captures::pcap::{CaptureReader, Kind};
use softmesh_testkit::{FreeRadius, network_namespaces, tshark};

use crate::desk::Desk;
use crate::link::Node;

/// A desk that is also the home folder, with softmesh installed into its Wireshark.
fn home() -> Option<Desk> {
    let (_, desk) = (tshark()?, Desk::new());
    let mut install = desk.command("wireshark install");
    assert!(at_home(&desk, &mut install).status.success());
    Some(desk)
}

fn at_home(desk: &Desk, command: &mut Command) -> Output {
    for variable in ["XDG_CONFIG_HOME", "WIRESHARK_CONFIG_DIR"] {
        command.env_remove(variable);
    }
    let command = command.env("HOME", desk.path(""));
    command.current_dir(desk.path("")).output().unwrap()
}

/// The distinct values of each of `fields` in `air.pcap`, among the frames that pass `filter`.
fn values(desk: &Desk, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let mut command = tshark().unwrap();
    command.args(["-r", "air.pcap", "-Y", filter, "-T", "fields"]);
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    let output = at_home(desk, &mut command);
    assert!(output.status.success(), "{output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    let column = |index| {
        let cells = text.lines().filter_map(|line| line.split('\t').nth(index));
        let values = cells.flat_map(|cell| cell.split(',')).map(str::to_owned);
        Vec::from_iter(BTreeSet::from_iter(values.filter(|it| !it.is_empty())))
    };
    (0..fields.len()).map(column).collect()
}

/// Simulates, and checks that each of `expected` has exactly those values, and that every octet of
/// ours belongs to a field.
#[track_caller]
fn dissects(desk: &Desk, flags: &str, expected: &[(&str, &str)]) {
    let keys = "--export-keys .config/wireshark/80211_keys";
    fs::create_dir_all(desk.path(".config/wireshark")).unwrap();
    desk.run(&format!("sim {flags} --pcap air.pcap {keys}"))
        .ok();
    let faults = [("unknown", ""), ("cut_short", "")];
    let expected = [expected, &faults].concat();
    let names: Vec<_> = (expected.iter().map(|it| format!("softmesh.{}", it.0))).collect();
    let mut fields: Vec<_> = names.iter().map(String::as_str).collect();
    fields.push("_ws.lua.error");
    let found = values(desk, "softmesh || _ws.lua.error", &fields);
    for (index, field) in fields.iter().enumerate() {
        let wanted = expected.get(index).map_or("", |it| it.1);
        assert_eq!(found[index].join(" "), wanted, "{field} of {flags}");
    }
}

#[test]
fn the_elements_show_what_the_scenario_says() {
    let Some(desk) = home() else { return };
    desk.write(
        "lab.toml",
        "duration_s = 4
         layout = { kind = 'line', count = 3, snr_db = 25 }
         mesh = { mda = true, channel_unification = true, scan_channels = [36], host_latency_us = 20 }
         node = [{ name = 'n2', root = 'rann' }]
         event = [{ at_s = 2.5, switch = 'n3', channel = 44 }]
         [[flow]]
         from = 'n1'\nto = 'n3'\nbytes = 200\npackets_per_s = 50\ncategory = 'vi'\nreserve = true",
    );
    let expected = [
        ("timing", "0"),
        ("timing.host_latency", "20"),
        ("precedence.channel", "36 44"),
        ("switch.source", "02:00:00:00:00:03"),
        ("stream.destination", "02:00:00:00:00:03"),
        ("stream.bytes", "200"),
        ("stream.interval", "20000"),
        ("action", "1 2"),
        ("beacon_timing.interval", "100"),
    ];
    dissects(&desk, "lab.toml", &expected);
    assert!(!values(&desk, "softmesh.element == 15", &["frame.number"])[0].is_empty());
    let null = "--example chain --set duration_s=0.5 --set mesh.path_protocol=null";
    dissects(&desk, null, &[("paths.protocol", "0x000facff")]);
}

#[test]
fn msa_is_shown_field_by_field() {
    let Some(desk) = home() else { return };
    let expected = [
        ("msa.sequence", "1 2 3 4"),
        ("msa.mesh_id", "softmesh"),
        ("msa.mkd", "02:00:00:00:00:01"),
        ("msa.transport", "0x000fac01"),
    ];
    let slowly = "--set flow.packets_per_s=1";
    dissects(&desk, &format!("--example revocation {slowly}"), &expected);
    let revoked = values(&desk, "softmesh.msa.action == 4", &["softmesh.msa.station"]);
    assert_eq!(revoked, [["02:00:00:00:00:02"]]);

    let reasons = values(&desk, "softmesh", &["softmesh.reason"]).remove(0);
    assert!(reasons.contains(&"0xff05".to_owned()), "{reasons:?}");

    let domains = [("msa.mkd", "02:00:00:00:00:01 02:00:00:00:00:05")];
    let renewals = format!("--example domains --set duration_s=5 {slowly}");
    dissects(&desk, &renewals, &domains);
    let fields = ["softmesh.renewal.mic", "softmesh.msa.wrapped_key"];
    assert!((values(&desk, "softmesh", &fields).iter()).all(|it| !it.is_empty()));
}

#[test]
fn the_schedule_and_lists_of_revocations_are_shown() {
    let Some(desk) = home() else { return };
    desk.write(
        "lab.toml",
        "duration_s = 4
         layout = { kind = 'line', count = 3, snr_db = 25 }
         mesh = { timing = 'scheduled', host_latency_us = 1600, security = 'msa', passphrase = 'open sesame' }
         node = [{ name = 'n1', mkd = true, revoked = ['02:00:00:00:00:21', '02:00:00:00:00:22', '02:00:00:00:00:23'] }]",
    );
    dissects(&desk, "lab.toml", &[("schedule.latency", "50")]);
    let fields = ["softmesh.schedule.note.lane", "softmesh.msa.stations"];
    let found = values(&desk, "softmesh", &fields);
    assert!(found.iter().all(|it| !it.is_empty()), "{found:?}");
}

#[test]
fn eap_between_key_holders_reaches_wiresharks_own_dissector() {
    let (Some(desk), Some(server)) = (home(), FreeRadius::start("1.3")) else {
        return;
    };
    let [ca, certificate, key] =
        ["ca.pem", "station.pem", "station.key"].map(|name| server.folder().join(name));
    let (address, secret) = (server.address(), FreeRadius::SECRET);
    desk.write(
        "lab.toml",
        format!(
            "duration_s = 2
             layout = {{ kind = 'line', count = 3, snr_db = 25 }}
             node = [{{ name = 'n1', mkd = true, radius = {{ server = '{address}', secret = '{secret}' }} }}]
             mesh.security = 'msa'
             mesh.eap = {{ identity = 'roof', ca_file = {ca:?}, certificate_file = {certificate:?}, key_file = {key:?} }}"
        ),
    );
    dissects(&desk, "lab.toml", &[("msa.encapsulation", "1 11 2")]);
    let identities = values(&desk, "softmesh.msa.action == 5", &["eap.identity"]);
    assert_eq!(identities, [["roof"]]);
}

#[test]
fn a_frame_that_is_cut_anywhere_is_no_fault_of_the_dissector() {
    let Some(desk) = home() else { return };
    desk.run("sim --example msa --set duration_s=0.3 --pcap whole.pcap")
        .ok();
    let (whole, mut psdu) = (desk.read("whole.pcap"), Vec::new());
    let mut reader = CaptureReader::new(Kind::Pcap, &whole[..]).unwrap();
    let mut open = None;
    while reader.read(&mut psdu).unwrap().is_some() {
        open = open.or((psdu.get(24..26) == Some(&[15, 1])).then(|| psdu.clone()));
    }
    let open = open.unwrap();
    // Each type of element and of MSA's actions, with every length up to that of the longest.
    let (header, mut frames) = (&open[..24], Vec::new());
    for length in 0..140 {
        let filler = vec![1; length];
        for kind in [1, 4, 5, 16, 17, 18, 19, 200] {
            let element = [221, 4 + length as u8, 2, b'S', b'M', kind];
            frames.push([&open[..open.len() - 4], &element, &filler].concat());
        }
        for action in [0, 2, 3, 5, 128, 129] {
            let prefix = [&[127, 2, b'S', b'M', 14][..], &[1; 12], &[action]].concat();
            frames.push([header, &prefix, &filler].concat());
        }
    }
    let lines: Vec<_> = frames.iter().map(hex::encode).collect();
    desk.write("cut.hex", lines.join("\n"));
    desk.run("encode cut.hex --add-fcs --rate 54 --gap-us 4 -o cut.cf32")
        .ok();
    desk.run("decode cut.cf32 --quiet --pcap air.pcap").ok();
    let found = values(&desk, "frame", &["_ws.lua.error", "softmesh.cut_short"]);
    assert!(found[0].is_empty() && !found[1].is_empty(), "{found:?}");
}

/// tshark in a network of its own, since Wireshark's other interfaces probe for their servers.
fn capture(desk: &Desk, line: &str) -> (String, String) {
    let mut command = Command::new("unshare");
    command.args(["--net", "tshark", "-n"]);
    let output = at_home(desk, command.args(line.split_whitespace()));
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (text(output.stdout), text(output.stderr))
}

#[test]
fn tshark_lists_both_interfaces_and_follows_a_running_node() {
    let (Some(desk), Some(())) = (home(), network_namespaces()) else {
        return;
    };
    let listed = capture(&desk, "-D").0;
    assert!(
        listed.contains("softmesh-radio (softmesh radio)"),
        "{listed}"
    );
    let line = "-i softmesh-node -o extcap.softmesh_node.socket:a.sock -c 3 -T fields -e wlan.sa";
    let call = "--capture --extcap-interface softmesh-node --fifo /dev/null --socket a.sock";
    let run = desk.run(&format!("wireshark extcap -- {call}"));
    run.exits(1).says("cannot reach the node at a.sock");

    let node = Node::start(&desk, 'a', "link.listen = 'frames'");
    for _ in 0..2 {
        let (senders, complaint) = capture(&desk, line);
        assert_eq!(senders, "02:00:00:00:00:0a\n".repeat(3), "{complaint}");
        assert!(!complaint.contains("rror"), "{complaint}");
    }
    drop(node);

    assert!((at_home(&desk, &mut desk.command("wireshark uninstall")).status).success());
    assert!(!capture(&desk, "-D").0.contains("softmesh"));
}
