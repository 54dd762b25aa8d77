//! Radios through SoapySDR.

mod device;
mod gain;
mod hackrf;
mod reports;
mod settings;
mod sink;
mod source;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use soapysdr::{Args, Direction};

use self::device::Unit;
use self::hackrf::Turn;
use self::settings::Side;
use self::sink::SoapySink;
use self::source::SoapySource;
use crate::{Counters, Driver, Error, Found, Mend, Radio, RadioConfig, RadioInfo, Setup, Sink};

/// How long one read or write may wait.
const TIMEOUT_US: i64 = 500_000;

/// Looks for the radios of `driver`. Without one every installed module searches, some of them on
/// the network.
pub fn search(driver: Option<&Driver>) -> Result<Vec<Found>, Error> {
    let args = Args::from_iter(driver.map(|driver| ("driver", driver.as_str())));
    let found = soapysdr::enumerate(args).or_fail("search")?;
    Ok(found.iter().map(device::owned).collect())
}

/// Opens a radio, sets it up, reads its settings back and starts its receiver. If `config` names a
/// second device that sends, the two make one full-duplex radio that cannot time its bursts.
pub fn open(config: &RadioConfig) -> Result<Radio, Error> {
    config.scheduling.apply()?;
    match config.transmitter().filter(|_| config.transmits) {
        Some(sending) => {
            device::require_distinct(config, &sending)?;
            let units = [Unit::open(config)?, Unit::open(&sending)?];
            assemble(config, &units[0], Some((&sending, &units[1])))
        }
        None => assemble(config, &Unit::open(config)?, None),
    }
}

/// Opens two devices, each as a radio of its own, and fails if they are the same one.
pub fn open_apart(one: &RadioConfig, other: &RadioConfig) -> Result<[Radio; 2], Error> {
    one.scheduling.apply()?;
    device::require_distinct(one, other)?;
    let open = |config| assemble(config, &Unit::open(config)?, None);
    Ok([open(one)?, open(other)?])
}

/// Makes a radio of `unit`, and of the second device that sends if there is one.
fn assemble(
    config: &RadioConfig,
    unit: &Unit,
    second: Option<(&RadioConfig, &Unit)>,
) -> Result<Radio, Error> {
    let (tx_config, tx_unit) = second.unwrap_or((config, unit));
    let mut rx = Side::new(unit, Direction::Rx, config)?;
    let mut tx = (config.transmits)
        .then(|| Side::new(tx_unit, Direction::Tx, tx_config))
        .transpose()?;
    // A new rate may move the master clock and reset the filter, so all rates come first.
    (tx.iter_mut().chain([&mut rx])).try_for_each(Side::set_rate)?;
    let sides = || tx.iter().chain([&rx]);
    sides().try_for_each(Side::set_front_end)?;
    if unit.has_clock {
        // Where this fails the clock only starts elsewhere.
        let _ = unit.device.set_hardware_time(None, 0);
    }

    let clock = Clock::of(&rx, unit.has_clock)?;
    let (counters, is_receiving) = (Arc::<Counters>::default(), Arc::<AtomicBool>::default());
    let open_sink = |tx: &Side| {
        let (clock, turn) = (
            Clock::of(tx, tx_unit.has_clock)?,
            turn(tx, second.is_some()),
        );
        SoapySink::open(tx, &rx, clock, turn, is_receiving.clone(), counters.clone())
    };
    let sink = tx.as_ref().map(open_sink).transpose()?;
    let setup = Setup {
        profile: unit.profile,
        native_profile: unit.native_profile,
        sample_rates_hz: Some([rx.rate_hz, clock.radio_hz]),
        is_split: second.is_some(),
        without: config.without,
    };
    let source = SoapySource::open(&rx, clock, setup, is_receiving, counters.clone())?;
    // SoapyHackRF switches its RF amplifier only for a direction that is running.
    rx.set_gain()?;

    let settings = sides().rev().map(Side::describe);
    let references = [Some(unit), second.map(|it| it.1)].into_iter().flatten();
    let references = references.filter_map(|it| it.reference.clone().map(Ok));
    let is_full_duplex = (unit.device.full_duplex(Direction::Rx, 0)).or_fail("describe itself")?;
    let info = RadioInfo {
        name: match second {
            Some(_) => format!("{} receiving, {} sending", unit.name(), tx_unit.name()),
            None => unit.name(),
        },
        bandwidth: config.bandwidth,
        has_clock: unit.has_clock && second.is_none(),
        is_full_duplex: is_full_duplex || second.is_some(),
        block_len: source.block_len(),
        settings: settings.chain(references).collect::<Result<_, _>>()?,
    };
    Ok(Radio {
        info,
        source: Box::new(source),
        sink: sink.map(|sink| Box::new(sink) as Box<dyn Sink>),
        counters,
    })
}

/// How the transmitter changes direction, if it is a HackRF's.
fn turn(tx: &Side, only_sends: bool) -> Option<Turn> {
    tx.profile.whole_buffers.then(|| match only_sends {
        true => Turn::Never,
        // SoapyRemote's server does the reading and writing, at times of its own.
        false if tx.keeps(Mend::QuickTurn) && tx.config.driver.as_str() != "remote" => Turn::Quick,
        false => Turn::Slow,
    })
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
    fn of(side: &Side, is_hardware: bool) -> Result<Self, Error> {
        Ok(Self {
            is_hardware,
            radio_hz: side.check_rate()?,
            oversampling: side.rate_hz / side.config.width_hz(),
        })
    }

    /// So many of the radio's samples, in the channel's.
    fn in_channel(self, samples: usize) -> u64 {
        (samples as f64 / self.oversampling).round() as u64
    }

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
