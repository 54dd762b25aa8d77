//! Sets one direction of a radio up. A driver that ignores a setting still reports success, so each
//! is read back.

use soapysdr::{Args, Device, Direction};

use super::OrFail;
use super::device::Unit;
use crate::{Error, Gain, Mend, Profile, RadioConfig};

/// The share of a channel's width that its subcarriers take.
const OCCUPIED: f64 = 53.0 / 64.0;
/// How far a rate or a frequency may be off. The standard allows 20 ppm in all.
const TOLERANCE: f64 = 5e-6;

#[derive(Clone)]
pub(super) struct Side {
    pub(super) device: Device,
    pub(super) direction: Direction,
    pub(super) name: &'static str,
    pub(super) config: RadioConfig,
    pub(super) profile: Profile,
    pub(super) native_profile: Profile,
    /// The rate that the radio is asked for.
    pub(super) rate_hz: f64,
}

impl Side {
    pub(super) fn new(
        unit: &Unit,
        direction: Direction,
        config: &RadioConfig,
    ) -> Result<Self, Error> {
        let name = match direction {
            Direction::Rx => "RX",
            Direction::Tx => "TX",
        };
        if (unit.device.num_channels(direction)).or_fail("count channels")? == 0 {
            return Err(Error::Setting(format!("the radio has no {name} channel")));
        }
        let usual_hz = unit.profile.sample_rate_hz(config.bandwidth);
        let side = Self {
            device: unit.device.clone(),
            direction,
            name,
            config: config.clone(),
            profile: unit.profile,
            native_profile: unit.native_profile,
            rate_hz: config.sample_rate_hz.unwrap_or(usual_hz),
        };
        side.require_rate_in_reach().map(|()| side)
    }

    pub(super) fn keeps(&self, mend: Mend) -> bool {
        self.config.without.keeps(mend)
    }

    /// The profile's arguments for the stream, and the user's over them.
    pub(super) fn stream_args(&self) -> Args {
        let (usual, given) = match self.direction {
            Direction::Rx => (self.profile.rx_stream_args, &self.config.rx_stream_args),
            Direction::Tx => (self.profile.tx_stream_args, &self.config.tx_stream_args),
        };
        let usual = usual.iter().copied().filter(|&(key, _)| match key {
            "underflow_policy" => self.keeps(Mend::LateBursts),
            "bufflen" => self.keeps(Mend::ShortBlocks),
            _ => true,
        });
        Args::from_iter(usual.chain(given.iter()))
    }

    fn require_rate_in_reach(&self) -> Result<(), Error> {
        let width_hz = self.config.bandwidth.sample_rate_hz();
        // An Airspy reads back any rate.
        let ranges = (self.device.get_sample_rate_range(self.direction, 0)).unwrap_or_default();
        let fastest_hz = ranges.iter().map(|range| range.maximum).reduce(f64::max);
        if let Some(hz) = fastest_hz.filter(|&hz| hz > 0.0 && hz < self.rate_hz * (1.0 - TOLERANCE))
        {
            return Err(Error::SampleRate(format!(
                "the radio runs at {} MS/s at most, and {} is needed",
                hz / 1e6,
                self.rate_hz / 1e6
            )));
        } else if self.rate_hz < width_hz || !self.rate_hz.is_finite() {
            return Err(Error::SampleRate(format!(
                "a {} MHz channel needs a sample_rate of {0} MS/s or more",
                width_hz / 1e6
            )));
        }
        Ok(())
    }

    pub(super) fn set_rate(&mut self) -> Result<(), Error> {
        // A B200 chooses its master clock for the rate, so the rate is tried first.
        self.ask_for_rate()?;
        if self.profile.divides_master_clock
            && self.config.sample_rate_hz.is_none()
            && self.keeps(Mend::SampleRate)
            && let Ok(master_hz) = self.device.get_master_clock_rate()
            && let Some(rate_hz) = flat_rate(master_hz, self.rate_hz)
        {
            self.rate_hz = rate_hz;
            self.ask_for_rate()?;
        }
        Ok(())
    }

    fn ask_for_rate(&self) -> Result<(), Error> {
        (self.device.set_sample_rate(self.direction, 0, self.rate_hz))
            .or_fail(&format!("run at {} MS/s", self.rate_hz / 1e6))
    }

    /// The rate that the radio really runs at, if it will do.
    pub(super) fn check_rate(&self) -> Result<f64, Error> {
        let rate_hz = (self.device.sample_rate(self.direction, 0)).or_fail("tell its rate")?;
        let what = format!("{} rate", self.name);
        require_close(&what, self.rate_hz, rate_hz, "MS/s").map_err(|error| {
            Error::SampleRate(format!(
                "{error}: set sample_rate to one that it has, no less than the channel's width"
            ))
        })?;
        Ok(rate_hz)
    }

