//! The flags that choose a radio and set it up.

use anyhow::{Result, bail};
use softmesh_captures::plan::{Channels, Plan, Request, Spot};
use softmesh_phy::Bandwidth;
use softmesh_radio::{Args, Cpus, Driver, Gain, Profile, RadioConfig, Without};

use crate::{UsageError, units};

/// The centre and the rate that `--channel all` begins with: channels 1 to 12.
const BAND_CENTER_HZ: f64 = 2437e6;
const BAND_RATE_HZ: f64 = 80e6;

#[derive(clap::Args)]
#[command(next_help_heading = "Radio")]
pub(super) struct RadioArgs {
    /// The SoapySDR driver: uhd (for USRPs), hackrf, lime, bladerf, plutosdr, or another
    #[arg(long, value_name = "NAME")]
    driver: Option<Driver>,

    /// Arguments for the driver, such as serial=31A
    #[arg(
        long,
        value_name = "KEY=VALUE,...",
        default_value = "",
        hide_default_value = true
    )]
    args: String,

    /// The channel, by its number; capture also takes a list such as 1,6,11, or all
    #[arg(long, value_name = "N", value_parser = units::channels, conflicts_with = "frequency")]
    channel: Option<Channels>,

    /// The channel, by its frequency, such as 2437M
    #[arg(long, value_name = "HZ", value_parser = units::positive_hertz)]
    frequency: Option<f64>,

    /// Channel width in MHz: 20, 10 or 5
    #[arg(long, value_name = "MHZ", default_value = "20", value_parser = units::bandwidth)]
    bandwidth: Bandwidth,

    /// The receiver's gain in dB, or each amplifier's as in LNA=24,VGA=20
    #[arg(long, value_name = "GAIN", allow_negative_numbers = true)]
    rx_gain: Option<Gain>,

    /// The transmitter's gain, likewise [default: low]
    #[arg(long, value_name = "GAIN", allow_negative_numbers = true)]
    tx_gain: Option<Gain>,

    /// The port to receive on
    #[arg(long, value_name = "NAME")]
    rx_antenna: Option<String>,

    /// The port to transmit on
    #[arg(long, value_name = "NAME")]
    tx_antenna: Option<String>,

    /// The frequency reference, such as external
    #[arg(long, value_name = "NAME")]
    clock_source: Option<String>,

    /// usrp, hackrf, lime, bladerf, pluto or generic [default: the device's]
    #[arg(long, value_name = "NAME")]
    profile: Option<Profile>,

    /// Arguments for the receive stream, such as bufflen=8192
    #[arg(long, value_name = "KEY=VALUE,...")]
    rx_stream_args: Option<Args>,

    /// Arguments for the transmit stream
    #[arg(long, value_name = "KEY=VALUE,...")]
    tx_stream_args: Option<Args>,

    /// Arguments for tuning, such as OFFSET=12e6
    #[arg(long, value_name = "KEY=VALUE,...")]
    tune_args: Option<Args>,

    /// The arguments of a second device that does the sending
    #[arg(long, value_name = "KEY=VALUE,...")]
    tx_args: Option<Args>,

    /// The driver of that device [default: as --driver]
    #[arg(long, value_name = "NAME")]
    tx_driver: Option<Driver>,

    /// Run under SCHED_FIFO at this priority, from 1 to 99
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=99))]
    realtime_priority: Option<u8>,

    /// Run on these CPUs, such as 2,3 or 4-7
    #[arg(long, value_name = "LIST")]
    cpus: Option<Cpus>,

    /// Switch workarounds off, such as padding,joining
    #[arg(long, value_name = "LIST")]
    without: Option<Without>,
}

/// The flags of a radio, where no recording's rate goes by the name `--sample-rate`.
#[derive(clap::Args)]
pub(super) struct RadioAndRateArgs {
    #[command(flatten)]
    radio: RadioArgs,

    /// The radio's samples a second, such as 25M; they are resampled [default: the profile's]
    #[arg(long, value_name = "HZ", value_parser = units::positive_hertz, alias = "radio-sample-rate")]
    sample_rate: Option<f64>,
}

