//! The keys that put interference on a node's antenna.

use softmesh_phy::Bandwidth;
use softmesh_phy::impairment::{Bluetooth, ChannelModel, GainSteps, Impulses, Spur};
use softmesh_settings::{Fault, Section, Value, keys};

use super::Context;

keys! {
    pub(super) mod key;
    /// steady tones: each one's distance from the channel's centre, and its power over the noise
    spurs: Custom<Vec<Spur>>("up to 16 `[hz, db]` pairs", read_spurs), else "none";
    /// the power over the noise of a Bluetooth transmitter, which hops
    bluetooth_db: Number(-100.0, 100.0), else "none";
    /// keeps that transmitter here, sending without a pause
    bluetooth_offset_hz: Number(-1e7, 1e7), else "none";
    /// the power over the noise of impulses that last one sample
    impulse_db: Number(-100.0, 100.0), else "none";
    /// how many of them come in a second, at random times
    impulses_per_s: Number(0.0, 1e6) = 1000;
    /// the receiver's gain steps by this much, and back
    gain_step_db: Number(-60.0, 60.0), else "none";
    /// how many steps come in a second, at random times
    gain_steps_per_s: Number(0.0, 1e6) = 1000;
}

/// Changes what `section` says of `model`, whose powers are multiples of the noise.
pub(super) fn read(
    section: &Section<'_>,
    bandwidth: Bandwidth,
    model: &mut ChannelModel,
    context: &mut Context,
) -> Result<(), Fault> {
    section.set(&key::spurs, &mut model.spurs)?;
    if let Some(db) = section.given(&key::bluetooth_db)? {
        let hopping = Bluetooth::new(0.0, None);
        model.bluetooth.get_or_insert(hopping).power = ratio(db);
    }
    if let Some(db) = section.given(&key::impulse_db)? {
        let usual = Impulses::new(0.0, section.value(&key::impulses_per_s)?);
        model.impulses.get_or_insert(usual).power = ratio(db);
    }
    if let Some(db) = section.given(&key::gain_step_db)? {
        let usual = GainSteps::new(0.0, section.value(&key::gain_steps_per_s)?);
        model.gain_steps.get_or_insert(usual).gain_db = db as f32;
    }
    let lacks = |key: &str, needed: &str| match section.get(key) {
        Some(value) => Err(value.fault(format_args!("needs \"{needed}\""))),
        None => Ok(()),
    };
    match &mut model.bluetooth {
        Some(it) => section.set(&key::bluetooth_offset_hz, &mut it.offset_hz)?,
        None => lacks("bluetooth_offset_hz", "bluetooth_db")?,
    }
    match &mut model.impulses {
        Some(it) => section.set(&key::impulses_per_s, &mut it.per_second)?,
        None => lacks("impulses_per_s", "impulse_db")?,
    }
    match &mut model.gain_steps {
        Some(it) => section.set(&key::gain_steps_per_s, &mut it.per_second)?,
        None => lacks("gain_steps_per_s", "gain_step_db")?,
    }
    if let Err(error) = model.stream(bandwidth.sample_rate_hz(), 0) {
        return Err(section.fault(format_args!("is out of range: {error}")));
    }
    super::channel::warn_if_unmodelled(section, key::ALL, context);
    Ok(())
}

fn read_spurs(value: Value<'_>) -> Result<Vec<Spur>, Fault> {
    let what = "a list of up to 16 [hz, db] pairs";
    let spur = |item: Value<'_>| {
        let parts = item.list(2..=2, what)?;
        let (hz, db) = (
            parts[0].number(-1e7..=1e7)?,
            parts[1].number(-100.0..=100.0)?,
        );
        Ok(Spur::new(hz, ratio(db)))
    };
    value.list(0..=16, what)?.into_iter().map(spur).collect()
}

fn ratio(db: f64) -> f32 {
    10f64.powf(db / 10.0) as f32
}
