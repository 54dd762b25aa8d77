//! Flags that commands share, and the parsers of their values.

use clap::Args;
use softmesh_phy::iq::SampleFormat;
use softmesh_phy::{Bandwidth, Channel};
pub(crate) use softmesh_reports::text::counted;

/// What a recording's samples are, and where the channel lies in it.
#[derive(Args)]
#[command(next_help_heading = "Recording")]
pub(crate) struct SignalArgs {
    /// Sample type: cf32, cf64, ci16, ci8, cu8, or another of SigMF's complex types [default: from
    /// the metadata, the header or the file's ending]
    #[arg(long, value_name = "TYPE")]
    pub(crate) format: Option<SampleFormat>,

    /// Samples a second, such as 20e6 or 30.72M [default: from the recording, else the channel
    /// width]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz)]
    pub(crate) sample_rate: Option<f64>,

    /// Channel width in MHz: 20, 10 or 5
    #[arg(long, value_name = "MHZ", default_value = "20", value_parser = bandwidth)]
    pub(crate) bandwidth: Bandwidth,

    /// How far the channel lies above the centre of the recording, such as -10M
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true, group = "place")]
    pub(crate) offset: Option<f64>,

    /// The channel, by its number
    #[arg(long, value_name = "N", value_parser = channel, group = "place")]
    channel: Option<Channel>,

    /// The channel, by its frequency, such as 2437M
    #[arg(long, value_name = "HZ", value_parser = positive_hertz, group = "place")]
    frequency: Option<f64>,

    /// The centre of the recording [default: from the recording, else the channel's frequency]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz, alias = "centre-frequency")]
    pub(crate) center_frequency: Option<f64>,
}

impl SignalArgs {
    /// The frequency of the channel, if the user has named it.
    pub(crate) fn channel_hz(&self) -> Option<f64> {
        let by_number = self
            .channel
            .map(|channel| f64::from(channel.center_mhz()) * 1e6);
        by_number.or(self.frequency)
    }

    /// How far the channel lies above the centre of a recording that says it is at `center_hz`.
    pub(crate) fn offset_hz(&self, center_hz: Option<f64>) -> f64 {
        match self.channel_hz().zip(self.center_frequency.or(center_hz)) {
            Some((channel_hz, center_hz)) => channel_hz - center_hz,
            None => self.offset.unwrap_or(0.0),
        }
    }

    /// The centre of a recording that says it is at `center_hz`.
    pub(crate) fn center_hz(&self, center_hz: Option<f64>) -> Option<f64> {
        self.center_frequency.or(center_hz).or(self.channel_hz())
    }
}

/// A frequency or a rate: `20e6`, `20M`, `2.437GHz`, `25 MS/s`.
pub(crate) fn hertz(text: &str) -> Result<f64, String> {
    let lower = text.to_ascii_lowercase().replace([' ', '_'], "");
    let units = ["hz", "sps", "s/s"];
    let number = units
        .iter()
        .find_map(|unit| lower.strip_suffix(unit))
        .unwrap_or(&lower);
    // Parsed with its exponent, 30.72M is exactly 30,720,000.
    let number = number
        .replace('k', "e3")
        .replace('m', "e6")
        .replace('g', "e9");
    finite(&number).map_err(|_| "write a number of hertz, such as 20e6 or 20M".to_owned())
}

pub(crate) fn positive_hertz(text: &str) -> Result<f64, String> {
    match hertz(text)? {
        hz if hz >= 1e4 => Ok(hz),
        hz if hz > 0.0 => Err(format!("the unit is hertz; for megahertz write {hz}M")),
        _ => Err("it must be above 0".to_owned()),
    }
}

/// A number that is neither infinite nor NaN.
pub(crate) fn finite(text: &str) -> Result<f64, String> {
    (text.parse().ok().filter(|number: &f64| number.is_finite()))
        .ok_or_else(|| "write a number, such as 12.5".to_owned())
}

pub(crate) fn bandwidth(text: &str) -> Result<Bandwidth, String> {
    let mhz = hertz(text).map(|number| if number < 1e6 { number } else { number / 1e6 });
    (mhz.ok().filter(|mhz| mhz.fract() == 0.0))
        .and_then(|mhz| Bandwidth::from_mhz(mhz as u32))
        .ok_or_else(|| "channels are 20, 10 or 5 MHz wide".to_owned())
}

pub(crate) fn channel(text: &str) -> Result<Channel, String> {
    let number = text
        .parse()
        .map_err(|_| "write a channel number, such as 6 or 36")?;
    Channel::new(number).map_err(|error| error.to_string())
}

/// How long a recording is, in samples and in time.
pub(crate) fn extent(samples: u64, sample_rate_hz: f64) -> String {
    let time = match samples as f64 / sample_rate_hz {
        seconds @ ..1.0 => format!("{:.3} ms", seconds * 1e3),
        seconds => format!("{seconds:.3} s"),
    };
    format!(
        "{}, {time} at {} MS/s",
        counted(samples, "sample"),
        sample_rate_hz / 1e6
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_parse_as_people_write_them() {
        for text in [
            "30720000",
            "30.72e6",
            "30.72M",
            "30720k",
            "30.72 MS/s",
            "0.03072GHz",
        ] {
            assert_eq!(positive_hertz(text), Ok(30_720_000.0), "{text}");
        }
        for text in ["", "fast", "nan", "inf", "-20M", "0", "20", "30,72M"] {
            assert!(positive_hertz(text).is_err(), "{text}");
        }
    }
}
