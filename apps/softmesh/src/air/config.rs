//! The file that describes an emulated air.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use softmesh_emulator::{AirConfig, LinkConfig, Model, RadioConfig};
use softmesh_phy::Sample;
use softmesh_phy::iq::{ReadOptions, Recording};
use softmesh_settings::{self as settings, Fault, Section, Value};

const KEYS: &[&str] = &[
    "sample_rate_mhz",
    "speed",
    "wait",
    "noise_dbfs",
    "radio",
    "link",
];
const RADIO_KEYS: &[&str] = &["name", "model", "clock_ppm", "latency_us", "file"];
const MAX_RADIOS: usize = 64;
/// A second at 20 MS/s, which is held in memory.
const MAX_PLAYED: usize = 20_000_000;

pub(super) fn load(path: &Path) -> Result<AirConfig> {
    let folder = path.parent().unwrap_or(Path::new(""));
    Ok(settings::load(
        path,
        KEYS,
        |_| None,
        |root| read(root, folder),
    )?)
}

fn read(root: &Section<'_>, folder: &Path) -> Result<AirConfig, Fault> {
    let number = |key, range, default| {
        let number = root.read(key, |value| value.number(range));
        number.map(|number| number.unwrap_or(default))
    };
    let mut air = AirConfig {
        sample_rate_hz: number("sample_rate_mhz", 1.0..=20.0, 20.0)? * 1e6,
        speed: number("speed", 0.001..=10.0, 1.0)?,
        waits: root.read("wait", Value::boolean)?.unwrap_or(true),
        noise_dbfs: number("noise_dbfs", -120.0..=0.0, -45.0)?,
        radios: Vec::new(),
        links: Vec::new(),
    };
    root.require("radio")?;
    for table in root.tables("radio", "[[radio]]", &[RADIO_KEYS], MAX_RADIOS)? {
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

fn read_radio(table: &Section<'_>, folder: &Path) -> Result<RadioConfig, Fault> {
    let value = table.require("name")?;
    let name = value.text()?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    if !(1..=32).contains(&name.len()) || !name.bytes().all(is_plain) {
        return Err(value.expected("1 to 32 letters, digits, - or _"));
    }
    let models = [
        ("usrp", Some(&Model::Usrp)),
        ("hackrf", Some(&Model::HackRf)),
        ("player", None),
    ];
    let model = match (table.require("model")?.choice(&models)?, table.get("file")) {
        (Some(_), Some(file)) => return Err(file.fault("is for the model \"player\"")),
        (Some(model), None) => model.clone(),
        (None, _) => {
            let file = table.require("file")?;
            let samples = read_samples(&folder.join(file.text()?));
            Model::Player(samples.map_err(|error| file.fault(format!("is of no use: {error}")))?)
        }
    };
    let latency_us = table.read("latency_us", |value| value.integer(1..=100_000))?;
    Ok(RadioConfig {
        name: name.to_owned(),
        model,
        clock_ppm: (table.read("clock_ppm", |it| it.number(-100.0..=100.0))?).unwrap_or(0.0),
        latency: Duration::from_micros(latency_us.unwrap_or(50)),
    })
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
