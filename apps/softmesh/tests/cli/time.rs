//! What tshark makes of the frames that share time, in the examples that show them.

use std::collections::BTreeSet;

use crate::desk::Desk;

/// The distinct lines of `fields` in the frames of an example that `filter` picks, none malformed.
fn read(example: &str, filter: &str, fields: &str) -> Option<BTreeSet<String>> {
    let (mut tshark, desk) = (softmesh_testkit::tshark()?, Desk::new());
    desk.run(&format!("sim --example {example} --pcap air.pcap"))
        .ok();
    tshark.arg("-r").arg(desk.path("air.pcap"));
    tshark.args(["-Y", &format!("_ws.malformed || ({filter})")]);
    tshark.args(["-T", "fields", "-e", "_ws.malformed"]);
    for field in fields.split(' ') {
        tshark.args(["-e", &format!("wlan.{field}")]);
    }
    let text = String::from_utf8(tshark.output().unwrap().stdout).unwrap();
    let sound = |line: &str| line.strip_prefix('\t').expect(line).replace('\t', " ");
    Some(text.lines().map(sound).collect())
}

/// Wireshark 4.0 names these elements, but shows their content as bytes.
#[test]
fn the_actions_of_mda_and_congestion_control_have_their_published_numbers_and_lengths() {
    let fields = "fixed.mesh_action tag.number tag.length";
    let filter = "wlan.fixed.mesh_action in {3, 4, 5, 8}";
    let Some(mda) = read("mda --set duration_s=6.5", filter, fields) else {
        return;
    };
    for line in ["0x04 121,221 6,23", "0x05 122 2", "0x08 124 1"] {
        assert!(mda.contains(line), "{mda:?}");
    }
    let congestion = read("congestion --set duration_s=2", filter, fields);
    assert_eq!(Vec::from_iter(congestion.unwrap()), ["0x03 116 14"]);
}

#[test]
fn beacon_timing_names_the_neighbours_and_their_intervals() {
    let filter = "wlan.ta == 02:00:00:00:00:02 && wlan.fc.subtype == 8 && wlan.bcntime.info";
    let fields = "bcntime.info.nstaid bcntime.info.nstabi";
    if let Some(lines) = read("clocks --set duration_s=3", filter, fields) {
        assert_eq!(Vec::from_iter(lines), ["0x81,0x83 100,100"]);
    }
}
