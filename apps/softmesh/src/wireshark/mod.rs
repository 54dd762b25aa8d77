//! `softmesh wireshark`: capture interfaces and a dissector for Wireshark.

mod extcap;

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::output::OutputFile;
use crate::terminal;

const DISSECTOR: &str = include_str!("softmesh.lua");

/// Adds softmesh to Wireshark's interfaces, with a dissector for its own elements and frames
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh wireshark install
  tshark -i softmesh-node
  tshark -i softmesh-radio -o extcap.softmesh_radio.driver:uhd -o extcap.softmesh_radio.channel:36")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Puts both into your own folders of Wireshark
    Install,
    /// Takes them out again
    Uninstall,
    /// Prints the dissector, which is in Lua
    Dissector,
    /// Answers Wireshark
    #[command(hide = true)]
    Extcap {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

pub(crate) fn run(args: &Args) -> Result<()> {
    match &args.action {
        Action::Install => {
            let [launcher, dissector] = places()?;
            install(&launcher, &launcher_script()?, 0o755)?;
            install(&dissector, DISSECTOR, 0o644)?;
            terminal::note("restart Wireshark to see them");
        }
        Action::Uninstall => places()?.iter().try_for_each(|it| uninstall(it))?,
        Action::Dissector => {
            let mut out = OutputFile::standard_output()?;
            out.write_all(DISSECTOR.as_bytes())?;
            out.commit()?;
        }
        Action::Extcap { arguments } => extcap::run(arguments)?,
    }
    Ok(())
}

/// Where the launcher and the dissector go. The folders differ between versions, so tshark is asked.
fn places() -> Result<[PathBuf; 2]> {
    let home = std::env::home_dir().context("HOME is unset")?;
    let listing = Command::new("tshark").args(["-G", "folders"]).output();
    let listing = listing.map_or(String::new(), |it| {
        String::from_utf8_lossy(&it.stdout).into_owned()
    });
    let folder = |name: &str| {
        let mut lines = listing.lines().filter_map(|line| line.split_once(':'));
        lines
            .find(|it| it.0 == name)
            .map(|it| PathBuf::from(it.1.trim()))
    };
    let own = home.join(".local/lib/wireshark");
    // Before 4.2 the folder is not listed, and lies among the settings.
    let extcap = folder("Personal Extcap path")
        .or_else(|| Some(folder("Personal configuration")?.join("extcap")))
        .unwrap_or_else(|| {
            terminal::warn("tshark is not installed, so Wireshark is taken to be 4.2 or later");
            own.join("extcap")
        });
    let plugins = folder("Personal Lua Plugins").unwrap_or(own.join("plugins"));
    Ok([extcap.join("softmesh"), plugins.join("softmesh.lua")])
}

/// Wireshark shows all that comes on standard error as a fault, so the drivers are told to be brief.
fn launcher_script() -> Result<String> {
    let program = std::env::current_exe().context("cannot find this program's own file")?;
    let program = (program.to_str()).context("this program's path is not in UTF-8")?;
    Ok(format!(
        "#!/bin/sh\n\
         # Written by `softmesh wireshark install`.\n\
         export SOAPY_SDR_LOG_LEVEL=ERROR UHD_LOG_CONSOLE_LEVEL=error UHD_LOG_FASTPATH_DISABLE=1\n\
         exec '{}' wireshark extcap -- \"$@\"\n",
        program.replace('\'', r"'\''")
    ))
}

fn install(path: &Path, text: &str, mode: u32) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let mut out = OutputFile::create(path, &[])?;
    out.write_all(text.as_bytes())?;
    out.commit()?;
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    terminal::note(format_args!("installed {}", path.display()));
    Ok(())
}

fn uninstall(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        removed => {
            removed.with_context(|| format!("cannot remove {}", path.display()))?;
            terminal::note(format_args!("removed {}", path.display()));
        }
    }
    Ok(())
}
