//! What suits each kind of radio.

use std::time::Duration;

use softmesh_phy::Bandwidth;

use crate::Driver;

/// The settings that suit a kind of radio. They follow from its driver and its data sheet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// `usrp`, `hackrf` or `generic`.
    pub name: &'static str,
    /// The least rate at which the radio works well. Narrower channels are oversampled.
    pub least_sample_rate_hz: f64,
    /// The receiver's gain, as [`Gain`](crate::Gain) reads it. `None` is the middle of its range.
    pub rx_gain: Option<&'static str>,
    /// The transmitter's gain. `None` is the bottom of its range.
    pub tx_gain: Option<&'static str>,
    /// Arguments for the driver, where the user gives no others.
    pub args: &'static [(&'static str, &'static str)],
    /// Whether the radio sends only whole buffers, and changes direction as it is read or written.
    pub whole_buffers: bool,
    /// Whether it turns around quickly enough to acknowledge frames.
    pub acknowledges: bool,
    /// A cautious guess at the time from a sample at the antenna to its answer there, at 20 MS/s.
    host_latency: Duration,
}

impl Profile {
    const GENERIC: Self = Self {
        name: "generic",
        least_sample_rate_hz: 0.0,
        rx_gain: None,
        tx_gain: None,
        args: &[],
        whole_buffers: false,
        acknowledges: true,
        host_latency: Duration::from_millis(10),
    };

    const USRP: Self = Self {
        name: "usrp",
        // A B200's 16 packets last 1.6 ms, which is less than a busy host can look away for.
        args: &[("num_recv_frames", "512")],
        host_latency: Duration::from_millis(2),
        ..Self::GENERIC
    };

    const HACKRF: Self = Self {
        name: "hackrf",
        least_sample_rate_hz: 10e6,
        // An overall gain would switch the RF amplifier on, which a strong signal destroys.
        rx_gain: Some("AMP=0,LNA=24,VGA=20"),
        tx_gain: Some("AMP=0,VGA=10"),
        whole_buffers: true,
        acknowledges: false,
        // One buffer in, four of silence out, and one to spare.
        host_latency: Duration::from_millis(40),
        ..Self::GENERIC
    };

    /// The profile of the radios that `driver` runs.
    pub fn of(driver: &Driver) -> Self {
        match driver.as_str() {
            "uhd" => Self::USRP,
            "hackrf" => Self::HACKRF,
            _ => Self::GENERIC,
        }
    }

    /// The rate to run the radio at for a channel of this width.
    pub fn sample_rate_hz(&self, bandwidth: Bandwidth) -> f64 {
        bandwidth.sample_rate_hz().max(self.least_sample_rate_hz)
    }

    /// A host latency to start with. Buffers last longer at lower rates.
    pub fn host_latency(&self, bandwidth: Bandwidth) -> Duration {
        self.host_latency * (20e6 / self.sample_rate_hz(bandwidth)) as u32
    }
}
