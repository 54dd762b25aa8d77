//! SAE through `sim`, with tshark as the judge of its frames.

use serde_json::json;

use crate::desk::Desk;
use crate::security::{MARK, count, has, report};
use crate::sim::lab;

#[test]
fn a_capture_holds_no_plaintext_and_tshark_reads_its_handshakes() {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("profile")).unwrap();
    let line = "sim --example sae --json --set flow.packets_per_s=5 --set mesh.group_copies=false --pcap air.pcap --export-keys profile/80211_keys";
    let flow = &report(&desk.run(line).ok())["flows"][0];
    assert_eq!(flow["path"], json!(["n6", "n5", "n4", "n3", "n2", "n1"]));
    assert!(flow["delivered"].as_u64() >= Some(33), "{flow}");

    let (capture, keys) = (desk.read("air.pcap"), desk.text("profile/80211_keys"));
    assert!(!has(&capture, MARK) && !has(&capture, b"correct horse"));
    assert!(keys.lines().count() >= 5 + 2 + 6 * 3, "{keys}");
    for key in keys.lines().filter_map(|line| line.split('"').nth(3)) {
        assert!(!has(&capture, &hex::decode(key).unwrap()));
    }
    let Some(sent) = count(&desk, "none", "wlan.fc.type_subtype == 0x28") else {
        return;
    };
    let packets = "wlan.fc.protected == 1 && data.data contains \"softmesh\"";
    assert_eq!(count(&desk, "profile", packets), Some(sent));
    for (filter, least) in [
        ("wlan.fixed.status_code == 0 && wlan.fixed.scalar", 2),
        ("wlan.fixed.status_code == 126 && wlan.fixed.scalar", 12),
        (
            "wlan.rsn.akms.type == 8 && wlan.peering.proto == 1 && wlan.mesh.mic",
            28,
        ),
    ] {
        assert!(count(&desk, "none", filter) >= Some(least), "{filter}");
    }
}

#[test]
fn a_stranger_gets_no_link_and_no_traffic_and_the_log_says_why() {
    for (setting, cause) in [
        ("passphrase=mistyped", "its password differs from ours"),
        ("security=open", "its authentication is none, ours is SAE"),
    ] {
        let line = format!("sim --example sae --json --set duration_s=8 --set node.n6.{setting}");
        let run = Desk::new().run(&line).ok().says(cause);
        let report = report(&run);
        assert_eq!(report["nodes"][4]["peers"], json!(["n4"]));
        assert_eq!(report["nodes"][5]["peers"], json!([]));
        assert_eq!(report["nodes"][5]["counters"]["delivered"], 0);
        assert_eq!(report["flows"][0]["delivered"], 0);
        assert!(!run.stderr.contains("mistyped"));
    }
    let desk = lab("mesh.security = 'sae'\nnode = [{ name = 'a' }]");
    desk.run("sim lab.toml")
        .exits(1)
        .says("needs \"passphrase\"");
}

#[test]
fn stations_that_boot_in_a_crowd_all_peer_and_lose_no_link() {
    let desk = lab("duration_s = 2.5
                    mesh = { security = 'sae', passphrase = 'x' }
                    layout = { kind = 'random', count = 24, width_m = 20, height_m = 20 }");
    for node in report(&desk.run("sim lab.toml --json").ok())["nodes"]
        .as_array()
        .unwrap()
    {
        assert_eq!(node["peers"].as_array().unwrap().len(), 23);
        assert_eq!(node["counters"]["peerings_lost"], 0);
    }
}
