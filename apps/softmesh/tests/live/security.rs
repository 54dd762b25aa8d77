//! Secured nodes on emulated radios.

use std::fs;

use serde_json::{Value, json};
use softmesh_testkit::FreeRadius;

use crate::bench::{Bench, Job, eventually};
use crate::nodes::{A, B, await_peers, ctl, report};

/// `namespace` is the command that gives the node its network.
fn start(bench: &Bench, name: &str, namespace: &str, mesh: &str) -> Job {
    let config = format!(
        "mesh = {{ host_latency_us = 1000, security = 'msa', {mesh} }}\nradio = {{ driver = 'uhd' }}\n\
         interface = {{ address = '02:00:00:00:00:0{name}', control_socket = '{name}.sock' }}"
    );
    fs::write(bench.path(&format!("{name}.toml")), config).unwrap();
    let node = bench.start(&format!(
        "{namespace} softmesh air exec {name} softmesh node {name}.toml --export-keys {name}.keys"
    ));
    node.await_message("ctl reaches it");
    node
}

fn key_names(bench: &Bench, name: &str) -> Vec<(String, String)> {
    let keys: Value = ctl(bench, name, "keys --json")
        .ends(0)
        .stdout()
        .parse()
        .unwrap();
    let text = |it: &Value| it.as_str().unwrap().to_owned();
    let keys = keys.as_array().unwrap().iter();
    keys.map(|it| (text(&it["kind"]), text(&it["name"])))
        .collect()
}

#[test]
fn a_node_joins_by_certificate_and_is_revoked_from_ctl() {
    let server = softmesh_testkit::network_namespaces().and_then(|()| FreeRadius::start_apart());
    let Some(server) = server else { return };
    let bench = Bench::new("usrp", "speed = 0.25");
    let radius = format!(
        "mkd = true, radius = {{ server = '{}', secret = '{}' }}",
        server.address(),
        FreeRadius::SECRET
    );
    let eap = format!(
        "eap = {{ ca_file = '{0}/ca.pem', certificate_file = '{0}/station.pem', \
                  key_file = '{0}/station.key' }}",
        server.folder().display()
    );
    let a = start(&bench, "a", &server.enter_namespace(), &radius);
    let b = start(&bench, "b", "unshare --net", &eap);
    assert!(eventually(
        || report(&bench, "b")["status"]["key_distributor"]
            == json!({"address": A, "domain": A, "connected": true})
    ));

    let shared = key_names(&bench, "b");
    let kinds: Vec<_> = shared.iter().map(|key| &key.0[..]).collect();
    assert_eq!(kinds, ["PMK-MKD", "MKDK", "MPTK-KD", "PMK-MA", "PTK"]);
    assert!(
        shared
            .iter()
            .all(|key| key_names(&bench, "a").contains(key))
    );
    let shown = report(&bench, "a").to_string() + &a.stderr() + &b.stderr();
    let exported = fs::read_to_string(bench.path("a.keys")).unwrap();
    assert_eq!(
        exported.lines().count(),
        3,
        "the link's key and two group keys"
    );
    for key in exported.lines().filter_map(|line| line.split('"').nth(3)) {
        assert!(!shown.contains(key));
    }

    ctl(&bench, "b", &format!("revoke {A}"))
        .ends(1)
        .said("key distributor");
    ctl(&bench, "a", &format!("revoke {B}")).ends(0);
    await_peers(&bench, "a", 0);
    assert_eq!(report(&bench, "a")["status"]["revoked"], json!([B]));
    b.await_message("revoked");
    ctl(&bench, "a", &format!("reinstate {B}")).ends(0);
    await_peers(&bench, "a", 1);
    await_peers(&bench, "b", 1);
    let (renewed, old) = (key_names(&bench, "b"), shared.last().unwrap());
    assert!(renewed.iter().any(|key| key.0 == old.0) && !renewed.contains(old));
}