    pub(super) fn set_front_end(&self) -> Result<(), Error> {
        let (device, direction) = (&self.device, self.direction);
        let antenna = match direction {
            Direction::Rx => self.config.rx_antenna.as_deref(),
            Direction::Tx => self.config.tx_antenna.as_deref(),
        };
        if let Some(antenna) = antenna {
            let offered = device.antennas(direction, 0).or_fail("list its antennas")?;
            require_among(&format!("{} antenna", self.name), antenna, &offered)?;
            (device.set_antenna(direction, 0, antenna)).or_fail("change its antenna")?;
        }
        self.set_filter()?;
        self.tune(self.config.frequency_hz)?;
        // A gain that moves within a frame ruins it.
        if device.has_gain_mode(direction, 0).unwrap_or(false) {
            (device.set_gain_mode(direction, 0, false)).or_fail("turn its AGC off")?;
        }
        self.set_gain()
    }

    /// Takes the narrowest filter that is as wide as the channel. Left alone, a HackRF at 20 MS/s
    /// cuts off the outer subcarriers.
    fn set_filter(&self) -> Result<(), Error> {
        let (device, direction) = (&self.device, self.direction);
        let width_hz = self.config.width_hz();
        let ranges = (device.bandwidth_range(direction, 0)).or_fail("list its filters")?;
        let fitting = ranges.iter().filter(|range| range.maximum >= width_hz);
        let narrowest = (fitting.map(|range| range.minimum.max(width_hz))).reduce(f64::min);
        if !ranges.is_empty() {
            let filter_hz = narrowest.unwrap_or(width_hz);
            (device.set_bandwidth(direction, 0, filter_hz)).or_fail("set its filter")?;
        }
        let filter_hz = device.bandwidth(direction, 0).or_fail("tell its filter")?;
        if filter_hz > 0.0 && filter_hz < width_hz * OCCUPIED {
            return Err(Error::Setting(format!(
                "the radio's {} filter is {} MHz wide, too narrow for a {} MHz channel",
                self.name,
                filter_hz / 1e6,
                width_hz / 1e6
            )));
        }
        Ok(())
    }

    pub(super) fn tune(&self, hz: f64) -> Result<(), Error> {
        let (device, direction) = (&self.device, self.direction);
        let args = Args::from_iter(self.config.tune_args.iter());
        (device.set_frequency(direction, 0, hz, args))
            .or_fail(&format!("tune to {} MHz", hz / 1e6))?;
        let tuned_hz = (device.frequency(direction, 0)).or_fail("tell its frequency")?;
        // SoapyHackRF gives back whatever was asked for.
        let ranges = (device.frequency_range(direction, 0)).or_fail("tell its frequencies")?;
        let reachable = (ranges.iter())
            .map(|range| tuned_hz.max(range.minimum).min(range.maximum))
            .min_by(|a, b| (a - hz).abs().total_cmp(&(b - hz).abs()));
        require_close("frequency", hz, reachable.unwrap_or(tuned_hz), "MHz")
    }

    /// The settings as the driver now gives them.
    pub(super) fn describe(&self) -> Result<String, Error> {
        let (device, direction) = (&self.device, self.direction);
        let gain = Gain::Stages(self.gains()?);
        let read = || {
            Ok(format!(
                "{} {:.3} MHz, {} MS/s, filter {} MHz, gain {gain}, antenna {}",
                self.name,
                device.frequency(direction, 0)? / 1e6,
                (device.sample_rate(direction, 0)? * 100.0).round() / 1e8,
                device.bandwidth(direction, 0)? / 1e6,
                device.antenna(direction, 0)?,
            ))
        };
        read().or_fail("tell its settings")
    }
}

/// The least rate above `rate_hz` that divides a master clock by an even number, unless `rate_hz`
/// does so itself. With an odd divisor only the CIC filter works, which costs the outer
/// subcarriers up to 10 dB at each end.
fn flat_rate(master_hz: f64, rate_hz: f64) -> Option<f64> {
    let divisor = 2.0 * (master_hz / rate_hz / 2.0 * (1.0 + TOLERANCE)).floor();
    let flat_hz = master_hz / divisor;
    (divisor >= 2.0 && flat_hz > rate_hz * (1.0 + TOLERANCE)).then_some(flat_hz)
}

fn require_close(what: &str, wanted: f64, found: f64, unit: &str) -> Result<(), Error> {
    match (found - wanted).abs() <= wanted * TOLERANCE {
        true => Ok(()),
        false => Err(Error::Setting(format!(
            "the radio's {what} is {} {unit} where {} is needed",
            found / 1e6,
            wanted / 1e6
        ))),
    }
}

pub(super) fn require_among(what: &str, wanted: &str, offered: &[String]) -> Result<(), Error> {
    match offered.iter().any(|name| name == wanted) {
        true => Ok(()),
        false => Err(Error::Setting(format!(
            "the radio has no {what} {wanted:?}; it has {offered:?}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::flat_rate;

    #[test]
    fn a_usrp_divides_its_master_clock_by_an_even_number() {
        assert_eq!(flat_rate(100e6, 20e6), Some(25e6));
        assert_eq!(flat_rate(184.32e6, 20e6), Some(23.04e6));
        assert_eq!(flat_rate(184.32e6, 5e6), Some(5.12e6));
        for master_hz in [0.0, 20e6, 40e6, 39_999_999.99, 200e6, f64::NAN] {
            assert_eq!(flat_rate(master_hz, 20e6), None);
        }
    }
}
