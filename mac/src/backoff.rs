//! Exponential backoff, for any exchange that is tried again after it fails.

use std::time::Duration;

/// A delay that doubles with each failure in a row, up to a limit.
///
/// ```
/// use std::time::Duration;
/// use softmesh_mac::Backoff;
///
/// let backoff = Backoff::doubling(Duration::from_millis(50), 2);
/// assert_eq!([0, 1, 2, 3].map(|n| backoff.delay(n).as_millis()), [50, 100, 200, 200]);
///
/// let backoff = Backoff::up_to(Duration::from_secs(1), Duration::from_secs(3));
/// assert_eq!([0, 1, 2, u32::MAX].map(|n| backoff.delay(n).as_secs()), [1, 2, 3, 3]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
}

impl Backoff {
    /// Starts at `first`, and doubles at most `times` times.
    pub const fn doubling(first: Duration, times: u32) -> Self {
        Self::up_to(first, doubled(first, times))
    }

    /// Starts at `first`, and never exceeds `longest`.
    pub const fn up_to(first: Duration, longest: Duration) -> Self {
        Self { first, longest }
    }

    /// The delay that follows a failure, when `earlier_failures` came in a row before it.
    pub fn delay(self, earlier_failures: u32) -> Duration {
        doubled(self.first, earlier_failures).min(self.longest)
    }
}

const fn doubled(delay: Duration, times: u32) -> Duration {
    delay.saturating_mul(2u32.saturating_pow(times))
}
