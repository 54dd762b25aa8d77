//! `softmesh examples`: the scenarios that are built in.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use clap::builder::PossibleValue;
use softmesh_reports::columns::columns;
use softmesh_sim::ScenarioFile;

use crate::output::OutputFile;
use crate::terminal;

macro_rules! examples {
    ($($name:literal),* $(,)?) => {
        &[$(Example {
            name: $name,
            text: include_str!(concat!("../../scenarios/", $name, ".toml")),
        }),*]
    };
}

const EXAMPLES: &[Example] = examples![
    "chain",
    "waveforms",
    "contention",
    "hidden",
    "voice",
    "rate-control",
    "block-ack",
    "fragments",
    "no-ack",
    "schedule",
    "long-turns",
    "radios",
    "repair",
    "root",
    "gates",
    "broadcast",
    "mobility",
    "grid",
    "sae",
    "msa",
    "revocation",
    "domains",
    "clocks",
    "mda",
    "mda-hidden",
    "power-save",
    "channels",
    "congestion",
];

/// Lists the built-in scenarios, prints one, or writes them out
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh examples
  softmesh examples hidden > lab.toml
  softmesh examples --write scenarios
  softmesh sim --example hidden")]
pub(crate) struct Args {
    /// The scenario to print
    #[arg(hide_possible_values = true)]
    name: Option<Example>,
    /// Write it, or all of them, into this folder. A file that was changed is not replaced
    #[arg(long, value_name = "FOLDER")]
    write: Option<PathBuf>,
}

#[derive(Clone, Copy)]
pub(super) struct Example {
    name: &'static str,
    /// Its first line is a comment that says what it shows.
    text: &'static str,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(folder) = &args.write {
        let chosen = args.name.as_ref().map_or(EXAMPLES, std::slice::from_ref);
        return write(chosen, folder);
    }
    let mut out = OutputFile::standard_output()?;
    match args.name {
        Some(example) => out.write_all(example.text.as_bytes())?,
        None => {
            let rows = EXAMPLES
                .iter()
                .map(|it| [it.name, it.summary()].map(str::to_owned));
            writeln!(out, "{}", columns(["name", "shows"], rows).join("\n"))?;
        }
    }
    out.commit()
}

fn write(examples: &[Example], folder: &Path) -> Result<()> {
    let path_of = |example: &Example| folder.join(example.name).with_extension("toml");
    for example in examples {
        let path = path_of(example);
        let is_ours = || std::fs::read(&path).is_ok_and(|text| text == example.text.as_bytes());
        if path.exists() && !(path.is_file() && is_ours()) {
            bail!(
                "{} exists and differs; move it, or name another folder",
                path.display()
            );
        }
    }
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    for example in examples {
        let mut out = OutputFile::create(&path_of(example), &[])?;
        out.write_all(example.text.as_bytes())?;
        out.commit()?;
    }
    let count = crate::units::counted(examples.len() as u64, "scenario");
    terminal::note(format_args!("{count} written to {}", folder.display()));
    Ok(())
}

/// The text of the built-in scenario `name`.
pub(crate) fn text_of(name: &str) -> Result<&'static str> {
    let example = EXAMPLES.iter().find(|it| it.name == name);
    example.map(|it| it.text).with_context(|| {
        let names: Vec<_> = EXAMPLES.iter().map(|it| it.name).collect();
        format!("there is no example {name:?}, only {}", names.join(", "))
    })
}

impl Example {
    pub(super) fn file(self) -> ScenarioFile {
        ScenarioFile::new(&format!("the example \"{}\"", self.name), self.text)
    }

    fn summary(self) -> &'static str {
        let first = self.text.lines().next().unwrap_or_default();
        first.trim_start_matches("# ")
    }
}

impl Default for Example {
    fn default() -> Self {
        EXAMPLES[0]
    }
}

impl ValueEnum for Example {
    fn value_variants<'a>() -> &'a [Self] {
        EXAMPLES
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name))
    }
}
