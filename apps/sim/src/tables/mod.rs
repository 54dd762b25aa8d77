//! What this project's receiver was measured to do, which the `frame` medium looks up.

mod bench;
mod measure;
mod model;
mod overlap;

use std::fmt;

use serde::Deserialize;

pub(crate) use model::{ErrorModel, Luck};
pub(crate) use overlap::{HEADER_SAMPLES, Overlap};

const STEP_DB: f32 = 0.5;
/// The PSDU lengths that are measured in noise, and the lengths under another frame.
const LENGTHS: [usize; 3] = [14, 128, 1500];
const COVERED: [usize; 2] = [20, 600];
/// The other frame's powers over the noise at which headers are measured.
const INRS_DB: [f32; 5] = [0.0, 3.0, 6.0, 10.0, 20.0];
/// Those at which payloads are measured beside an overlapping channel. It spoils only some
/// subcarriers, so the harm does not grow in step with its power.
const ADJACENT_INRS_DB: [f32; 3] = [5.0, 15.0, 30.0];
const DELAY_SPREADS_NS: [f32; 4] = [25.0, 50.0, 100.0, 200.0];

/// How often each stage of reception fails, against SINR. It prints as the TOML that is built in.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct ErrorTables {
    frames_per_point: u32,
    detection: Curve,
    header: Curve,
    /// Carrier sense of a frame whose preamble was missed.
    #[serde(default)]
    energy: Curve,
    /// For each rate, slowest first, a curve for each of `LENGTHS`.
    payload: Vec<PayloadCurve>,
    /// For each of `Overlap::OF_HEADERS`, a curve for each of `INRS_DB`.
    #[serde(default)]
    overlapped_header: Vec<HeaderCurve>,
    /// For each of `Overlap::OF_PAYLOADS` and each rate, a curve for each of `COVERED`.
    #[serde(default)]
    overlapped_payload: Vec<PayloadCurve>,
    /// For each of `Overlap::ADJACENT` and each rate, a curve for each of `ADJACENT_INRS_DB`.
    #[serde(default)]
    adjacent_payload: Vec<PayloadCurve>,
    /// For each rate.
    #[serde(default)]
    multipath: Vec<MultipathLoss>,
}

/// The share of frames that fail a stage, of those that reach it, in steps of `STEP_DB`. It covers
/// the SINRs at which some frames fail and some pass.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
struct Curve {
    from_snr_db: f32,
    loss: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct HeaderCurve {
    other: String,
    inr_db: f32,
    #[serde(flatten)]
    curve: Curve,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct PayloadCurve {
    other: Option<String>,
    inr_db: Option<f32>,
    rate_mbps: u32,
    bytes: usize,
    #[serde(flatten)]
    curve: Curve,
}

/// The parameters of one rate's effective SNR.
#[derive(Clone, Debug, PartialEq, Deserialize)]
struct MultipathLoss {
    rate_mbps: u32,
    /// The SNR beyond which a subcarrier no longer makes up for weak ones.
    scale: f32,
    /// What the channel estimate and late echoes cost at each of `DELAY_SPREADS_NS`.
    loss_db: [f32; DELAY_SPREADS_NS.len()],
}

impl fmt::Display for ErrorTables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# Written by `softmesh error-tables`. Each list of losses is the share of frames that fail\n\
             # a stage, of those that reach it, against SINR in steps of {STEP_DB} dB."
        )?;
        writeln!(f, "frames_per_point = {}", self.frames_per_point)?;
        writeln!(f, "detection = {{ {} }}", self.detection)?;
        writeln!(f, "header = {{ {} }}", self.header)?;
        writeln!(f, "energy = {{ {} }}", self.energy)?;
        write_list(f, "payload", &self.payload)?;
        write_list(f, "overlapped_header", &self.overlapped_header)?;
        write_list(f, "overlapped_payload", &self.overlapped_payload)?;
        write_list(f, "adjacent_payload", &self.adjacent_payload)?;
        write_list(f, "multipath", &self.multipath)
    }
}

fn write_list(f: &mut fmt::Formatter<'_>, key: &str, rows: &[impl fmt::Display]) -> fmt::Result {
    writeln!(f, "{key} = [")?;
    for row in rows {
        writeln!(f, "  {{ {row} }},")?;
    }
    writeln!(f, "]")
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = self.loss.iter().map(|loss| (loss * 1e5).round() / 1e5);
        let loss: Vec<_> = rounded.collect();
        write!(f, "from_snr_db = {:.1}, loss = {loss:?}", self.from_snr_db)
    }
}

impl fmt::Display for HeaderCurve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (other, inr_db) = (&self.other, self.inr_db);
        write!(f, "other = {other:?}, inr_db = {inr_db:.1}, {}", self.curve)
    }
}

impl fmt::Display for PayloadCurve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some(other), Some(inr_db)) = (&self.other, self.inr_db) {
            write!(f, "other = {other:?}, inr_db = {inr_db:.1}, ")?;
        }
        let (rate_mbps, bytes) = (self.rate_mbps, self.bytes);
        write!(
            f,
            "rate_mbps = {rate_mbps}, bytes = {bytes}, {}",
            self.curve
        )
    }
}

impl fmt::Display for MultipathLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rate_mbps, scale) = (self.rate_mbps, self.scale);
        write!(
            f,
            "rate_mbps = {rate_mbps}, scale = {scale:.2}, loss_db = {:.2?}",
            self.loss_db
        )
    }
}
