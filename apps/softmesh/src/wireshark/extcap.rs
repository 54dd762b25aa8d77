//! Wireshark's extcap protocol: it runs this to list interfaces, to fill their dialogs, and to capture.

use std::ffi::{OsStr, OsString};
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Parser;

use crate::live::capture;
use crate::{UsageError, terminal};

const RADIO: &str = "softmesh-radio";
const NODE: &str = "softmesh-node";

/// A field of a dialog: its flag, its label, and the rest of its description. Those of the radio are
/// flags of `capture`.
type Field = (&'static str, &'static str, &'static str);

const RADIO_FIELDS: &[Field] = &[
    (
        "--driver",
        "Driver",
        "{type=string}{required=true}{tooltip=uhd, hackrf, lime, bladerf, plutosdr, or another SoapySDR driver}",
    ),
    (
        "--channel",
        "Channel",
        "{type=string}{default=6}{tooltip=A number, or a list such as 1,6,11}",
    ),
    (
        "--rx-gain",
        "Gain (dB)",
        "{type=string}{placeholder=the middle of its range}{tooltip=Overall, or by amplifier as in LNA=24,VGA=20}",
    ),
    (
        "--bandwidth",
        "Width (MHz)",
        "{type=string}{default=20}{tooltip=20, 10 or 5}",
    ),
    ("--rx-antenna", "Antenna port", "{type=string}"),
    (
        "--args",
        "Device arguments",
        "{type=string}{tooltip=For the driver, such as serial=31A}",
    ),
    ("--all", "Frames with a bad FCS too", "{type=boolflag}"),
];

const NODE_FIELDS: &[Field] = &[
    (
        "--interface",
        "Node's interface",
        "{type=string}{placeholder=that of the only node}",
    ),
    (
        "--socket",
        "Control socket",
        "{type=string}{tooltip=Only if the node's configuration names one}",
    ),
];

/// One call by Wireshark.
#[derive(Default)]
struct Call {
    /// The flags that take no value, such as `--capture`.
    switches: Vec<String>,
    values: Vec<(String, OsString)>,
}

#[derive(Parser)]
struct Capture {
    #[command(flatten)]
    args: capture::Args,
}

impl Call {
    /// Flags of later versions of Wireshark are no mistake, so clap is of no use here.
    fn parse(arguments: &[OsString]) -> Self {
        let is_flag = |word: &&OsString| word.as_encoded_bytes().starts_with(b"--");
        let (mut call, mut words) = (Self::default(), arguments.iter().peekable());
        while let Some(word) = words.next() {
            let word = word.to_string_lossy().into_owned();
            if let Some((flag, value)) = word.split_once('=') {
                call.values.push((flag.to_owned(), value.into()));
            } else if let Some(value) = words.next_if(|it| !is_flag(it)) {
                call.values.push((word, value.clone()));
            } else {
                call.switches.push(word);
            }
        }
        call
    }

    fn has(&self, flag: &str) -> bool {
        self.switches.iter().any(|it| it == flag)
    }

    /// A field that was left empty has none.
    fn value(&self, flag: &str) -> Option<&OsStr> {
        let given = self.values.iter().rfind(|it| it.0 == flag);
        given.map(|it| &*it.1).filter(|it| !it.is_empty())
    }
}

pub(super) fn run(arguments: &[OsString]) -> Result<()> {
    let (call, out) = (Call::parse(arguments), &mut io::stdout());
    if call.has("--extcap-interfaces") {
        writeln!(out, "extcap {{version={}}}", env!("CARGO_PKG_VERSION"))?;
        writeln!(out, "interface {{value={RADIO}}}{{display=softmesh radio}}")?;
        #[cfg(target_os = "linux")]
        writeln!(out, "interface {{value={NODE}}}{{display=softmesh node}}")?;
        return Ok(());
    }
    let is_radio = match call.value("--extcap-interface").and_then(OsStr::to_str) {
        Some(RADIO) => true,
        Some(NODE) => false,
        _ => bail!(UsageError(format!(
            "--extcap-interface is {RADIO} or {NODE}"
        ))),
    };
    if call.has("--extcap-dlts") {
        let radiotap = "{number=127}{name=IEEE802_11_RADIO}{display=802.11 with radiotap}";
        writeln!(out, "dlt {radiotap}")?;
    } else if call.has("--extcap-config") {
        let fields = if is_radio { RADIO_FIELDS } else { NODE_FIELDS };
        for (number, (flag, label, rest)) in fields.iter().enumerate() {
            writeln!(
                out,
                "arg {{number={number}}}{{call={flag}}}{{display={label}}}{rest}"
            )?;
        }
    } else if call.has("--capture") {
        let path = PathBuf::from(call.value("--fifo").context("--capture needs --fifo")?);
        // Wireshark waits for its pipe to be opened, also when the capture fails.
        let pipe = (OpenOptions::new().write(true).open(&path))
            .with_context(|| format!("cannot write {}", path.display()))?;
        // It stays open until the process ends, or Wireshark would not wait for the error message.
        let pipe = &*Box::leak(Box::new(pipe));
        if call.value("--extcap-capture-filter").is_some() {
            bail!("softmesh takes no capture filter; use a display filter");
        }
        terminal::hide_notes();
        match is_radio {
            true => listen(&call, path)?,
            false => follow(&call, pipe)?,
        }
    } else if call.value("--extcap-capture-filter").is_some() {
        writeln!(out, "softmesh takes no capture filter")?;
    }
    Ok(())
}

fn listen(call: &Call, pipe: PathBuf) -> Result<()> {
    let mut words: Vec<OsString> = vec!["capture".into(), "--quiet".into(), "--pcap".into()];
    words.push(pipe.into());
    for &(flag, ..) in RADIO_FIELDS {
        // tshark passes no defaults.
        let default = (flag == "--channel").then_some(OsStr::new("6"));
        if let Some(value) = call.value(flag).or(default) {
            words.push([OsStr::new(flag), value].join(OsStr::new("=")));
        } else if flag == "--all" && call.has(flag) {
            words.push(flag.into());
        }
    }
    let parsed = Capture::try_parse_from(words).map_err(|error| {
        let text = error.render().to_string();
        let cause = text.trim_start_matches("error: ").lines().next();
        UsageError(cause.unwrap_or_default().to_owned())
    })?;
    capture::run(&parsed.args)
}

#[cfg(target_os = "linux")]
fn follow(call: &Call, mut pipe: &File) -> Result<()> {
    use softmesh_node::control::Client;

    let node = match call.value("--socket") {
        Some(socket) => Client::new(socket),
        None => Client::find(call.value("--interface").and_then(OsStr::to_str))?,
    };
    let socket = crate::node::monitor::socket_beside(node.socket());
    let mut frames = std::os::unix::net::UnixStream::connect(&socket)
        .with_context(|| format!("cannot reach the node at {}", socket.display()))?;
    // Through a buffer of our own: a splice would lock the pipe while it waits for the next frame.
    let mut frames: &mut dyn io::Read = &mut frames;
    if io::copy(&mut frames, &mut pipe)? == 0 {
        bail!("the node has stopped, or has as many watchers as it takes");
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn follow(_: &Call, _: &File) -> Result<()> {
    bail!("nodes run on Linux only")
}
