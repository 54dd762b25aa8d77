//! `softmesh keys` and the manual's tables of keys, against the keys' declarations.

use std::collections::BTreeSet;

use softmesh_node::NodeConfig;
use softmesh_sim::Scenario;

use crate::desk::Desk;

const HEADING: &str = "| Key | Values | Default | Meaning |\n|---|---|---|---|\n";

#[test]
fn the_command_gives_each_key_as_it_is_declared() {
    let listed = Desk::new().printed("keys");
    let flowing = listed.split_whitespace().collect::<Vec<_>>().join(" ");
    for key in Scenario::keys().chain(NodeConfig::keys()) {
        let start = format!("\n  {}: {}", key.name(), key.kind().describe());
        assert!(listed.contains(&start.replace('`', "")), "{start}");
        assert!(flowing.contains(&key.help().replace('`', "")), "{start}");
    }
}

#[test]
fn a_word_chooses_a_table_or_else_the_keys_that_mention_it() {
    let desk = Desk::new();
    let flow = desk.printed("keys [[flow]]");
    assert!(flow.starts_with("In [[flow]]\n  from: ") && !flow.contains("\nIn "));
    assert!(desk.printed("keys eap").starts_with("In eap = "));
    let retries = desk.printed("keys RETRY");
    assert!(retries.contains("  short_retry_limit: 1 to 255 [default: 7]\n"));
    assert!(!retries.contains("  ttl:"), "{retries}");
    desk.run("keys zebra").exits(1).says("no key mentions");
}

#[test]
fn a_key_that_the_manual_repeats_is_as_it_is_declared() {
    let keys = Scenario::keys().chain(NodeConfig::keys());
    let declared: BTreeSet<_> = keys.map(|key| key.table_row()).collect();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs")).unwrap() {
        let page = std::fs::read_to_string(entry.unwrap().path()).unwrap_or_default();
        for table in page.split(HEADING).skip(1) {
            for row in table.lines().take_while(|line| line.starts_with('|')) {
                assert!(declared.contains(row), "no key is declared as {row}");
            }
        }
    }
}