impl RadioAndRateArgs {
    pub(super) fn config(&self, transmits: bool) -> Result<RadioConfig> {
        self.radio.config(transmits, self.sample_rate)
    }

    /// A radio that only listens, and where the channels lie in its samples. It is wide unless one
    /// channel is at its centre.
    pub(super) fn listening(&self, center_hz: Option<f64>) -> Result<(RadioConfig, Plan)> {
        let mut config = self.radio.untuned(false, self.sample_rate)?;
        let (channels, width_hz) = (self.radio.channels()?, config.bandwidth.sample_rate_hz());
        let center_hz = center_hz.or(channels.middle_hz()).unwrap_or(BAND_CENTER_HZ);
        let spanning_hz = channels.range_hz().map_or(BAND_RATE_HZ, |[low, high]| {
            let reach_hz = (center_hz - low).max(high - center_hz);
            (2.0 * reach_hz / width_hz + 1.0).ceil() * width_hz
        });
        (config.frequency_hz, config.is_wide) = (center_hz, spanning_hz > width_hz);
        if config.is_wide {
            config.sample_rate_hz.get_or_insert(spanning_hz);
        }
        let mut request = Request::default();
        (request.sample_rate_hz, request.clock_hz) = (Some(config.width_hz()), Some(width_hz));
        (request.center_hz, request.channels) = (Some(center_hz), channels);
        let plan = Plan::unrecorded(&request).map_err(|error| {
            UsageError(format!(
                "{error}; check --channel, --center-frequency and --sample-rate"
            ))
        })?;
        Ok((config, plan))
    }
}

impl RadioArgs {
    pub(super) fn config(&self, transmits: bool, rate_hz: Option<f64>) -> Result<RadioConfig> {
        let mut config = self.untuned(transmits, rate_hz)?;
        config.frequency_hz = match self.channels()?.range_hz() {
            Some([lowest, highest]) if lowest == highest => lowest,
            _ => bail!(UsageError("only capture takes several channels".into())),
        };
        Ok(config)
    }

    fn channels(&self) -> Result<Channels, UsageError> {
        let by_frequency = (self.frequency).map(|hz| Channels::Listed(vec![Spot::Frequency(hz)]));
        (self.channel.clone().or(by_frequency)).ok_or_else(|| {
            UsageError("name the channel, as in --channel 6 or --frequency 2437M".into())
        })
    }

    fn untuned(&self, transmits: bool, rate_hz: Option<f64>) -> Result<RadioConfig> {
        softmesh_radio::check_support()?;
        let usage = |message: &str| UsageError(message.to_owned());
        let driver = (self.driver.clone()).ok_or_else(|| {
            usage("name the radio's driver, as in --driver uhd or --driver hackrf")
        })?;
        let mut config = RadioConfig::new(driver, 0.0, self.bandwidth);
        (config.set_args(&self.args)).map_err(|what| usage(&format!("--args takes {what}")))?;
        config.transmits = transmits;
        config.rx_gain.clone_from(&self.rx_gain);
        config.tx_gain.clone_from(&self.tx_gain);
        config.rx_antenna.clone_from(&self.rx_antenna);
        config.tx_antenna.clone_from(&self.tx_antenna);
        config.clock_source.clone_from(&self.clock_source);
        (config.profile, config.sample_rate_hz) = (self.profile, rate_hz);
        config.rx_stream_args = self.rx_stream_args.clone().unwrap_or_default();
        config.tx_stream_args = self.tx_stream_args.clone().unwrap_or_default();
        config.tune_args = self.tune_args.clone().unwrap_or_default();
        config.tx_args.clone_from(&self.tx_args);
        config.tx_driver.clone_from(&self.tx_driver);
        config.scheduling.realtime_priority = self.realtime_priority;
        config.scheduling.cpus.clone_from(&self.cpus);
        config.without = self.without.unwrap_or_default();
        Ok(config)
    }
}
