//! The commands that use a radio, and what they share with `node`.

pub(crate) mod calibrate;
pub(crate) mod capture;
mod flags;
pub(crate) mod radios;
pub(crate) mod recorder;
pub(crate) mod replay;
pub(crate) mod troubles;

use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use softmesh_mac::Tu;
use softmesh_phy::Bandwidth;
use softmesh_radio::{Pipeline, Radio, RadioConfig};

use crate::{interrupt, terminal};

/// The longest that a command sleeps before it looks for a signal.
pub(crate) const NAP: Duration = Duration::from_millis(100);

/// Opens a radio, and shows the settings that it has taken.
pub(crate) fn open(config: &RadioConfig) -> Result<Radio> {
    let radio = softmesh_radio::open(config)?;
    terminal::note(&radio.info);
    interrupt::stops_service();
    Ok(radio)
}

/// Waits until the receiver has come to `position`, or the radio has failed.
fn wait_for(pipeline: &mut Pipeline, position: u64) -> Result<()> {
    pipeline.set_alarm(position);
    while pipeline.position() < position {
        if pipeline.has_failed() {
            pipeline.stop()?;
            bail!("the radio has stopped");
        }
        thread::park_timeout(NAP);
    }
    Ok(())
}

/// Waits for the first samples, and returns their position.
pub(crate) fn origin(pipeline: &mut Pipeline) -> Result<u64> {
    wait_for(pipeline, 1)?;
    Ok(pipeline.origin().unwrap_or_default())
}

/// How long so many of the channel's samples last.
pub(crate) fn duration_of(samples: u64, bandwidth: Bandwidth) -> Duration {
    Duration::from_nanos(samples.saturating_mul(bandwidth.sample_period().as_nanos() as u64))
}

/// The samples that `duration` spans, rounded up.
pub(crate) fn samples_in(duration: Duration, bandwidth: Bandwidth) -> u64 {
    (duration.as_nanos()).div_ceil(bandwidth.sample_period().as_nanos()) as u64
}

/// Each beacon deafens a half-duplex radio for about its latency. At this interval that is a
/// fiftieth of the time.
pub(crate) fn sparse_beacon_interval(host_latency: Duration) -> Tu {
    Tu((Tu::from_duration(host_latency * 50).0.next_multiple_of(100)).clamp(100, 65_500))
}
