//! What a self-test has found.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::Serialize;
use softmesh_phy::Channel;
use softmesh_radio::RadioConfig;

use crate::radio::Levels;
use crate::{RadioTiming, calibrate};

/// All that a self-test has found. Its JSON is meant to be attached to a bug report.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of softmesh.
    pub softmesh: &'static str,
    /// Whether no finding is a fault.
    pub passed: bool,
    /// The channel's centre.
    pub frequency_hz: f64,
    /// The channel's width.
    pub bandwidth_mhz: u32,
    /// The workarounds that were switched off.
    pub without: String,
    /// The receiving radio with its settings at the start, and then the sending one if it is another.
    pub radios: Vec<String>,
    /// What was measured.
    #[serde(flatten)]
    pub measured: Measurements,
    /// The faults, and what else is worth knowing.
    pub findings: Vec<Finding>,
    /// A node's configuration for the sending radio, if the test came that far.
    pub configuration: Option<String>,
}

/// A fault, or a habit that does no harm.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// A fixed word for its kind, such as `cut-bursts`.
    pub name: &'static str,
    /// Whether it needs mending.
    pub is_fault: bool,
    /// What was seen.
    pub observed: String,
    /// What to do.
    pub remedy: String,
}

/// What was measured. A value is `None` where the radio or an earlier fault left no way to.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Measurements {
    /// The receiver's gain that was found, unless one was given.
    pub rx_gain_db: Option<f64>,
    /// The transmitter's gain that was found, unless one was given.
    pub tx_gain_db: Option<f64>,
    /// The receiver's levels at those gains.
    pub levels: Option<Levels>,
    /// How frames of each rate and length fared.
    pub frames: Vec<Cell>,
    /// How far the sender's carrier is above the receiver's.
    pub cfo_hz: Option<f64>,
    /// From the time that a frame was sent for to the time that it was received at.
    pub delay_us: Option<f64>,
    /// Whether one clock gave both times. Otherwise the delay has the buffers in it, and is good
    /// to a block.
    pub is_delay_exact: bool,
    /// How much weaker the outermost subcarriers are than the innermost.
    pub edge_loss_db: Option<f64>,
    /// The samples that are missing between the receiver's time stamps.
    pub samples_lost: u64,
    /// Bursts that were late although they were timed far ahead.
    pub late_in_good_time: u64,
    /// How many frames were sent a SIFS or less apart, and how many of them were delivered.
    pub close_frames: Option<[usize; 2]>,
    /// How many of them the radio called late.
    pub close_frames_refused: u64,
    /// How many bursts were late on purpose, and how many were counted.
    pub late_bursts: Option<[u64; 2]>,
    /// For how long each of them was heard.
    pub late_heard_us: f64,
    /// The underflows that were counted while nothing was sent.
    pub idle_underflows: u64,
    /// For how long a half-duplex radio hears nothing at each burst.
    pub deaf_ms: Option<f64>,
    #[serde(skip)]
    pub(super) deaf_blocks: f64,
    /// The latency that answers needed under load.
    pub host_latency_us: Option<Latency>,
    /// What each radio has counted since the gains were found.
    pub counters: Vec<BTreeMap<String, u64>>,
}

/// How the frames of one rate and length fared.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cell {
    /// Their rate.
    pub rate_mbps: f64,
    /// Their bytes.
    pub length: usize,
    /// How many were sent.
    pub sent: usize,
    /// How many came with every byte right.
    pub delivered: usize,
    /// How many came right but for their last bytes.
    pub wrong_at_the_end: usize,
    /// Their median SNR.
    pub snr_db: Option<f64>,
    /// Their median error vector magnitude.
    pub evm_db: Option<f64>,
}

/// The latencies that would have done for some of the answers, in microseconds.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// For half of them.
    pub p50: u64,
    /// For 99.9 %.
    pub p99_9: u64,
    /// For all.
    pub worst: u64,
}

impl From<calibrate::Needs> for Latency {
    fn from(needs: calibrate::Needs) -> Self {
        let [p50, p99_9, worst] =
            [needs.median, needs.p99_9, needs.worst].map(|it| it.as_micros() as u64);
        Self { p50, p99_9, worst }
    }
}

impl Report {
    pub(super) fn has_faults(&self) -> bool {
        self.findings.iter().any(|it| it.is_fault)
    }

    pub(super) fn new(config: &RadioConfig) -> Self {
        Self {
            softmesh: env!("CARGO_PKG_VERSION"),
            passed: false,
            frequency_hz: config.frequency_hz,
            bandwidth_mhz: config.bandwidth.mhz(),
            without: config.without.to_string(),
            radios: Vec::new(),
            measured: Measurements::default(),
            findings: Vec::new(),
            configuration: None,
        }
    }
}

/// The tables `[mesh]` and `[radio]` of a node on this radio.
pub(super) fn configuration(radio: &RadioConfig, timing: RadioTiming) -> String {
    fn text(value: impl Display) -> Option<String> {
        let text = Some(value.to_string()).filter(|it| !it.is_empty())?;
        // JSON's escapes are TOML's too.
        Some(serde_json::Value::from(text).to_string())
    }
    let channel = Channel::from_center_mhz((radio.frequency_hz / 1e6).round() as u32);
    let channel = channel.map_or(String::new(), |it| format!("channel = {}\n", it.number()));
    let width = radio.bandwidth.mhz();
    let keys = [
        ("driver", text(radio.driver.as_str())),
        ("args", text(&radio.args)),
        ("profile", radio.profile.and_then(|it| text(it.name))),
        ("sample_rate", radio.sample_rate_hz.map(|hz| hz.to_string())),
        ("rx_gain", radio.rx_gain.as_ref().and_then(text)),
        ("tx_gain", radio.tx_gain.as_ref().and_then(text)),
        ("rx_antenna", radio.rx_antenna.as_ref().and_then(text)),
        ("tx_antenna", radio.tx_antenna.as_ref().and_then(text)),
        ("clock_source", radio.clock_source.as_ref().and_then(text)),
        ("rx_stream_args", text(&radio.rx_stream_args)),
        ("tx_stream_args", text(&radio.tx_stream_args)),
        ("tune_args", text(&radio.tune_args)),
        (
            "realtime_priority",
            (radio.scheduling.realtime_priority).map(|it| it.to_string()),
        ),
        ("cpus", radio.scheduling.cpus.as_ref().and_then(text)),
    ];
    let lines = keys.map(|(key, value)| value.map(|value| format!("{key} = {value}\n")));
    let lines = String::from_iter(lines.into_iter().flatten());
    format!("[mesh]\n{channel}bandwidth_mhz = {width}\n{timing}\n\n[radio]\n{lines}")
}
