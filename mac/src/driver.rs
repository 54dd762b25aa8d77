//! The timing rules that every driver of a MAC keeps, on a radio or on a simulated medium.

use std::ops::Range;
use std::time::Duration;

use softmesh_phy::TxRequest;

use crate::{Instant, MacConfig};

/// When events reach a MAC, and when its requests reach the antenna.
///
/// Half the host latency lies on each way. A driver hands over each event at
/// [`reported_at`](Self::reported_at), and sends each PPDU when [`schedule`](Self::schedule) says.
///
/// ```
/// use std::time::Duration;
/// use softmesh_mac::{DriverTiming, Instant, MacConfig};
/// use softmesh_phy::{Rate, TxRequest, TxVector};
///
/// let mut config = MacConfig::default();
/// config.host_latency = Duration::from_micros(200);
/// let mut timing = DriverTiming::new(&config);
/// let ack = TxRequest::new(Instant::ZERO, TxVector::new(Rate::Mbps6, config.bandwidth), [0; 14]);
///
/// let us = Instant::from_micros;
/// assert_eq!(timing.schedule(Instant::ZERO, &ack), us(100)..us(144));
/// assert_eq!(timing.schedule(Instant::ZERO, &ack), us(144)..us(188));
/// assert_eq!(timing.reported_at(us(188)), us(288));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct DriverTiming {
    one_way: Duration,
    resolution_ns: u64,
    scheduled_until: Instant,
}

impl DriverTiming {
    /// The timing of a radio for `config`, whose PPDUs start on whole samples.
    pub fn new(config: &MacConfig) -> Self {
        Self {
            one_way: config.host_latency / 2,
            resolution_ns: config.bandwidth.sample_period().as_nanos() as u64,
            scheduled_until: Instant::ZERO,
        }
    }

    /// The same for a medium that has no samples, where a PPDU can start at any instant.
    pub fn continuous(config: &MacConfig) -> Self {
        Self {
            resolution_ns: 1,
            ..Self::new(config)
        }
    }

    /// The delay between antenna and MAC, in either direction.
    pub fn one_way(&self) -> Duration {
        self.one_way
    }

    /// When the MAC learns of what the PHY knew at `known`.
    #[inline]
    pub fn reported_at(&self, known: Instant) -> Instant {
        known + self.one_way
    }

    /// When a command that the MAC gives `now` reaches the radio.
    #[inline]
    pub fn effective_at(&self, now: Instant) -> Instant {
        now + self.one_way
    }

    /// When a PPDU that is requested `now` is on the air. It starts at its own time, when the
    /// request reaches the radio, or when the previous PPDU ends, whichever is latest.
    pub fn schedule(
        &mut self,
        now: Instant,
        request: &TxRequest<Instant, impl AsRef<[u8]>>,
    ) -> Range<Instant> {
        let earliest = (request.at.max(self.effective_at(now))).max(self.scheduled_until);
        let on_grid = (earliest.as_nanos()).checked_next_multiple_of(self.resolution_ns);
        let start = on_grid.map_or(Instant::MAX, Instant::from_nanos);
        self.scheduled_until = start + request.vector.duration(request.psdu.as_ref().len());
        start..self.scheduled_until
    }

    /// When the last PPDU that was scheduled ends.
    pub fn scheduled_until(&self) -> Instant {
        self.scheduled_until
    }

    /// Forgets the PPDUs that end after `end`, because their station has stopped.
    pub fn cancel_after(&mut self, end: Instant) {
        self.scheduled_until = self.scheduled_until.min(end);
    }
}
