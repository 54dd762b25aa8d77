//! The keys that put a channel model on a link.

use softmesh_phy::Sample;
use softmesh_phy::impairment::{ChannelModel, Vehicular};
use softmesh_settings::{Fault, Keys, Section, Value, keys};

use super::{Context, MediumKind};

keys! {
    pub(super) mod both;
    /// Rayleigh multipath whose power decays with this time constant. Without `doppler_hz` it is
    /// drawn once and scaled to unit power over the subcarriers
    delay_spread_ns: Number(0.0, 1000.0) = 0;
    /// Rayleigh fading with Clarke's spectrum, flat without `delay_spread_ns`. Walking at 5 GHz
    /// gives about 25
    doppler_hz: Number(0.0, 1e4) = 0;
    /// a fixed impulse response, one pair a sample, not rescaled
    taps: Custom<Vec<Sample>>("a list of `[re, im]` pairs", impulse_response), else "none";
}

keys! {
    pub(super) mod waveform;
    /// the moving paths between two cars, drawn anew for each frame
    vehicular: Choice<Vehicular>(&VEHICULAR), else "none";
    /// carrier offset from the first node to the second; the way back has the opposite
    cfo_hz: Number(-1e6, 1e6) = 0;
    /// sample-clock offset, likewise
    clock_offset_ppm: Number(-500.0, 500.0) = 0;
    /// the oscillators' linewidth
    phase_noise_hz: Number(0.0, 1e6) = 0;
    /// a low-pass filter's width between its -6 dB points
    filter_mhz: Number(1.0, 20.0), else "none";
    /// IQ imbalance in amplitude
    iq_gain_db: Number(-20.0, 20.0) = 0;
    /// IQ imbalance in phase
    iq_phase_degrees: Number(-45.0, 45.0) = 0;
    /// a DC offset, relative to the frame's power
    dc_db: Number(-100.0, 40.0), else "none";
    /// the level at which I and Q clip, relative to the frame's RMS amplitude
    clip_db: Number(-40.0, 40.0), else "none";
    /// a converter whose full scale is 14 dB above the frame
    quantiser_bits: Integer<u32>(1, 24), else "none";
}

/// The keys that `both` media model, and those that act on the `waveform`.
pub(super) const TABLE: &[Keys] = &[both::ALL, waveform::ALL];
const MAX_TAPS: usize = 256;

const VEHICULAR: [(&str, Vehicular); Vehicular::ALL.len()] = {
    let mut choices = [("", Vehicular::RuralLos); Vehicular::ALL.len()];
    let mut i = 0;
    while i < choices.len() {
        choices[i] = (Vehicular::ALL[i].name(), Vehicular::ALL[i]);
        i += 1;
    }
    choices
};

pub(super) fn read(section: &Section<'_>, context: &mut Context) -> Result<ChannelModel, Fault> {
    // Levels are relative to the RMS amplitude of a frame.
    let level = |db: f64| (softmesh_phy::Transmitter::POWER * 10f32.powf(db as f32 / 10.0)).sqrt();
    let mut model = ChannelModel::default();
    model.delay_spread_ns = section.value(&both::delay_spread_ns)?;
    model.doppler_hz = section.value(&both::doppler_hz)?;
    section.set(&both::taps, &mut model.taps)?;
    model.vehicular = section.given(&waveform::vehicular)?;
    model.cfo_hz = section.value(&waveform::cfo_hz)?;
    model.clock_offset_ppm = section.value(&waveform::clock_offset_ppm)?;
    model.phase_noise_hz = section.value(&waveform::phase_noise_hz)?;
    model.filter_hz = section.given(&waveform::filter_mhz)?.map(|mhz| mhz * 1e6);
    model.iq_gain_db = section.value(&waveform::iq_gain_db)? as f32;
    model.iq_phase_degrees = section.value(&waveform::iq_phase_degrees)? as f32;
    model.dc = section.given(&waveform::dc_db)?.map_or(0.0, level).into();
    model.clip_level = section.given(&waveform::clip_db)?.map(level);
    model.quantiser_bits = section.given(&waveform::quantiser_bits)?;
    warn_if_unmodelled(section, waveform::ALL, context);
    Ok(model)
}

pub(super) fn warn_if_unmodelled(section: &Section<'_>, keys: Keys, context: &mut Context) {
    if context.medium == MediumKind::Frame {
        let unmodelled = keys.iter().filter_map(|key| section.get(key));
        let cause = "acts on waveforms, so it has an effect only with medium = \"iq\"";
        context
            .warnings
            .extend(unmodelled.map(|value| value.fault(cause)));
    }
}

fn impulse_response(value: Value<'_>) -> Result<Vec<Sample>, Fault> {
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
