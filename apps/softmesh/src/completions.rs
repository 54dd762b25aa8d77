//! `softmesh completions`.

use std::io::Write;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use crate::Cli;
use crate::output::OutputFile;

/// Prints the script that lets a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh completions bash > ~/.local/share/bash-completion/completions/softmesh
  softmesh completions zsh > ~/.zfunc/_softmesh
  softmesh completions fish > ~/.config/fish/completions/softmesh.fish")]
pub(crate) struct Args {
    shell: Shell,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "softmesh", &mut script);
    let mut out = OutputFile::standard_output()?;
    out.write_all(&script)?;
    out.commit()
}
