//! What suits each kind of radio.
//!
//! Rates are set first, then the narrowest filter that spans the channel, and the AGC is turned
//! off. A rate or frequency that reads back over 5 ppm off, a filter that is too narrow, and a gain
//! or port that the radio lacks are errors. SoapyHackRF reads back what it was asked for, so there
//! this proves less. An external clock source must lock within 3 s.
//!
//! A single HackRF sends the frames that wait in one burst of up to 5.7 ms, and then listens for as
//! long as that has deafened it. Behind SoapyRemote a burst takes five buffers.

use std::str::FromStr;
use std::time::Duration;

use softmesh_phy::Bandwidth;

use crate::Driver;

type Pairs = &'static [(&'static str, &'static str)];

/// The settings that suit a kind of radio. They follow from its driver and its data sheet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// `usrp`, `hackrf`, `lime`, `bladerf`, `pluto` or `generic`.
    pub name: &'static str,
    /// The least rate at which the radio works well. Narrower channels are oversampled.
    pub least_sample_rate_hz: f64,
    /// The receiver's gain, as [`Gain`](crate::Gain) reads it. `None` is the middle of its range.
    pub rx_gain: Option<&'static str>,
    /// The transmitter's gain. `None` is the bottom of its range.
    pub tx_gain: Option<&'static str>,
    /// Arguments for the driver, where the user gives no others.
    pub args: Pairs,
    /// Whether the radio sends only whole buffers, and changes direction as it is read or written.
    pub whole_buffers: bool,
    /// Whether it turns around quickly enough to acknowledge frames.
    pub acknowledges: bool,
    /// A cautious guess at the time from a sample at the antenna to its answer there, at 20 MS/s.
    host_latency: Duration,
    /// The radio's samples that pass, at most, between a write and the antenna.
    pub(crate) send_delay: u32,
    /// The bits of a received sample's I or Q.
    pub(crate) bits: u8,
    pub(crate) rx_stream_args: Pairs,
    pub(crate) tx_stream_args: Pairs,
    /// Its rate is the master clock's divided by a whole number, and only an even one gets the
    /// half-band filters that keep the channel flat.
    pub(crate) divides_master_clock: bool,
    /// It fills its buffer with zeros at the end of a burst, and refuses a burst until they are out.
    pub(crate) fills_last_buffer: bool,
    /// A packet takes the time of the last write into it, so every write needs one.
    pub(crate) stamps_every_write: bool,
    /// It reports each burst that has left. One that does not reports underflows between bursts.
    pub(crate) confirms_bursts: bool,
}

impl Profile {
    pub(crate) const GENERIC: Self = Self {
        name: "generic",
        least_sample_rate_hz: 0.0,
        rx_gain: None,
        tx_gain: None,
        args: &[],
        whole_buffers: false,
        acknowledges: true,
        host_latency: Duration::from_millis(10),
        send_delay: 2000,
        bits: 12,
        rx_stream_args: &[],
        tx_stream_args: &[],
        divides_master_clock: false,
        fills_last_buffer: false,
        stamps_every_write: false,
        confirms_bursts: true,
    };

    const USRP: Self = Self {
        name: "usrp",
        // A B200's 16 packets last 1.6 ms, which is less than a busy host can look away for.
        args: &[("num_recv_frames", "512")],
        host_latency: Duration::from_millis(2),
        // By default the rest of a late burst is sent, without its preamble.
        tx_stream_args: &[("underflow_policy", "next_burst")],
        divides_master_clock: true,
        ..Self::GENERIC
    };

    pub(crate) const HACKRF: Self = Self {
        name: "hackrf",
        least_sample_rate_hz: 10e6,
        rx_gain: Some("AMP=0,LNA=24,VGA=20"),
        tx_gain: Some("AMP=0,VGA=10"),
        whole_buffers: true,
        acknowledges: false,
        // One buffer in, one out, and the change of direction.
        host_latency: Duration::from_millis(15),
        // A transmitter that keeps running has four transfers in flight.
        send_delay: 4 << 17,
        bits: 8,
        ..Self::GENERIC
    };

    const LIME: Self = Self {
        name: "lime",
        host_latency: Duration::from_millis(3),
        // Eight packets share a USB transfer, and the driver's time is that of the last one.
        send_delay: 10_000,
        stamps_every_write: true,
        confirms_bursts: false,
        ..Self::GENERIC
    };

    const BLADERF: Self = Self {
        name: "bladerf",
        host_latency: Duration::from_millis(3),
        send_delay: 4096,
        fills_last_buffer: true,
        ..Self::GENERIC
    };

    const PLUTO: Self = Self {
        name: "pluto",
        acknowledges: false,
        host_latency: Duration::from_millis(4),
        send_delay: 16_384,
        // The driver would take 26 ms of samples at a time.
        rx_stream_args: &[("bufflen", "32768")],
        tx_stream_args: &[("bufflen", "16384")],
        ..Self::GENERIC
    };

    /// Each profile with its SoapySDR driver, and how that driver's devices begin their keys.
    const ALL: [(Self, &str, &[&str]); 5] = [
        (
            Self::USRP,
            "uhd",
            &["usrp", "b2", "n2", "n3", "x3", "x4", "e3"],
        ),
        (Self::HACKRF, "hackrf", &["hackrf"]),
        (Self::LIME, "lime", &["lime"]),
        (Self::BLADERF, "bladerf", &["bladerf"]),
        (Self::PLUTO, "plutosdr", &["pluto", "adalm-pluto"]),
    ];

    /// The profile of the radios that `driver` runs.
    pub fn of(driver: &Driver) -> Self {
        let found = Self::ALL.iter().find(|it| it.1 == driver.as_str());
        found.map_or(Self::GENERIC, |it| it.0)
    }

    /// The profile of a device that gives `key` as its driver key or its hardware key. These are
    /// the device's own also behind SoapyRemote.
    pub fn of_key(key: &str) -> Option<Self> {
        let key = key.to_ascii_lowercase();
        let fits = |starts: &[&str]| starts.iter().any(|start| key.starts_with(start));
        Self::ALL.iter().find(|it| fits(it.2)).map(|it| it.0)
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

impl FromStr for Profile {
    type Err = &'static str;

    /// Reads a profile's [`name`](Self::name).
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut all = Self::ALL.iter().map(|it| it.0).chain([Self::GENERIC]);
        (all.find(|it| it.name == text)).ok_or("usrp, hackrf, lime, bladerf, pluto or generic")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_known_by_either_of_its_keys() {
        for (keys, name) in [
            (["b200", "B210"], "usrp"),
            (["usrp2", "N210r4"], "usrp"),
            (["x300", "X310"], "usrp"),
            (["HackRF", "HackRF One"], "hackrf"),
            (["FT601", "LimeSDR-Mini"], "lime"),
            (["bladeRF", "bladerf2"], "bladerf"),
            (["PlutoSDR", "ADALM-PLUTO"], "pluto"),
        ] {
            let found = keys.into_iter().find_map(Profile::of_key);
            assert_eq!(found, name.parse().ok(), "{keys:?}");
        }
        assert_eq!(Profile::of_key("Airspy"), None);
    }
}
