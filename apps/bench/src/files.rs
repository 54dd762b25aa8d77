//! Whole commands on recordings: our `decode` and `encode`, and another receiver.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::str::FromStr;

use anyhow::{Context as _, Result, bail};
use softmesh_phy::Rate;
use tempfile::NamedTempFile;

use crate::Context;
use crate::machine::CpuClock;
use crate::table::{Column, Table};
use crate::traffic::{STRONG_SNR_DB, Traffic, ofdm, weak_snr_db};

const RATES: [Rate; 3] = [Rate::Mbps6, Rate::Mbps24, Rate::Mbps54];
/// A recording is one stretch of traffic, repeated.
const STRETCH_SAMPLES: usize = 1_000_000;
const STRETCHES: usize = 20;
/// 1.6 GB. More effort goes into more runs.
const MAX_STRETCHES: usize = 200;
const RUNS: usize = 3;
/// How much is shown of what a failed command said.
const COMPLAINT_BYTES: u64 = 1000;

/// Another receiver's command, split into words as a shell would.
#[derive(Clone)]
pub struct Peer {
    line: String,
    words: Vec<String>,
}

struct Figures {
    samples: f64,
    sent: f64,
    found: f64,
    decode: f64,
    encode: f64,
    peer: f64,
}

pub(crate) fn measure(cx: &Context<'_>) -> Result<Vec<Table>> {
    let strong = RATES.map(|rate| Some((rate, STRONG_SNR_DB)));
    let weak = RATES.map(|rate| Some((rate, weak_snr_db(rate))));
    let cases = [&strong[..], &weak, &[None]].concat();
    let stretches = cx.scaled(STRETCHES).min(MAX_STRETCHES);
    let runs = (RUNS * cx.scaled(STRETCHES) / stretches) | 1;
    let mut rows = Vec::new();
    for &case in &cases {
        rows.push(measure_case(cx, case, stretches, runs)?);
        cx.finish_one_of(cases.len());
    }

    let mut method = format!(
        "Million samples for each second of processor time, user and system, of the whole process: \
         the median of {runs} runs. The files are cf32, with 1,500-byte frames that are 50 us apart; \
         the last holds noise alone."
    );
    if cx.options.peer.is_some() {
        method +=
            " The ratio is decode's speed over the peer's. What the peer finds is not checked.";
    }
    let of_signal =
        |figure: fn((Rate, f32)) -> f64| cases.iter().map(move |it| it.map_or(f64::NAN, figure));
    let column = |figure: fn(&Figures) -> f64| rows.iter().map(figure);
    let table = Table::new("files", "Speed on files", method)
        .with(
            Column("rate_mbps", "Mb/s", 0),
            of_signal(|it| it.0.mbps().into()),
        )
        .with(Column("snr_db", "SNR", 0), of_signal(|it| it.1.into()))
        .with(Column("samples", "samples", 0), column(|it| it.samples))
        .with(Column("frames", "frames", 0), column(|it| it.sent))
        .with(Column("frames_found", "found", 0), column(|it| it.found))
        .with(Column("encode_msps", "encode", 1), column(|it| it.encode))
        .with(Column("decode_msps", "decode", 1), column(|it| it.decode));
    Ok(vec![match cx.options.peer {
        Some(_) => table
            .with(Column("peer_msps", "peer", 1), column(|it| it.peer))
            .with(
                Column("ratio", "ratio", 2),
                column(|it| it.decode / it.peer),
            ),
        None => table,
    }])
}

