//! The file that describes an emulated air.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use softmesh_emulator::{AirSetup, Hardware, LinkConfig, RadioSetup};
use softmesh_phy::Sample;
use softmesh_phy::iq::{ReadOptions, Recording};
use softmesh_settings::{self as settings, Fault, Section, Value};

pub(super) const HELP: &str = "\
The keys of CONFIG, with their defaults:
  sample_rate_mhz = 20     the rate of players, and of each radio until its program sets another
  speed = 1                the most seconds of the radios' clock in a real second
  wait = true              time stands still while a radio's program can run, for up to 0.1 s of
                           processor time. It then moves in steps of 408 us, so a USRP needs
                           host_latency_us = 1000
  noise_dbfs = -45         the noise at each receiver, at its reference gain and the air's rate

  [[link]]
  between, snr_db = 30     two radios that hear each other, and how well at the reference gains

  [[radio]]
  name, model              usrp, hackrf, lime, bladerf, pluto, airspy or player
  file                     the recording that a player sends over and over
  board = \"b200\"           which usrp it is: b200, n210 or x310
  clock_ppm = 0            the crystal's error, in carrier and sample clock
  latency_us = 50          between antenna and host, each way
  rx_gain_db, tx_gain_db   the reference gains; by default those that softmesh starts with
  echo_snr_db = 30         how well a full-duplex radio hears itself
  cut_samples = 0          the end of each burst that is never sent
  delay_samples = 0        by how much a burst follows its time stamp; 80 on a Lime
  rx_loss = 0              the share of received transfers that never reach the host
  turn_ms = 0              for how long the receiver misses all whenever it starts
  stall_ms = 0             for how long the host neither takes nor gives samples
  stall_every_ms = 1000    how often it does that
  external_reference       whether a USRP locks to the external clock source; false by default";

const KEYS: &[&str] = &[
    "sample_rate_mhz",
    "speed",
    "wait",
    "noise_dbfs",
    "radio",
    "link",
];
const RADIO_KEYS: &[&str] = &["name", "model", "clock_ppm", "latency_us", "board", "file"];
/// What a player does not have.
const HABIT_KEYS: &[&str] = &[
    "rx_gain_db",
    "tx_gain_db",
    "echo_snr_db",
    "cut_samples",
    "delay_samples",
    "rx_loss",
    "turn_ms",
    "stall_ms",
    "stall_every_ms",
    "external_reference",
];
const MODELS: &[(&str, Option<Hardware>)] = &[
    ("usrp", Some(Hardware::B200)),
    ("hackrf", Some(Hardware::HackRf)),
    ("lime", Some(Hardware::Lime)),
    ("bladerf", Some(Hardware::BladeRf)),
    ("pluto", Some(Hardware::Pluto)),
    ("airspy", Some(Hardware::Airspy)),
    ("player", None),
];
const BOARDS: &[(&str, Hardware)] = &[
    ("b200", Hardware::B200),
    ("n210", Hardware::N210),
    ("x310", Hardware::X310),
];
const MAX_RADIOS: usize = 64;
/// A second at 20 MS/s, which is held in memory.
const MAX_PLAYED: usize = 20_000_000;

pub(super) fn load(path: &Path) -> Result<AirSetup> {
    let folder = path.parent().unwrap_or(Path::new(""));
    Ok(settings::load(
        path,
        KEYS,
        |_| None,
        |root| read(root, folder),
    )?)
}

fn read(root: &Section<'_>, folder: &Path) -> Result<AirSetup, Fault> {
    let mut air = AirSetup::default();
    root.update("sample_rate_mhz", &mut air.sample_rate_hz, |it| {
        Ok(it.number(1.0..=61.44)? * 1e6)
    })?;
    root.update("speed", &mut air.speed, |it| it.number(0.001..=10.0))?;
    root.update("wait", &mut air.waits, Value::boolean)?;
    root.update("noise_dbfs", &mut air.noise_dbfs, |it| {
        it.number(-120.0..=0.0)
    })?;
    root.require("radio")?;
    for table in root.tables("radio", "[[radio]]", &[RADIO_KEYS, HABIT_KEYS], MAX_RADIOS)? {
        let radio = read_radio(&table, folder)?;
        if air.radios.iter().any(|earlier| earlier.name == radio.name) {
            return Err(table.fault("has the name of an earlier one"));
        }
        air.radios.push(radio);
    }
    for table in root.tables(
        "link",
        "[[link]]",
        &[&["between", "snr_db"]],
        MAX_RADIOS.pow(2),
    )? {
        let names: Vec<_> = (air.radios.iter().map(|it| it.name.as_str()).zip(0..)).collect();
        let value = table.require("between")?;
        let pair = value.list(2..=2, "a list of two radios, such as [\"a\", \"b\"]")?;
        let between = [pair[0].choice(&names)?, pair[1].choice(&names)?];
        let is_same = |it: &LinkConfig| between.iter().all(|end| it.between.contains(end));
        if between[0] == between[1] || air.links.iter().any(is_same) {
            return Err(value.fault("must name two radios that have no link yet"));
        }
        let snr_db = table.read("snr_db", |value| value.number(-30.0..=100.0))?;
        air.links.push(LinkConfig {
            between,
            snr_db: snr_db.unwrap_or(30.0),
        });
    }
    Ok(air)
}

