//! The frames of roots, gates and proxies, as tshark reads them.

use crate::desk::Desk;

/// The root n1 is a gate, and so is n3. The host moves from one to the other, and then a link breaks.
const LANS: &str = "
    duration_s = 5
    layout = { kind = 'line', count = 3, snr_db = 25 }
    node = [{ name = 'n1', root = 'rann', gate = true }, { name = 'n3', hosts = ['pc'] }]
    flow = [{ from = 'n1', to = 'n3', start_s = 3 }, { from = 'n2', to = 'pc', stop_s = 2 }]
    event = [{ at_s = 2.5, move = 'pc', to = 'n2' }, { at_s = 4, cut = ['n2', 'n3'] }]";

#[test]
fn tshark_reads_announcements_errors_and_updates_as_they_are_meant() {
    let desk = Desk::new();
    desk.write("lans.toml", LANS);
    desk.run("sim lans.toml --pcap air.pcap").ok();
    let Some(mut tshark) = softmesh_testkit::tshark() else {
        return;
    };
    let (n1, n2, n3, pc) = (
        "02:00:00:00:00:01",
        "02:00:00:00:00:02",
        "02:00:00:00:00:03",
        "02:00:01:00:00:01",
    );
    let expected: [&[(&str, &str)]; 8] = [
        &[
            ("ta", n3),
            ("gann.gate_addr", n3),
            ("gann.seq_num", "0"),
            ("gann.hop_count", "0"),
        ],
        &[
            ("ta", n2),
            ("gann.gate_addr", n3),
            ("gann.hop_count", "1"),
            ("gann.elem_ttl", "30"),
            ("gann.interval", "2"),
        ],
        &[
            ("ta", n2),
            ("rann.root_sta", n1),
            ("rann.flags", "0x01"),
            ("rann.interval", "2000"),
            ("hwmp.metric", "317"),
        ],
        &[
            ("ra", n1),
            ("hwmp.orig_sta", n3),
            ("hwmp.flags", "0x02"),
            ("hwmp.targ_sta", n1),
        ],
        &[
            ("ra", n1),
            ("hwmp.targ_sta", n3),
            ("fixed.reason_code", "0x003f"),
        ],
        &[
            ("ta", n2),
            ("bssid", n1),
            ("fixed.mesh_addr4", n3),
            ("fixed.mesh_ttl", "0x1e"),
            ("pxu.origin_mac", n3),
            ("pxu.pxu_info.flags", "0x06"),
            ("pxu.pxu_info.ext_mac", pc),
            ("pxu.pxu_info.seq_num", "1"),
        ],
        &[
            ("ta", n3),
            ("pxu.pxu_info.flags", "0x03"),
            ("pxu.pxu_info.ext_mac", pc),
            ("pxu.pxu_info.seq_num", "2"),
        ],
        &[
            ("ra", n3),
            ("fixed.multihop_action", "0x01"),
            ("pxuc.recip_mac", n1),
        ],
    ];
    let mut names: Vec<_> = expected
        .concat()
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    names.sort_unstable();
    names.dedup();
    tshark
        .arg("-r")
        .arg(desk.path("air.pcap"))
        .args(["-T", "fields", "-e", "_ws.malformed"]);
    for name in &names {
        tshark.args(["-e", &format!("wlan.{name}")]);
    }
    let output = String::from_utf8(tshark.output().unwrap().stdout).unwrap();
    let frames: Vec<Vec<_>> = (output.lines())
        .map(|line| line.strip_prefix('\t').expect("a frame is malformed"))
        .map(|line| names.iter().copied().zip(line.split('\t')).collect())
        .collect();
    for fields in expected {
        let has_all = |frame: &Vec<_>| fields.iter().all(|field| frame.contains(field));
        assert!(frames.iter().any(has_all), "no frame has {fields:?}");
    }
}
