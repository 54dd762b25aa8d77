//! Radios through SoapySDR.

mod settings;
mod sink;
mod source;

use std::sync::Arc;
use std::time::{Duration, Instant};

use soapysdr::{Args, Device, Direction};

use self::settings::Side;
use self::sink::SoapySink;
use self::source::SoapySource;
use crate::{Counters, Driver, Error, Found, Profile, Radio, RadioConfig, RadioInfo, Sink};

/// How long one read or write may wait.
const TIMEOUT_US: i64 = 500_000;

/// Looks for the radios of `driver`. Without one every installed module searches, some of them on
/// the network.
pub fn search(driver: Option<&Driver>) -> Result<Vec<Found>, Error> {
    let args = Args::from_iter(driver.map(|driver| ("driver", driver.as_str())));
    let found = soapysdr::enumerate(args).or_fail("search")?;
    let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
    Ok((found.iter().map(|args| args.iter().map(owned).collect())).collect())
}

/// Opens a radio, sets it up, reads its settings back and starts its receiver.
pub fn open(config: &RadioConfig) -> Result<Radio, Error> {
    let profile = Profile::of(&config.driver);
    let device = connect(config, &profile)?;
    if let Some(source) = &config.clock_source {
        let offered = device.list_clock_sources().or_fail("list its clocks")?;
        settings::require_among("clock source", source, &offered)?;
        (device.set_clock_source(source.as_str())).or_fail("change its clock source")?;
    }
    let rx = Side::new(&device, Direction::Rx, config, &profile)?;
    let tx = (config.transmits)
        .then(|| Side::new(&device, Direction::Tx, config, &profile))
        .transpose()?;
    let sides = || tx.iter().chain([&rx]);
    // A new rate may move the master clock and reset the filter, so all rates come first.
    sides().try_for_each(Side::set_rate)?;
    sides().try_for_each(Side::set_front_end)?;

    let has_clock = device.has_hardware_time(None).or_fail("tell its time")?;
    if has_clock {
        // Where this fails the clock only starts elsewhere.
        let _ = device.set_hardware_time(None, 0);
    }
    let clock = Clock {
        is_hardware: has_clock,
        radio_hz: rx.check_rate()?,
        oversampling: profile.sample_rate_hz(config.bandwidth) / config.bandwidth.sample_rate_hz(),
    };
    tx.as_ref().map(Side::check_rate).transpose()?;
    let counters = Arc::<Counters>::default();
    let sink = (config.transmits)
        .then(|| SoapySink::open(&device, clock, &profile, counters.clone()))
        .transpose()?;
    let source = SoapySource::open(&device, clock, counters.clone())?;
    // SoapyHackRF switches its RF amplifier only for a direction that is running.
    rx.set_gain()?;

    let settings = sides().rev().map(Side::describe);
    let model = device.hardware_key().or_fail("tell its model")?;
    let info = RadioInfo {
        name: format!("{model} ({} profile)", profile.name),
        bandwidth: config.bandwidth,
        has_clock,
        is_full_duplex: (device.full_duplex(Direction::Rx, 0)).or_fail("describe itself")?,
        block_len: source.block_len(),
        settings: settings.collect::<Result<_, _>>()?,
    };
    Ok(Radio {
        info,
        source: Box::new(source),
        sink: sink.map(|sink| Box::new(sink) as Box<dyn Sink>),
        counters,
    })
}

fn connect(config: &RadioConfig, profile: &Profile) -> Result<Device, Error> {
    let wanted = || {
        let given = config.args().iter();
        let given = given.map(|(key, value)| (key.as_str(), value.as_str()));
        [("driver", config.driver.as_str())]
            .into_iter()
            .chain(given)
    };
    let args = || Args::from_iter(profile.args.iter().copied().chain(wanted()));
    if soapysdr::enumerate(args()).or_fail("search")?.is_empty() {
        let wanted: Vec<_> = wanted().map(|(k, v)| format!("{k}={v}")).collect();
        return Err(Error::NotFound(wanted.join(",")));
    }
    Device::new(args()).or_fail("be opened")
}

/// How the radio's time and samples relate to the channel's.
#[derive(Clone, Copy)]
struct Clock {
    is_hardware: bool,
    radio_hz: f64,
    /// The radio's samples for each of the channel's.
    oversampling: f64,
}

impl Clock {
    fn period_ns(self) -> f64 {
        1e9 * self.oversampling / self.radio_hz
    }

    fn position(self, time_ns: i64) -> Option<u64> {
        (self.is_hardware).then(|| (time_ns as f64 / self.period_ns()).round() as u64)
    }

    fn time_ns(self, position: u64) -> Option<i64> {
        (self.is_hardware).then(|| (position as f64 * self.period_ns()).round() as i64)
    }
}

/// Tells a pause from a radio that is gone. Drivers report an unplugged one by endless timeouts.
#[derive(Default)]
struct Watchdog {
    stalled_since: Option<Instant>,
}

impl Watchdog {
    const PATIENCE: Duration = Duration::from_secs(4);

    fn feed(&mut self) {
        self.stalled_since = None;
    }

    /// Notes that a call has moved nothing, and returns for how long that has been so.
    fn starve(&mut self, verb: &'static str) -> Result<Duration, Error> {
        // Some failures return at once, over and over.
        std::thread::sleep(Duration::from_millis(1));
        match self
            .stalled_since
            .get_or_insert_with(Instant::now)
            .elapsed()
        {
            silence if silence < Self::PATIENCE => Ok(silence),
            silence => Err(Error::Gone { verb, silence }),
        }
    }
}

trait OrFail<T> {
    /// `action` continues "the radio could not".
    fn or_fail(self, action: &str) -> Result<T, Error>;
}

impl<T> OrFail<T> for Result<T, soapysdr::Error> {
    fn or_fail(self, action: &str) -> Result<T, Error> {
        self.map_err(|error| Error::Driver {
            action: action.to_owned(),
            cause: match error.message.is_empty() {
                true => format!("{:?}", error.code),
                false => error.message,
            },
        })
    }
}
