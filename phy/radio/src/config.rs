//! What is asked of a radio.

use std::fmt;
use std::str::FromStr;

use softmesh_phy::Bandwidth;

use crate::{Profile, Scheduling, Without};

/// The name of a SoapySDR driver. Without one, every installed module would search, some of them
/// on the network, and a sound card could be chosen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Driver(String);

impl Driver {
    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Driver {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
        match text {
            "usrp" => Ok(Self("uhd".to_owned())),
            "pluto" => Ok(Self("plutosdr".to_owned())),
            _ if !text.is_empty() && text.chars().all(is_plain) => Ok(Self(text.to_owned())),
            _ => Err("a SoapySDR driver's name, such as uhd or hackrf"),
        }
    }
}

/// Arguments for a driver, such as `serial=31A,type=b200`. None of them is `driver`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Args(Vec<(String, String)>);

impl Args {
    /// Each key with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        (self.0.iter()).map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// The last value of `key`.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().filter(|it| it.0 == key).last().map(|it| it.1)
    }
}

impl FromStr for Args {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let args = pairs(text).filter(|args| args.iter().all(|(key, _)| key != "driver"));
        (args.map(Self)).ok_or("pairs such as serial=31A,type=b200, without the driver")
    }
}

impl fmt::Display for Args {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<_> = self.iter().map(|(k, v)| format!("{k}={v}")).collect();
        f.write_str(&pairs.join(","))
    }
}

/// The gain of one direction, in dB.
#[derive(Clone, Debug, PartialEq)]
pub enum Gain {
    /// The driver shares it out among its amplifiers.
    Overall(f64),
    /// Amplifiers by name. The others keep their settings.
    Stages(Vec<(String, f64)>),
}

impl FromStr for Gain {
    type Err = &'static str;

    /// Reads `40` or `LNA=24,VGA=20`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let db = |text: &str| text.trim().parse().ok().filter(|db: &f64| db.is_finite());
        let stages = || {
            let pairs = pairs(text)?.into_iter();
            (pairs.map(|(name, value)| Some((name, db(&value)?)))).collect::<Option<Vec<_>>>()
        };
        (db(text).map(Self::Overall))
            .or_else(|| stages().filter(|it| !it.is_empty()).map(Self::Stages))
            .ok_or("a gain in dB, or one for each amplifier as in LNA=24,VGA=20")
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overall(db) => write!(f, "{db}"),
            Self::Stages(stages) => {
                let stages: Vec<_> = stages.iter().map(|(n, db)| format!("{n}={db}")).collect();
                f.write_str(&stages.join(","))
            }
        }
    }
}

/// What is asked of a radio. What is left out comes from its [`Profile`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RadioConfig {
    /// Which kind of radio.
    pub driver: Driver,
    /// Which radio of that kind, and how it is opened.
    pub args: Args,
    /// The channel's centre.
    pub frequency_hz: f64,
    /// The channel's width.
    pub bandwidth: Bandwidth,
    /// Whether to set the transmitter up at all.
    pub transmits: bool,
    /// The receiver's gain.
    pub rx_gain: Option<Gain>,
    /// The transmitter's gain.
    pub tx_gain: Option<Gain>,
    /// The port to receive on.
    pub rx_antenna: Option<String>,
    /// The port to transmit on.
    pub tx_antenna: Option<String>,
    /// The frequency reference, such as `external`.
    pub clock_source: Option<String>,
    /// The profile, in place of that of the device.
    pub profile: Option<Profile>,
    /// The rate that the radio runs at. Its samples are resampled to the channel's, and back.
    pub sample_rate_hz: Option<f64>,
    /// Whether all that `sample_rate_hz` spans is received, and left at that rate.
    pub is_wide: bool,
    /// Arguments for the receive stream.
    pub rx_stream_args: Args,
    /// Arguments for the transmit stream.
    pub tx_stream_args: Args,
    /// Arguments for tuning, such as `OFFSET=12e6`.
    pub tune_args: Args,
    /// The kind of a second radio that does the sending.
    pub tx_driver: Option<Driver>,
    /// The arguments of a second radio that does the sending.
    pub tx_args: Option<Args>,
    /// How the threads that serve the radio are scheduled.
    pub scheduling: Scheduling,
    /// The workarounds that are switched off.
    pub without: Without,
}