fn read_radio(table: &Section<'_>, folder: &Path) -> Result<RadioSetup, Fault> {
    let value = table.require("name")?;
    let name = value.text()?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    if !(1..=32).contains(&name.len()) || !name.bytes().all(is_plain) {
        return Err(value.expected("1 to 32 letters, digits, - or _"));
    }
    let mut hardware = table.require("model")?.choice(MODELS)?;
    if let Some(board) = table.get("board") {
        if hardware != Some(Hardware::B200) {
            return Err(board.fault("is for the model \"usrp\""));
        }
        hardware = Some(board.choice(BOARDS)?);
    }
    let mut radio = match (hardware, table.get("file")) {
        (Some(_), Some(file)) => return Err(file.fault("is for the model \"player\"")),
        (Some(hardware), None) => read_habits(table, RadioSetup::new(name, hardware))?,
        (None, _) => {
            if let Some(habit) = HABIT_KEYS.iter().find_map(|key| table.get(key)) {
                return Err(habit.fault("is not for the model \"player\""));
            }
            let file = table.require("file")?;
            let samples = read_samples(&folder.join(file.text()?));
            let samples = samples.map_err(|error| file.fault(format!("is of no use: {error}")))?;
            RadioSetup::player(name, samples)
        }
    };
    table.update("clock_ppm", &mut radio.clock_ppm, |it| {
        it.number(-100.0..=100.0)
    })?;
    table.update("latency_us", &mut radio.latency, |it| {
        it.integer(1..=100_000).map(Duration::from_micros)
    })?;
    Ok(radio)
}

fn read_habits(table: &Section<'_>, mut radio: RadioSetup) -> Result<RadioSetup, Fault> {
    for (key, number, range) in [
        ("rx_gain_db", &mut radio.rx_gain_db, -100.0..=150.0),
        ("tx_gain_db", &mut radio.tx_gain_db, -100.0..=150.0),
        ("echo_snr_db", &mut radio.echo_snr_db, -100.0..=100.0),
        ("rx_loss", &mut radio.rx_loss, 0.0..=1.0),
    ] {
        table.update(key, number, |it| it.number(range))?;
    }
    for (key, samples) in [
        ("cut_samples", &mut radio.cut_samples),
        ("delay_samples", &mut radio.delay_samples),
    ] {
        table.update(key, samples, |it| it.integer(0..=10_000))?;
    }
    table.update(
        "external_reference",
        &mut radio.has_reference,
        Value::boolean,
    )?;
    let time = |value: Value<'_>, range| Ok(Duration::from_secs_f64(value.number(range)? / 1e3));
    table.update("turn_ms", &mut radio.turn, |it| time(it, 0.0..=1e3))?;
    table.update("stall_every_ms", &mut radio.stall_period, |it| {
        time(it, 1.0..=1e6)
    })?;
    let period_ms = radio.stall_period.as_secs_f64() * 1e3;
    table.update("stall_ms", &mut radio.stall, |it| time(it, 0.0..=period_ms))?;
    Ok(radio)
}

fn read_samples(path: &Path) -> Result<Vec<Sample>> {
    let mut recording = Recording::open(path, &ReadOptions::default())?;
    let (mut samples, mut block) = (Vec::new(), vec![Sample::ZERO; 1 << 14]);
    while let len @ 1.. = recording.read(&mut block)? {
        samples.extend_from_slice(&block[..len]);
        if samples.len() > MAX_PLAYED {
            bail!("it has more than {MAX_PLAYED} samples");
        }
    }
    Ok(samples)
}
