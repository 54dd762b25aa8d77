//! The built-in scenarios, the help and the completions.

use serde_json::Value;

use crate::desk::Desk;

#[test]
fn every_example_is_listed_written_out_and_carries_its_traffic() {
    let desk = Desk::new();
    let list = desk.printed("examples");
    let names: Vec<_> = list
        .lines()
        .skip(1)
        .filter_map(|line| line.split(' ').next())
        .collect();
    let sources = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap();
    assert_eq!(names.len(), sources.count());
    desk.run("examples --write all").ok();
    for name in names {
        let file = format!("all/{name}.toml");
        assert_eq!(desk.text(&file), desk.printed(&format!("examples {name}")));
        let run = desk
            .run(&format!("sim {file} --json --report page.html"))
            .ok();
        let is_foreseen = |warning: &str| name == "revocation" && warning.contains("is revoked");
        let mut warnings = run.stderr.lines().filter(|line| line.contains("warning"));
        assert!(warnings.all(is_foreseen), "{name}: {}", run.stderr);
        let report: Value = serde_json::from_slice(&run.stdout).unwrap();
        for flow in report["flows"].as_array().unwrap() {
            let count = |key: &str| flow[key].as_u64().unwrap();
            assert!(
                2 * count("delivered") > count("sent") - count("refused"),
                "{name}: {flow}"
            );
            assert_eq!((count("duplicates"), count("corrupted")), (0, 0), "{name}");
        }
        crate::reports::assert_is_sound(&desk.text("page.html"));
    }
}

#[test]
fn the_scenarios_of_the_manuals_figures_open() {
    let (desk, folder) = (
        Desk::new(),
        concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/figures"),
    );
    for entry in std::fs::read_dir(folder).unwrap() {
        desk.write(
            "figure.toml",
            std::fs::read_to_string(entry.unwrap().path()).unwrap(),
        );
        desk.run("sim --check figure.toml").ok();
    }
}

#[test]
fn an_example_that_was_changed_is_not_replaced() {
    let desk = Desk::new();
    desk.run("examples chain --write .").ok();
    desk.run("examples chain --write .").ok();
    desk.write("chain.toml", "mine");
    desk.run("examples --write .")
        .exits(1)
        .says("chain.toml exists and differs");
    assert_eq!(desk.names(), ["chain.toml", "frames.hex"]);
    desk.run("sim --example chian").exits(2).says("'chain'");
}

#[test]
fn every_command_has_examples_and_is_completed() {
    let desk = Desk::new();
    let help = desk.printed("--help");
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let listed = listed
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "));
    let commands: Vec<_> = listed
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert!(commands.contains(&"bench"), "{help}");
    for shell in ["bash", "zsh", "fish"] {
        let script = desk.printed(&format!("completions {shell}"));
        assert!(
            commands.iter().all(|command| script.contains(command)) && script.contains("shard")
        );
    }
    for command in commands.into_iter().filter(|&command| command != "help") {
        let help = desk.printed(&format!("{command} --help"));
        assert!(help.contains(&format!("  softmesh {command}")), "{help}");
    }
}