impl RadioConfig {
    /// A radio that only listens.
    pub fn new(driver: Driver, frequency_hz: f64, bandwidth: Bandwidth) -> Self {
        Self {
            driver,
            args: Args::default(),
            frequency_hz,
            bandwidth,
            transmits: false,
            rx_gain: None,
            tx_gain: None,
            rx_antenna: None,
            tx_antenna: None,
            clock_source: None,
            profile: None,
            sample_rate_hz: None,
            is_wide: false,
            rx_stream_args: Args::default(),
            tx_stream_args: Args::default(),
            tune_args: Args::default(),
            tx_driver: None,
            tx_args: None,
            scheduling: Scheduling::default(),
            without: Without::default(),
        }
    }

    /// Sets the driver's arguments from text such as `serial=31A,type=b200`. The error says what
    /// the text must be.
    pub fn set_args(&mut self, text: &str) -> Result<(), &'static str> {
        self.args = text.parse()?;
        Ok(())
    }

    /// The width of what is received, which is also the rate of the samples that are handed over.
    pub fn width_hz(&self) -> f64 {
        let wide_hz = self.sample_rate_hz.filter(|_| self.is_wide);
        wide_hz.unwrap_or(self.bandwidth.sample_rate_hz())
    }

    /// The driver's arguments.
    pub fn args(&self) -> &[(String, String)] {
        &self.args.0
    }

    /// The second radio that does the sending, as a radio of its own, if one is named.
    pub fn transmitter(&self) -> Option<Self> {
        let mut config = self.clone();
        let (driver, args) = (config.tx_driver.take(), config.tx_args.take());
        if driver.is_none() && args.is_none() {
            return None;
        }
        (config.rx_gain, config.rx_antenna) = (None, None);
        config.args = args.unwrap_or_default();
        if let Some(driver) = driver.filter(|it| *it != self.driver) {
            (config.driver, config.profile) = (driver, None);
            config.rx_stream_args = Args::default();
        }
        Some(config)
    }

    /// The profile as far as it is known before the device is open.
    pub fn expected_profile(&self) -> Profile {
        let behind = (self.args.get("remote:driver")).and_then(|name| name.parse().ok());
        (self.profile).unwrap_or_else(|| Profile::of(behind.as_ref().unwrap_or(&self.driver)))
    }
}

fn pairs(text: &str) -> Option<Vec<(String, String)>> {
    let pair = |item: &str| {
        let (key, value) = item.split_once('=')?;
        let is_sound = !key.trim().is_empty() && !item.contains(char::is_control);
        is_sound.then(|| (key.trim().to_owned(), value.trim().to_owned()))
    };
    let items = text.split(',').filter(|item| !item.trim().is_empty());
    items.map(pair).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn nothing_can_blank_or_replace_the_driver() {
        for text in ["", " ", "uhd,driver=", "a=b", "uhd\0"] {
            assert!(text.parse::<Driver>().is_err(), "{text:?}");
        }
        let mut config = RadioConfig::new("usrp".parse().unwrap(), 5e9, Bandwidth::Mhz20);
        assert_eq!(config.driver.as_str(), "uhd");
        for text in ["driver=remote", "serial=1, driver =", "serial", "a=\0"] {
            assert!(config.set_args(text).is_err(), "{text:?}");
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(500))]
        #[test]
        fn arguments_that_are_read_print_as_themselves(text in "[ab=, \t]{0,12}") {
            if let Ok(args) = text.parse::<Args>() {
                prop_assert_eq!(args.to_string().parse(), Ok(args));
            }
        }

        #[test]
        fn a_gain_that_is_read_prints_as_itself(text in "[LNAa0-9=,. -]{0,12}|[A-Z]=[0-9],B=1\\.5") {
            if let Ok(gain) = text.parse::<Gain>() {
                prop_assert_eq!(gain.to_string().parse(), Ok(gain));
            }
        }
    }
}