fn measure_case(
    cx: &Context<'_>,
    signal: Option<(Rate, f32)>,
    stretches: usize,
    runs: usize,
) -> Result<Figures> {
    let traffic = Traffic::bulk(
        signal.map(|(rate, snr_db)| (ofdm(rate), snr_db)),
        STRETCH_SAMPLES,
        cx.options.seed,
    )?;
    let samples = (traffic.samples.len() * stretches) as f64;
    let mut bytes = Vec::with_capacity(8 * traffic.samples.len());
    for sample in &traffic.samples {
        bytes.extend_from_slice(&sample.re.to_le_bytes());
        bytes.extend_from_slice(&sample.im.to_le_bytes());
    }
    let recording = scratch_file(cx, ".cf32", &bytes, stretches)?;
    let speed =
        |command: &mut Command| Ok::<_, anyhow::Error>(samples / median_s(command, runs)? / 1e6);

    let mut decode = Command::new(&cx.options.program);
    decode.args(["decode", "--json"]).arg(recording.path());
    let encode = signal.map(|(rate, _)| {
        let lines: String = traffic
            .psdus
            .iter()
            .map(|it| hex::encode(it) + "\n")
            .collect();
        let frames = scratch_file(cx, ".hex", lines.as_bytes(), stretches)?;
        let mut encode = Command::new(&cx.options.program);
        encode.args(["encode", "-o", "-", "--rate", &rate.mbps().to_string()]);
        speed(encode.arg(frames.path()))
    });
    let peer = (cx.options.peer.as_ref()).map(|peer| speed(&mut peer.command(recording.path())));
    Ok(Figures {
        samples,
        sent: (traffic.psdus.len() * stretches) as f64,
        found: count_lines(&mut decode)? as f64,
        decode: speed(&mut decode)?,
        encode: encode.transpose()?.unwrap_or(f64::NAN),
        peer: peer.transpose()?.unwrap_or(f64::NAN),
    })
}

fn scratch_file(
    cx: &Context<'_>,
    ending: &str,
    bytes: &[u8],
    copies: usize,
) -> Result<NamedTempFile> {
    let write = || {
        let mut file = (tempfile::Builder::new().prefix("softmesh-").suffix(ending)).tempfile()?;
        (cx.options.on_scratch_file)(file.path());
        (0..copies)
            .try_for_each(|_| file.write_all(bytes))
            .map(|()| file)
    };
    let folder = std::env::temp_dir();
    write().with_context(|| format!("cannot write to {}; set TMPDIR", folder.display()))
}

fn count_lines(command: &mut Command) -> Result<usize> {
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let out = BufReader::new(child.stdout.take().context("no output")?);
    let lines = out.lines().map_while(Result::ok).count();
    child.wait()?;
    Ok(lines)
}

/// The processor time of a command that has to succeed.
fn median_s(command: &mut Command, runs: usize) -> Result<f64> {
    let (mut times, name) = (Vec::new(), command.get_program().display().to_string());
    for _ in 0..runs {
        let log = tempfile::tempfile()?;
        (command.stdin(Stdio::null()).stdout(Stdio::null())).stderr(log.try_clone()?);
        let before = CpuClock::Children.now();
        let status = (command.status()).with_context(|| format!("cannot run {name}"))?;
        times.push(CpuClock::Children.now() - before);
        if !status.success() {
            bail!(
                format!("{name} failed ({status})\n{}", last_words(log)?)
                    .trim_end()
                    .to_owned()
            );
        }
    }
    times.sort_unstable();
    Ok(times[runs / 2].as_secs_f64())
}

fn last_words(mut log: File) -> Result<String> {
    let (length, mut bytes) = (log.metadata()?.len(), Vec::new());
    log.seek(SeekFrom::Start(length.saturating_sub(COMPLAINT_BYTES)))?;
    log.take(COMPLAINT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

impl Peer {
    fn command(&self, file: &Path) -> Command {
        let mut words = self.words.iter().map(|word| {
            let parts: Vec<_> = word.split("{}").map(OsString::from).collect();
            parts.join(file.as_os_str())
        });
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words);
        if !self.line.contains("{}") {
            command.arg(file);
        }
        command
    }
}

impl FromStr for Peer {
    type Err = &'static str;

    fn from_str(line: &str) -> Result<Self, Self::Err> {
        let words = shlex::split(line).ok_or("a quote is not closed")?;
        if words.is_empty() {
            return Err("write a command, such as 'wifi_rx --input {}'");
        }
        let line = line.to_owned();
        Ok(Self { line, words })
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.line)
    }
}
