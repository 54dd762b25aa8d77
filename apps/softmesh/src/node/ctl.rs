//! `softmesh ctl`: asks a running node, and tells it what to change.

use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::Serialize;
use softmesh_mac::MacAddress;

use super::protocol::{Reply, Report, Request, socket_folders};
use super::{keys, tables, time};
use crate::{UsageError, terminal};

const PATIENCE: Duration = Duration::from_secs(15);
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
    Time(time::Change),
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
    let socket = args.socket.clone().map_or_else(|| find_socket(args), Ok)?;
    let request = match args.action {
        Some(Action::Open { peer }) => Request::Open { peer: peer.0 },
        Some(Action::Close { peer }) => Request::Close { peer: peer.0 },
        Some(Action::Time(change)) => Request::Time(change),
        Some(Action::Revoke { station }) => Request::Revoke { station: station.0 },
        Some(Action::Reinstate { station }) => Request::Reinstate { station: station.0 },
        _ => Request::Report,
    };
    let mut report = ask(&socket, &request)?;
    match args.action {
        Some(Action::Status) => show(args, &report.status, tables::status(&report)),
        Some(Action::Peers) => show(args, &report.peers, tables::peers(&report)),
        Some(Action::Paths) => show(args, &report.paths, tables::paths(&report)),
        Some(Action::Reservations) => show(
            args,
            &report.reservations,
            time::tables::reservations(&report),
        ),
        Some(Action::Clocks) => show(args, &report.clocks, time::tables::clocks(&report)),
        Some(Action::Gates) => show(args, &report.gates, tables::gates(&report)),
        Some(Action::Proxies) => show(args, &report.proxies, tables::proxies(&report)),
        Some(Action::Keys) => show(args, &report.keys, keys::table(&report.keys)),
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
            report = ask(&socket, &request)?;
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

fn find_socket(args: &Args) -> Result<PathBuf> {
    let mut sockets = Vec::new();
    for folder in socket_folders() {
        match folder.read_dir() {
            Ok(entries) => sockets.extend(entries.flatten().map(|entry| entry.path())),
            Err(error) if error.kind() == ErrorKind::PermissionDenied && sockets.is_empty() => {
                return Err(unreachable(&folder, &error));
            }
            Err(_) => {}
        }
    }
    sockets.retain(|path| {
        let is_named = |name: &String| path.file_stem().is_some_and(|stem| stem == name.as_str());
        path.extension().is_some_and(|it| it == "sock") && args.interface.iter().all(is_named)
    });
    match &sockets[..] {
        [] => bail!("no such node is running; if its configuration names a socket, add --socket"),
        [only] => Ok(only.clone()),
        [first, ..] if args.interface.is_some() => Ok(first.clone()),
        _ => bail!(UsageError(format!(
            "several nodes are running: choose with --interface or --socket among {sockets:?}"
        ))),
    }
}

fn ask(socket: &Path, request: &Request) -> Result<Report> {
    let mut node = UnixStream::connect(socket).map_err(|error| unreachable(socket, &error))?;
    let mut exchange = || -> Result<Reply> {
        node.set_read_timeout(Some(PATIENCE))?;
        let mut reply = Vec::new();
        // As a plain I/O error, a node that hangs up would pass for a closed standard output.
        (node.write_all((serde_json::to_string(request)? + "\n").as_bytes()))
            .and_then(|()| node.read_to_end(&mut reply))
            .map_err(|error| anyhow!("{error}"))?;
        Ok(serde_json::from_slice(&reply)?)
    };
    let reply = exchange().with_context(|| format!("{} gives no answer", socket.display()))?;
    reply.map_err(|cause| anyhow!(cause))
}

fn unreachable(path: &Path, error: &io::Error) -> anyhow::Error {
    let cause = match error.kind() {
        ErrorKind::PermissionDenied => "only the user who started the node may use it".to_owned(),
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => "no node is running there".to_owned(),
        _ => error.to_string(),
    };
    anyhow!("cannot reach {}: {cause}", path.display())
}
