//! What every program on a radio needs: its clock in samples, waiting on that clock, and its health.

use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use softmesh_mac::Tu;
use softmesh_phy::Bandwidth;
use softmesh_radio::{Counters, Pipeline};

use crate::{Error, Result};

/// The longest that a thread sleeps before it looks whether it is to stop.
pub const NAP: Duration = Duration::from_millis(100);

/// Waits until the receiver has come to `position`, or the radio has failed.
pub fn wait_for(pipeline: &mut Pipeline, position: u64) -> Result<()> {
    pipeline.set_alarm(position);
    while pipeline.position() < position {
        check(pipeline, &|| false)?;
        thread::park_timeout(NAP);
    }
    Ok(())
}

/// Fails if the radio has failed, or the caller wants to stop.
pub(crate) fn check(pipeline: &mut Pipeline, is_stopped: &dyn Fn() -> bool) -> Result<()> {
    if pipeline.has_failed() {
        pipeline.stop()?;
        return Err(Error::RadioStopped);
    }
    (!is_stopped()).then_some(()).ok_or(Error::Interrupted)
}

/// Waits for the first samples, and returns their position.
pub fn origin(pipeline: &mut Pipeline) -> Result<u64> {
    wait_for(pipeline, 1)?;
    Ok(pipeline.origin().unwrap_or_default())
}

/// How long so many of the channel's samples last.
pub fn duration_of(samples: u64, bandwidth: Bandwidth) -> Duration {
    Duration::from_nanos(samples.saturating_mul(bandwidth.sample_period().as_nanos() as u64))
}

/// The samples that `duration` spans, rounded up.
pub fn samples_in(duration: Duration, bandwidth: Bandwidth) -> u64 {
    (duration.as_nanos()).div_ceil(bandwidth.sample_period().as_nanos()) as u64
}

/// Each beacon deafens a half-duplex radio for about its latency. At this interval that is a
/// fiftieth of the time.
pub fn sparse_beacon_interval(host_latency: Duration) -> Tu {
    Tu((Tu::from_duration(host_latency * 50).0.next_multiple_of(100)).clamp(100, 65_500))
}

/// The levels of what a radio receives, as [`softmesh_radio::Levels`] has them.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Levels {
    /// The power between frames.
    pub noise_floor_dbfs: f32,
    /// The largest I or Q.
    pub peak_dbfs: f32,
    /// The share of samples at full scale.
    pub clipped_share: f32,
    /// The share of the time in which the medium was busy.
    pub busy_share: f32,
    /// These four in words.
    pub summary: String,
    /// What is wrong with them, each with its remedy.
    pub advice: Vec<String>,
}

impl From<softmesh_radio::Levels> for Levels {
    fn from(levels: softmesh_radio::Levels) -> Self {
        Self {
            noise_floor_dbfs: levels.noise_floor_dbfs,
            peak_dbfs: levels.peak_dbfs,
            clipped_share: levels.clipped_share,
            busy_share: levels.busy_share,
            summary: levels.to_string(),
            advice: levels.advice().into_iter().map(str::to_owned).collect(),
        }
    }
}

/// Tells of the faults that a radio survives, and of wrong levels.
#[derive(Default)]
pub struct Troubles {
    /// The sum of the counts that were last told, and when that was.
    told: Option<(u64, Instant)>,
    advised: Vec<&'static str>,
}

impl Troubles {
    /// A fault that goes on is mentioned this often.
    const INTERVAL: Duration = Duration::from_secs(5);

    /// A warning, if there is something new to say. Each advice on the levels comes once.
    pub fn poll(&mut self, radio: &Pipeline) -> Option<String> {
        let counters = radio.counters();
        let total = counters.troubles().map(|(_, count)| count).sum();
        let is_news = |(told, at): (u64, Instant)| total > told && at.elapsed() >= Self::INTERVAL;
        if self.told.map_or(total > 0, is_news) {
            self.told = Some((total, Instant::now()));
            return Some(format!("radio, so far: {}", Self::summary(counters)));
        }
        // Until the levels span their full time, one strong frame could decide them.
        let levels = (radio.levels()).filter(|_| counters.samples_received.get() > 1 << 24)?;
        let advice = (levels.advice().into_iter()).find(|it| !self.advised.contains(it))?;
        self.advised.push(advice);
        Some(advice.to_owned())
    }

    /// All faults so far, in words.
    pub fn summary(counters: &Counters) -> String {
        let troubles = counters.troubles().filter(|&(_, count)| count > 0);
        let items: Vec<_> = (troubles.map(|(what, count)| format!("{what}: {count}"))).collect();
        match items.is_empty() {
            true => "no overflow, underflow, late burst or timeout".to_owned(),
            false => items.join("; "),
        }
    }
}
