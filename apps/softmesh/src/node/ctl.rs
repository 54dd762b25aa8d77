//! `softmesh ctl`: asks a running node, and tells it what to change.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde::Serialize;
use softmesh_mac::MacAddress;
use softmesh_node::control::{Client, ClientError, Request};

use super::change::Change;
use super::tables;
use crate::{UsageError, terminal};

const REFRESH: Duration = Duration::from_secs(1);
/// Moves the cursor home and clears the screen.
const CLEAR: &str = "\x1b[H\x1b[2J";

/// Asks a running node for its peers, paths and counters, and changes what can change
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh ctl peers
  softmesh ctl --interface mesh0 paths --json
  softmesh ctl reserve 02:00:00:00:00:03 --packets-per-s 50 --bytes 200 --category vo
  softmesh ctl channel 11
  softmesh ctl close 02:00:00:00:00:02")]
pub(crate) struct Args {
    /// The node's interface [default: that of the only node]
    #[arg(long, short, value_name = "NAME", global = true)]
    interface: Option<String>,

    /// The node's socket, if its configuration names one
    #[arg(
        long,
        short,
        value_name = "PATH",
        global = true,
        conflicts_with = "interface"
    )]
    socket: Option<PathBuf>,

    /// Print JSON
    #[arg(long, global = true)]
    json: bool,

    /// [default: the status and all tables]
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Shows the settings, and the radio's faults
    Status,
    /// Lists the established peerings
    Peers,
    /// Lists the valid paths
    Paths,
    /// Lists the reservations of MDA, and what time was asked for
    Reservations,
    /// Lists the neighbours' clocks and beacons
    Clocks,
    /// Lists the known gates
    Gates,
    /// Lists the known hosts, and the stations that they are behind
    Proxies,
    /// Lists the names and lifetimes of the keys, never the keys themselves
    Keys,
    /// Lists all counters
    Counters,
    /// Shows the status and the tables anew every second, until Ctrl-C
    Watch,
    /// Opens a link to a neighbour, also one that was closed
    Open {
        /// Its MAC address
        peer: MacAddress,
    },
    /// Closes the link to a neighbour, and keeps it closed
    Close {
        /// Its MAC address
        peer: MacAddress,
    },
    #[command(flatten)]
    Time(Change),
    /// Has a key distributor shut a station out of its domain, until this node restarts
    Revoke {
        /// Its MAC address
        station: MacAddress,
    },
    /// Lets a revoked station authenticate again
    Reinstate {
        /// Its MAC address
        station: MacAddress,
    },
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let node = find(args)?;
    let request = match args.action {
        Some(Action::Open { peer }) => Request::Open { peer: peer.0 },
        Some(Action::Close { peer }) => Request::Close { peer: peer.0 },
        Some(Action::Time(change)) => Request::Time(change.into()),
        Some(Action::Revoke { station }) => Request::Revoke { station: station.0 },
        Some(Action::Reinstate { station }) => Request::Reinstate { station: station.0 },
        _ => Request::Report,
    };
    let mut report = node.ask(&request)?;
    match args.action {
        Some(Action::Status) => show(args, &report.status, tables::status(&report)),
        Some(Action::Peers) => show(args, &report.peers, tables::peers(&report)),
        Some(Action::Paths) => show(args, &report.paths, tables::paths(&report)),
        Some(Action::Reservations) => {
            show(args, &report.reservations, tables::reservations(&report))
        }
        Some(Action::Clocks) => show(args, &report.clocks, tables::clocks(&report)),
        Some(Action::Gates) => show(args, &report.gates, tables::gates(&report)),
        Some(Action::Proxies) => show(args, &report.proxies, tables::proxies(&report)),
        Some(Action::Keys) => show(args, &report.keys, tables::keys(&report.keys)),
        Some(Action::Revoke { station }) => {
            terminal::note(format_args!(
                "to keep {station} out after a restart, add it to \"revoked\" in [mesh]"
            ));
            show(args, &report, Vec::new())
        }
        Some(Action::Counters) => show(args, &report.counters, tables::counters(&report)),
        Some(Action::Watch) => loop {
            if !args.json {
                let is_screen = io::stdout().is_terminal();
                write!(io::stdout(), "{}", if is_screen { CLEAR } else { "\n" })?;
            }
            show(args, &report, tables::overview(&report))?;
            std::thread::sleep(REFRESH);
            report = node.ask(&request)?;
        },
        Some(_) => show(args, &report, Vec::new()),
        None => show(args, &report, tables::overview(&report)),
    }
}

fn show(args: &Args, data: &impl Serialize, lines: Vec<String>) -> Result<()> {
    let text = match args.json {
        true => serde_json::to_string(data)? + "\n",
        false => lines
            .iter()
            .map(|line| terminal::escaped(line) + "\n")
            .collect(),
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn find(args: &Args) -> Result<Client> {
    if let Some(socket) = &args.socket {
        return Ok(Client::new(socket));
    }
    Client::find(args.interface.as_deref()).map_err(|error| match error {
        ClientError::NoNode => {
            anyhow!("{error}; if its configuration names a socket, add --socket")
        }
        ClientError::SeveralNodes(sockets) => anyhow!(UsageError(format!(
            "several nodes are running: choose with --interface or --socket among {sockets:?}"
        ))),
        _ => error.into(),
    })
}
