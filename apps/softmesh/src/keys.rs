//! `softmesh keys`: the reference of the settings, made from their declarations.

use std::io::Write;

use anyhow::{Result, bail};
use softmesh_reports::columns::wrapped;
use softmesh_settings::Key;
use softmesh_sim::Scenario;

use crate::output::OutputFile;

/// Lists the keys of scenarios and of a node's configuration
#[derive(clap::Args)]
#[command(after_help = "\
A scenario's [[node]] may repeat the keys of [mesh].

Examples:
  softmesh keys
  softmesh keys flow
  softmesh keys retry")]
pub(crate) struct Args {
    /// Only the table of this name, or else the keys that mention this word
    word: Option<String>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let word = args.word.as_deref().unwrap_or_default().to_lowercase();
    let name = word.trim_matches(['[', ']']);
    let is_named = |heading: &str| {
        let mut names = heading
            .split(['[', ']'])
            .skip(1)
            .chain(heading.split(" = "));
        !name.is_empty() && names.any(|it| it == name)
    };
    let mut tables = tables();
    if tables.iter().any(|table| is_named(&table.0)) {
        tables.retain(|table| is_named(&table.0));
    } else {
        for (_, keys) in &mut tables {
            keys.retain(|key| entry(key).to_lowercase().contains(&word));
        }
        tables.retain(|table| !table.1.is_empty());
    }
    if tables.is_empty() {
        bail!("no key mentions {word:?}; softmesh keys lists them all");
    }
    let mut out = OutputFile::standard_output()?;
    for (heading, keys) in tables {
        writeln!(out, "In {heading}")?;
        (keys.into_iter()).try_for_each(|key| writeln!(out, "{}", entry(key)))?;
        writeln!(out)?;
    }
    out.commit()
}

fn tables() -> Vec<(String, Vec<&'static Key>)> {
    let tables = Scenario::tables().map(|(heading, keys)| (heading.to_owned(), keys.concat()));
    #[cfg(target_os = "linux")]
    let tables = tables.chain(
        softmesh_node::NodeConfig::tables()
            .map(|(heading, keys)| (format!("{heading} of a live node"), keys.to_vec())),
    );
    tables.collect()
}

fn entry(key: &Key) -> String {
    let default = match key.default().or(key.otherwise()) {
        Some("required") => " [required]".to_owned(),
        Some(default) => format!(" [default: {default}]"),
        None => String::new(),
    };
    let first = format!("  {}: {}{default}", key.name(), key.kind().describe());
    let help = wrapped(key.help()).replace('\n', "\n      ");
    format!("{first}\n      {help}").replace('`', "")
}
