//! How far a simulation has come, and how long it will still take.

use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::ProgressBar;

use super::progress_bar;
use crate::terminal;

const LINE_INTERVAL: Duration = Duration::from_secs(10);

/// A bar on a terminal, and elsewhere a line now and then.
pub(super) struct Progress {
    pub(super) bar: ProgressBar,
    duration: Duration,
    /// When the last line was due, and the simulated time then.
    mark: (Instant, Duration),
}

impl Progress {
    pub(super) fn new(duration: Duration) -> Result<Self> {
        Ok(Self {
            bar: progress_bar(duration.as_micros() as u64)?,
            duration,
            mark: (Instant::now(), Duration::ZERO),
        })
    }

    pub(super) fn reach(&mut self, at: Duration) {
        self.bar.set_position(at.as_micros() as u64);
        let (since, before) = self.mark;
        if self.bar.is_hidden() && since.elapsed() >= LINE_INTERVAL && at > before {
            terminal::note(line(
                at,
                self.duration,
                (at - before).div_duration_f64(since.elapsed()),
            ));
            self.mark = (Instant::now(), at);
        }
    }
}

/// `speed` is in simulated seconds a second.
fn line(at: Duration, duration: Duration, speed: f64) -> String {
    let left = Duration::from_secs(((duration - at).as_secs_f64() / speed).ceil() as u64);
    let [at_s, duration_s] = [at, duration].map(|it| it.as_secs_f64());
    format!(
        "simulated {at_s:.3} s of {duration_s} s, about {} left",
        indicatif::HumanDuration(left)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_from_the_recent_speed() {
        let line = line(Duration::from_secs(40), Duration::from_secs(100), 0.2);
        assert_eq!(line, "simulated 40.000 s of 100 s, about 5 minutes left");
    }
}
