//! The manual's tables of keys, against the keys' declarations.

use std::collections::BTreeSet;

use softmesh_node::NodeConfig;
use softmesh_sim::Scenario;

const HEADING: &str = "| Key | Values | Default | Meaning |\n|---|---|---|---|\n";

#[test]
fn the_manual_gives_each_key_as_it_is_declared() {
    let keys = Scenario::keys().chain(NodeConfig::keys());
    let declared: BTreeSet<_> = keys.map(|key| key.table_row()).collect();
    let mut documented = BTreeSet::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs")).unwrap() {
        let page = std::fs::read_to_string(entry.unwrap().path()).unwrap_or_default();
        for table in page.split(HEADING).skip(1) {
            let rows = table.lines().take_while(|line| line.starts_with('|'));
            documented.extend(rows.map(str::to_owned));
        }
    }
    let lines = |rows: Vec<&String>| rows.iter().fold(String::new(), |all, it| all + it + "\n");
    assert!(
        declared == documented,
        "add these rows to a table in docs/:\n{}\nand take out these:\n{}",
        lines(declared.difference(&documented).collect()),
        lines(documented.difference(&declared).collect()),
    );
}
