//! Opens a device, finds out what it is, and locks it to its reference.

use std::time::{Duration, Instant};

use soapysdr::{Args, Device};

use super::OrFail;
use super::settings::require_among;
use crate::{Error, Found, Mend, Profile, RadioConfig};

/// How long a radio gets to lock to its reference.
const LOCK_TIME: Duration = Duration::from_secs(3);

pub(super) struct Unit {
    pub(super) device: Device,
    pub(super) model: String,
    /// The profile in use, and the one that belongs to the device.
    pub(super) profile: Profile,
    pub(super) native_profile: Profile,
    pub(super) has_clock: bool,
    /// What is known of the frequency reference, if one was asked for.
    pub(super) reference: Option<String>,
}

impl Unit {
    pub(super) fn open(config: &RadioConfig) -> Result<Self, Error> {
        find(config)?;
        let device = Device::new(args(config)).or_fail("be opened")?;
        let model = device.hardware_key().or_fail("tell its model")?;
        let key = device.driver_key().or_fail("tell its driver")?;
        let native_profile = (Profile::of_key(&key).or_else(|| Profile::of_key(&model)))
            .unwrap_or_else(|| Profile::of(&config.driver));
        let is_known = native_profile != Profile::GENERIC;
        let profile = config
            .profile
            .unwrap_or(match config.without.keeps(Mend::Profile) {
                true if is_known => native_profile,
                true => config.expected_profile(),
                false => Profile::of(&config.driver),
            });
        let reference = (config.clock_source.as_deref()).map(|source| lock(&device, source));
        Ok(Self {
            reference: reference.transpose()?,
            has_clock: device.has_hardware_time(None).or_fail("tell its time")?,
            device,
            model,
            profile,
            native_profile,
        })
    }

    pub(super) fn name(&self) -> String {
        format!("{} ({} profile)", self.model, self.profile.name)
    }
}

fn args(config: &RadioConfig) -> Args {
    let usual = config.expected_profile().args.iter().copied();
    Args::from_iter(usual.chain(wanted(config)))
}

fn wanted(config: &RadioConfig) -> impl Iterator<Item = (&str, &str)> {
    std::iter::once(("driver", config.driver.as_str())).chain(config.args.iter())
}

pub(super) fn owned(args: &Args) -> Found {
    (args.iter().map(|(k, v)| (k.to_owned(), v.to_owned()))).collect()
}

/// What the driver says of the device that `config` would open.
fn find(config: &RadioConfig) -> Result<Found, Error> {
    let found = soapysdr::enumerate(args(config)).or_fail("search")?;
    found.first().map(owned).ok_or_else(|| {
        let wanted: Vec<_> = wanted(config).map(|(k, v)| format!("{k}={v}")).collect();
        Error::NotFound(wanted.join(","))
    })
}

/// SoapySDR would open one device twice without a word.
pub(super) fn require_distinct(one: &RadioConfig, other: &RadioConfig) -> Result<(), Error> {
    match find(one)? == find(other)? {
        true => Err(Error::Setting(
            "args and tx_args find the same radio: give each the serial of its own".to_owned(),
        )),
        false => Ok(()),
    }
}

/// Changes the frequency reference. A radio that finds no signal there goes on without a word, at
/// the edge of its oscillator's range.
fn lock(device: &Device, source: &str) -> Result<String, Error> {
    let offered = device.list_clock_sources().or_fail("list its clocks")?;
    require_among("clock source", source, &offered)?;
    (device.set_clock_source(source)).or_fail("change its clock source")?;
    if source == "internal" {
        return Ok("reference internal".to_owned());
    }
    let sensors = device.list_sensors().or_fail("list its sensors")?;
    if !sensors.iter().any(|name| name == "ref_locked") {
        return Ok(format!(
            "reference {source}; the driver cannot tell whether it has locked"
        ));
    }
    let start = Instant::now();
    while device
        .read_sensor("ref_locked")
        .or_fail("tell whether it has locked")?
        != "true"
    {
        if start.elapsed() > LOCK_TIME {
            return Err(Error::Unlocked(source.to_owned()));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(format!("reference {source}, locked"))
}
