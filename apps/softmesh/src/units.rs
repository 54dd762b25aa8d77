//! Flags that commands share, and the parsers of their values.

use clap::Args;
use softmesh_captures::plan::{Channels, LOWEST_CLOCK_HZ, Request, Spot};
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

    /// Channel width in MHz: 40, 20, 10, 5, or any other from 0.1 up [default: 20, or the rate of a
    /// slower recording]
    #[arg(long, value_name = "MHZ", value_parser = width)]
    bandwidth: Option<f64>,

    /// The same as the OFDM clock, such as 500k or 40M
    #[arg(long, value_name = "HZ", value_parser = clock, conflicts_with = "bandwidth")]
    clock: Option<f64>,

    /// How far the channel lies above the centre of the recording, such as -10M
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true, group = "place")]
    pub(crate) offset: Option<f64>,

    /// The channel, by its number; decode also takes a list such as 1,6,11, or all
    #[arg(long, value_name = "N", value_parser = channels, group = "place")]
    channel: Option<Channels>,

    /// The channel, by its frequency, such as 2437M
    #[arg(long, value_name = "HZ", value_parser = positive_hertz, group = "place")]
    frequency: Option<f64>,

    /// The centre of the recording [default: from the recording, else the channel's frequency]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz, alias = "centre-frequency")]
    pub(crate) center_frequency: Option<f64>,
}

impl SignalArgs {
    pub(crate) fn request(&self) -> Request {
        let spot = (self.offset.map(Spot::Offset)).or(self.frequency.map(Spot::Frequency));
        let listed = spot.map(|spot| Channels::Listed(vec![spot]));
        let mut request = Request::default();
        request.sample_rate_hz = self.sample_rate;
        request.clock_hz = self.bandwidth.or(self.clock);
        request.is_bonded = self.bandwidth.is_some();
        request.center_hz = self.center_frequency;
        request.channels = listed.or(self.channel.clone()).unwrap_or_default();
        request
    }

    /// Says so if the clock is neither the usual one nor the user's.
    pub(crate) fn mention_clock(&self, clock_hz: f64) {
        if self.bandwidth.or(self.clock).is_none() && clock_hz != 20e6 {
            crate::terminal::note(format_args!(
                "the rate is too low for a 20 MHz channel, so one of {} MHz is assumed; --bandwidth \
                 sets another",
                clock_hz / 1e6
            ));
        }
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

/// The width of a recorded channel in hertz. A small number counts megahertz.
fn width(text: &str) -> Result<f64, String> {
    let in_mhz = hertz(text).is_ok_and(|number| number < 1e4);
    match clock(&if in_mhz {
        format!("{text}M")
    } else {
        text.to_owned()
    })? {
        80e6 | 160e6 => Err(
            "frames of 80 and 160 MHz are not decoded, so channels are 40, 20, 10 or 5 MHz wide; any \
            20 MHz of such a frame is enough to name it. For OFDM that is clocked so fast, use --clock"
                .to_owned(),
        ),
        hz => Ok(hz),
    }
}

fn clock(text: &str) -> Result<f64, String> {
    (hertz(text).ok().filter(|&hz| hz >= LOWEST_CLOCK_HZ)).ok_or_else(|| {
        "a channel is 100 kHz wide or more; the standard's are 20, 10 or 5 MHz".to_owned()
    })
}

/// `6`, `1,6,11` or `all`.
pub(crate) fn channels(text: &str) -> Result<Channels, String> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(Channels::All);
    }
    let spots = text
        .split(',')
        .map(|number| channel(number.trim()).map(Spot::from));
    spots.collect::<Result<_, _>>().map(Channels::Listed)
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
