//! The keys that put a channel model on a link.

use softmesh_phy::Sample;
use softmesh_phy::impairment::ChannelModel;

use super::error::Fault;
use super::section::{Section, Value};
use super::{Context, MediumKind};

pub(super) const KEYS: &[&str] = &[
    "delay_spread_ns",
    "doppler_hz",
    "taps",
    "cfo_hz",
    "clock_offset_ppm",
    "phase_noise_hz",
    "filter_mhz",
    "iq_gain_db",
    "iq_phase_degrees",
    "dc_db",
    "clip_db",
    "quantiser_bits",
];
/// How many of `KEYS` the `frame` medium models. The others act on waveforms.
const FRAME_KEYS: usize = 3;
const MAX_TAPS: usize = 256;

pub(super) fn read(section: &Section<'_>, context: &mut Context) -> Result<ChannelModel, Fault> {
    let number = |key, low, high| section.read(key, |value| value.number(low..=high));
    // Levels are relative to the RMS amplitude of a frame.
    let level = |db: f64| (softmesh_phy::Transmitter::POWER * 10f32.powf(db as f32 / 10.0)).sqrt();
    let mut model = ChannelModel::default();
    model.delay_spread_ns = number("delay_spread_ns", 0.0, 1000.0)?.unwrap_or_default();
    model.doppler_hz = number("doppler_hz", 0.0, 1e4)?.unwrap_or_default();
    model.taps = section.read("taps", taps)?.unwrap_or_default();
    model.cfo_hz = number("cfo_hz", -1e6, 1e6)?.unwrap_or_default();
    model.clock_offset_ppm = number("clock_offset_ppm", -500.0, 500.0)?.unwrap_or_default();
    model.phase_noise_hz = number("phase_noise_hz", 0.0, 1e6)?.unwrap_or_default();
    model.filter_hz = number("filter_mhz", 1.0, 20.0)?.map(|mhz| mhz * 1e6);
    model.iq_gain_db = number("iq_gain_db", -20.0, 20.0)?.unwrap_or_default() as f32;
    model.iq_phase_degrees = number("iq_phase_degrees", -45.0, 45.0)?.unwrap_or_default() as f32;
    model.dc = number("dc_db", -100.0, 40.0)?.map_or(0.0, level).into();
    model.clip_level = number("clip_db", -40.0, 40.0)?.map(level);
    model.quantiser_bits = section.read("quantiser_bits", |value| value.integer(1..=24))?;
    if context.medium == MediumKind::Frame {
        let unmodelled = KEYS[FRAME_KEYS..].iter().filter_map(|key| section.get(key));
        let cause = "acts on waveforms, so it has an effect only with medium = \"iq\"";
        context
            .warnings
            .extend(unmodelled.map(|value| value.fault(cause)));
    }
    Ok(model)
}

fn taps(value: Value<'_>) -> Result<Vec<Sample>, Fault> {
    let tap = |item: Value<'_>| {
        let parts = item.list(2..=2, "a list of [re, im] pairs")?;
        let part = |index: usize| parts[index].number(-100.0..=100.0).map(|part| part as f32);
        Ok(Sample::new(part(0)?, part(1)?))
    };
    let what = format!("a list of 1 to {MAX_TAPS} [re, im] pairs");
    value
        .list(1..=MAX_TAPS, &what)?
        .into_iter()
        .map(tap)
        .collect()
}
