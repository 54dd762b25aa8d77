//! The error rates of this project's PHY in white noise, which the `frame` medium looks up.

mod measure;
mod model;

use std::fmt;

use serde::Deserialize;

pub(crate) use model::ErrorModel;

const STEP_DB: f32 = 0.5;
/// The PSDU lengths that are measured. Others are interpolated.
const LENGTHS: [usize; 3] = [14, 128, 1500];

/// How often each stage of reception fails, against SNR. It prints as the TOML that is built in.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct ErrorTables {
    frames_per_point: u32,
    detection: Curve,
    header: Curve,
    /// For each rate, slowest first, a curve for each of `LENGTHS`.
    payload: Vec<PayloadCurve>,
}

/// The share of frames that fail a stage, of those that reach it, in steps of `STEP_DB`. It covers
/// the SNRs at which some frames fail and some pass.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
struct Curve {
    from_snr_db: f32,
    loss: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct PayloadCurve {
    rate_mbps: u32,
    bytes: usize,
    #[serde(flatten)]
    curve: Curve,
}

impl fmt::Display for ErrorTables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# Written by `softmesh error-tables`. Each list is the share of frames that fail"
        )?;
        writeln!(
            f,
            "# a stage, of those that reach it, in white noise and in steps of {STEP_DB} dB."
        )?;
        writeln!(f, "frames_per_point = {}", self.frames_per_point)?;
        writeln!(f, "detection = {{ {} }}", self.detection)?;
        writeln!(f, "header = {{ {} }}", self.header)?;
        writeln!(f, "payload = [")?;
        for PayloadCurve {
            rate_mbps,
            bytes,
            curve,
        } in &self.payload
        {
            writeln!(
                f,
                "  {{ rate_mbps = {rate_mbps}, bytes = {bytes}, {curve} }},"
            )?;
        }
        writeln!(f, "]")
    }
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "from_snr_db = {:.1}, loss = {:.5?}",
            self.from_snr_db, self.loss
        )
    }
}
