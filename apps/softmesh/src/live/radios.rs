//! `softmesh radios`: which radios there are.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anyhow::{Result, bail};
use softmesh_radio::{Driver, Profile};
use softmesh_reports::columns::columns;

use crate::{UsageError, terminal};

/// Lists radios
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh radios --driver uhd
  softmesh radios --search --json")]
pub(crate) struct Args {
    /// Ask this SoapySDR driver: uhd (for USRPs), hackrf, or another
    #[arg(long, value_name = "NAME")]
    driver: Option<Driver>,

    /// Ask every installed driver; some of them search the network
    #[arg(long, conflicts_with = "driver", alias = "all")]
    search: bool,

    /// Print one JSON object a radio, with all that its driver says
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    softmesh_radio::check_support()?;
    if args.driver.is_none() && !args.search {
        bail!(UsageError(
            "name a driver, as in --driver uhd or --driver hackrf; or let every installed one \
             search with --search, which may send packets on your network"
                .into()
        ));
    }
    let found = softmesh_radio::search(args.driver.as_ref())?;
    let found: Vec<_> = found.into_iter().map(BTreeMap::from_iter).collect();
    let lines = if found.is_empty() {
        terminal::note(
            "no radio was found: check the cable, your right to use the USB device, and that the \
             driver's SoapySDR module is installed",
        );
        Vec::new()
    } else if args.json {
        (found.iter().map(serde_json::to_string)).collect::<Result<_, _>>()?
    } else {
        columns(
            ["driver", "profile", "serial", "radio"],
            found.iter().map(row),
        )
    };
    Ok((lines.iter()).try_for_each(|line| writeln!(io::stdout(), "{line}"))?)
}

fn row(radio: &BTreeMap<String, String>) -> [String; 4] {
    let field = |key| (radio.get(key)).map_or("-".to_owned(), |it| it.escape_debug().to_string());
    let driver = field("driver");
    let profile = driver.parse().map_or("-", |it| Profile::of(&it).name);
    [driver, profile.to_owned(), field("serial"), field("label")]
}
