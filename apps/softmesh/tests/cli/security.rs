//! Secured meshes through `sim`, with tshark and FreeRADIUS as judges.

use serde_json::{Value, json};
use softmesh_testkit::{FreeRadius, tshark};

use crate::desk::{Desk, Run};
use crate::sim::lab;

/// The start of each packet's payload, with the EtherType before it.
pub(crate) const MARK: &[u8] = b"\x88\xb5softmesh";

pub(crate) fn has(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

pub(crate) fn report(run: &Run) -> Value {
    run.frames().remove(0)
}

/// How many frames of `air.pcap` pass `filter`, given the keys in the folder `profile`.
pub(crate) fn count(desk: &Desk, profile: &str, filter: &str) -> Option<usize> {
    let mut tshark = tshark()?;
    tshark.env("WIRESHARK_CONFIG_DIR", desk.path(profile));
    let output = (tshark.arg("-r").arg(desk.path("air.pcap")))
        .args(["-Y", filter])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    Some(String::from_utf8_lossy(&output.stdout).lines().count())
}

#[test]
fn a_capture_holds_no_plaintext_and_tshark_decrypts_it_with_the_exported_keys() {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("profile")).unwrap();
    let line = "sim --example msa --json --set flow.packets_per_s=10 --set mesh.group_copies=false --pcap air.pcap";
    let run = desk
        .run(&format!("{line} --export-keys profile/80211_keys"))
        .ok();
    let flow = &report(&run)["flows"][0];
    assert_eq!(
        (&flow["sent"], &flow["delivered"]),
        (&json!(29), &json!(29))
    );
    assert_eq!(flow["path"], json!(["n6", "n5", "n4", "n3", "n2", "n1"]));

    let capture = desk.read("air.pcap");
    assert!(!has(&capture, MARK));
    let keys = desk.text("profile/80211_keys");
    assert_eq!(
        keys.lines().count(),
        5 + 6,
        "one for each link and each station"
    );
    for key in keys.lines().filter_map(|line| line.split('"').nth(3)) {
        assert!(!has(&capture, &hex::decode(key).unwrap()));
        assert!(!has(&run.stdout, key.as_bytes()) && !run.stderr.contains(key));
    }

    let data = "wlan.fc.type_subtype == 0x28 && !eapol";
    let Some(sent) = count(&desk, "none", data) else {
        return;
    };
    assert!(sent >= 2 * 29 * 5, "{sent}");
    let packets = "wlan.fc.type == 2 && wlan.fc.protected == 1 && data.data contains \"softmesh\"";
    assert_eq!(count(&desk, "profile", packets), Some(sent));
    let path_selection = "wlan.fixed.category_code == 13";
    assert_eq!(count(&desk, "none", path_selection), Some(0));
    assert!(count(&desk, "profile", path_selection) > Some(0));

    desk.run(&format!("{line} --set mesh.security=open")).ok();
    assert!(has(&desk.read("air.pcap"), MARK));
}

#[cfg(unix)]
#[test]
fn exported_keys_are_for_their_owner_and_replace_no_input() {
    use std::os::unix::fs::PermissionsExt;

    let desk = lab("layout = { kind = 'line', count = 2, snr_db = 25 }
                    mesh = { security = 'msa', mkd = true, passphrase_file = 'phrase' }");
    desk.write("phrase", "open sesame");
    desk.write("keys", "old");
    desk.run("sim lab.toml --export-keys keys").ok();
    let mode = desk.path("keys").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    for input in ["lab.toml", "phrase", "-"] {
        let run = desk.run(&format!("sim lab.toml --export-keys {input}"));
        run.exits(1).says("a file of their own");
    }
    assert_eq!(desk.text("phrase"), "open sesame");
}

#[test]
fn a_wrong_passphrase_gets_no_link_and_the_log_says_why() {
    let line = "sim --example msa --json --set node.n6.passphrase=mistyped";
    let run = Desk::new().run(line).ok().says("PSK");
    let report = report(&run);
    assert_eq!(report["nodes"][4]["peers"], json!(["n4"]));
    assert_eq!(report["nodes"][5]["peers"], json!([]));
    assert_eq!(report["flows"][0]["delivered"], 0);
    assert!(!run.stderr.contains("mistyped"));
}

#[test]
fn a_revoked_station_loses_its_links_until_it_is_reinstated() {
    let desk = Desk::new();
    let run = desk.run("sim --example revocation --json").ok();
    assert_eq!(report(&run)["nodes"][1]["peers"], json!([]));
    assert_eq!(report(&run)["flows"][0]["path"], json!(["a", "c", "d"]));
    run.says("revoked");

    let scenario = desk.printed("examples revocation") + "[[event]]\nat_s = 6\nreinstate = 'b'";
    desk.write("lab.toml", scenario);
    let run = desk.run("sim lab.toml --json --set duration_s=20").ok();
    assert_eq!(report(&run)["nodes"][1]["peers"], json!(["a", "d"]));
}

/// A chain of four behind `server`. The last station, three hops from the MKD, has the certificate
/// `last` and trusts `authority`.
fn run_with(server: &FreeRadius, last: &str, authority: &str) -> Run {
    let eap = |name: &str, authority: &str| {
        format!(
            "eap = {{ ca_file = '{authority}.pem', server_name = 'radius.test', \
                      certificate_file = '{name}.pem', key_file = '{name}.key' }}"
        )
    };
    let scenario = format!(
        "duration_s = 5
         layout = {{ kind = 'line', count = 4, snr_db = 25 }}
         flow = [{{ from = 'n4', to = 'n1', start_s = 3, stop_s = 4 }}]
         mesh = {{ security = 'msa', {} }}
         node = [{{ name = 'n1', mkd = true, radius = {{ server = '{}', secret = '{}' }} }},
                 {{ name = 'n4', {} }}]",
        eap("station", "ca"),
        server.address(),
        FreeRadius::SECRET,
        eap(last, authority),
    );
    let path = server.folder().join("lab.toml");
    std::fs::write(&path, scenario).unwrap();
    Desk::new()
        .run(&format!("sim --json {}", path.display()))
        .ok()
}

#[test]
fn a_certificate_lets_a_station_in_three_hops_from_the_key_distributor() {
    for version in ["1.2", "1.3"] {
        let Some(server) = FreeRadius::start(version) else {
            return;
        };
        let run = run_with(&server, "station", "ca").warns_of_nothing();
        assert_eq!(report(&run)["flows"][0]["delivered"], 100, "TLS {version}");
    }
}

#[test]
fn a_bad_certificate_at_either_end_gets_no_link_and_the_log_says_why() {
    let Some(server) = FreeRadius::start("1.3") else {
        return;
    };
    for (certificate, authority, cause) in [
        ("stranger", "ca", "unable to get local issuer certificate"),
        ("expired", "ca", "certificate has expired"),
        ("station", "other-ca", "it is from an unknown authority"),
    ] {
        let run = run_with(&server, certificate, authority).says(cause);
        let report = report(&run);
        assert_eq!(report["nodes"][2]["peers"], json!(["n2"]));
        assert_eq!(report["nodes"][3]["peers"], json!([]));
        assert_eq!(report["flows"][0]["delivered"], 0);
        assert!(!run.stderr.contains(FreeRadius::SECRET));
    }
}
