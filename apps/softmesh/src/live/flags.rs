//! The flags that choose a radio and set it up.

use anyhow::Result;
use softmesh_phy::{Bandwidth, Channel};
use softmesh_radio::{Args, Cpus, Driver, Gain, Profile, RadioConfig, Without};

use crate::{UsageError, units};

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

    /// The channel, by its number
    #[arg(long, value_name = "N", value_parser = units::channel, conflicts_with = "frequency")]
    channel: Option<Channel>,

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
}

impl RadioArgs {
    pub(super) fn config(&self, transmits: bool, rate_hz: Option<f64>) -> Result<RadioConfig> {
        softmesh_radio::check_support()?;
        let usage = |message: &str| UsageError(message.to_owned());
        let driver = (self.driver.clone()).ok_or_else(|| {
            usage("name the radio's driver, as in --driver uhd or --driver hackrf")
        })?;
        let by_number = self.channel.map(|it| f64::from(it.center_mhz()) * 1e6);
        let frequency_hz = (by_number.or(self.frequency))
            .ok_or_else(|| usage("name the channel, as in --channel 6 or --frequency 2437M"))?;
        let mut config = RadioConfig::new(driver, frequency_hz, self.bandwidth);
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
