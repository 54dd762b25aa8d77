//! What every program on a radio needs: its clock in samples, and waiting on that clock.

use std::thread;
use std::time::Duration;

use softmesh_mac::Tu;
use softmesh_phy::Bandwidth;
use softmesh_radio::Pipeline;

use crate::{Error, Result};

/// The longest that a thread sleeps before it looks whether it is to stop.
pub const NAP: Duration = Duration::from_millis(100);

/// Waits until the receiver has come to `position`, or the radio has failed.
pub fn wait_for(pipeline: &mut Pipeline, position: u64) -> Result<()> {
    pipeline.set_alarm(position);
    while pipeline.position() < position {
        if pipeline.has_failed() {
            pipeline.stop()?;
            return Err(Error::RadioStopped);
        }
        thread::park_timeout(NAP);
    }
    Ok(())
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
