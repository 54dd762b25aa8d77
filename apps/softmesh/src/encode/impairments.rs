//! The flags of the channel models.

use clap::Args;
use softmesh_phy::impairment::{Bluetooth, ChannelModel, GainSteps, Impulses, Spur, Vehicular};
use softmesh_phy::iq::Tuning;
use softmesh_phy::{Sample, Transmitter};

use crate::units::{finite, hertz};

#[derive(Args)]
#[command(next_help_heading = "Channel models, in the order in which they act")]
pub(super) struct ImpairmentArgs {
    /// The frames' mean power [default: -14]
    #[arg(long, value_name = "DBFS", value_parser = level_db, allow_negative_numbers = true)]
    power_dbfs: Option<f64>,

    /// How fast the transmitter's sample clock runs, in parts per million
    #[arg(long, value_name = "PPM", value_parser = finite, allow_negative_numbers = true)]
    clock_offset_ppm: Option<f64>,

    /// Rayleigh multipath with an exponential profile, drawn anew for each frame
    #[arg(long, value_name = "NS", value_parser = finite)]
    delay_spread_ns: Option<f64>,

    /// Rayleigh fading with this Doppler frequency; with --delay-spread-ns, of every path
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    doppler_hz: Option<f64>,

    /// The moving paths between two cars: rural-los, urban-los, crossing-nlos, highway-los or highway-nlos
    #[arg(long, value_name = "NAME")]
    vehicular: Option<Vehicular>,

    /// Carrier offset, such as -120k
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true)]
    cfo_hz: Option<f64>,

    /// Phase noise, as the oscillators' linewidth
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    phase_noise_hz: Option<f64>,

    /// White noise: the frames' power over the noise power in the channel width
    #[arg(long, value_name = "DB", value_parser = level_db, allow_negative_numbers = true)]
    snr_db: Option<f64>,

    /// A steady tone and its power over the frames', such as -3.2M,-10; may be repeated
    #[arg(long, value_name = "HZ,DB", value_parser = spur, allow_hyphen_values = true)]
    spur: Vec<(f64, f64)>,

    /// A hopping Bluetooth transmitter, with this power over the frames'
    #[arg(long, value_name = "DB", value_parser = level_db, allow_negative_numbers = true)]
    bluetooth_db: Option<f64>,

    /// Keep that transmitter here, sending without a pause
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true)]
    #[arg(requires = "bluetooth_db")]
    bluetooth_offset_hz: Option<f64>,

    /// Impulses of one sample, with this power over the frames'
    #[arg(long, value_name = "DB", value_parser = level_db, allow_negative_numbers = true)]
    impulse_db: Option<f64>,

    /// How many impulses come in a second, at random times
    #[arg(long, value_name = "N", value_parser = finite, default_value = "1000")]
    #[arg(requires = "impulse_db")]
    impulses_per_s: f64,

    /// The receiver's gain steps by this much, and back
    #[arg(long, value_name = "DB", value_parser = finite, allow_negative_numbers = true)]
    gain_step_db: Option<f64>,

    /// How many steps come in a second, at random times
    #[arg(long, value_name = "N", value_parser = finite, default_value = "1000")]
    #[arg(requires = "gain_step_db")]
    gain_steps_per_s: f64,

    /// A receive filter of this width, such as 15M
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    filter_hz: Option<f64>,

    /// IQ imbalance: how much stronger Q is than I
    #[arg(long, value_name = "DB", value_parser = finite, allow_negative_numbers = true)]
    iq_gain_db: Option<f64>,

    /// IQ imbalance: how far Q is out of quadrature
    #[arg(long, value_name = "DEGREES", value_parser = finite, allow_negative_numbers = true)]
    iq_phase_degrees: Option<f64>,

    /// DC offset, as I or I,Q; full scale is 1
    #[arg(long, value_name = "I,Q", value_parser = dc, allow_hyphen_values = true)]
    dc: Option<Sample>,

    /// Clip I and Q at this level; full scale is 1
    #[arg(long, value_name = "LEVEL", value_parser = finite)]
    clip: Option<f64>,

    /// Quantise I and Q to this many bits over full scale
    #[arg(long, value_name = "N")]
    bits: Option<u32>,

    /// The seed of all that is random
    #[arg(long, value_name = "N", default_value = "1")]
    pub(super) seed: u64,
}

impl ImpairmentArgs {
    fn power(&self) -> f32 {
        self.power_dbfs.map_or(Transmitter::POWER, ratio_of)
    }

    /// What the transmitter's samples are multiplied by.
    pub(super) fn gain(&self) -> f32 {
        (self.power() / Transmitter::POWER).sqrt()
    }

    pub(super) fn model(&self, tuning: &Tuning) -> ChannelModel {
        // The noise fills the whole recording, of which the channel is a part.
        let widths = (tuning.sample_rate_hz / tuning.bandwidth.sample_rate_hz()) as f32;
        let mut model = ChannelModel::default();
        model.clock_offset_ppm = self.clock_offset_ppm.unwrap_or(0.0);
        model.delay_spread_ns = self.delay_spread_ns.unwrap_or(0.0);
        model.doppler_hz = self.doppler_hz.unwrap_or(0.0);
        model.vehicular = self.vehicular;
        model.cfo_hz = self.cfo_hz.unwrap_or(0.0);
        model.phase_noise_hz = self.phase_noise_hz.unwrap_or(0.0);
        model.noise_power = self
            .snr_db
            .map_or(0.0, |db| widths * self.power() / ratio_of(db));
        let power = |db| self.power() * ratio_of(db);
        let spurs = self.spur.iter().map(|&(hz, db)| Spur::new(hz, power(db)));
        model.spurs = spurs.collect();
        model.bluetooth =
            (self.bluetooth_db).map(|db| Bluetooth::new(power(db), self.bluetooth_offset_hz));
        model.impulses = (self.impulse_db).map(|db| Impulses::new(power(db), self.impulses_per_s));
        model.gain_steps =
            (self.gain_step_db).map(|db| GainSteps::new(db as f32, self.gain_steps_per_s));
        model.filter_hz = self.filter_hz;
        model.iq_gain_db = self.iq_gain_db.unwrap_or(0.0) as f32;
        model.iq_phase_degrees = self.iq_phase_degrees.unwrap_or(0.0) as f32;
        model.dc = self.dc.unwrap_or(Sample::ZERO);
        model.clip_level = self.clip.map(|level| level as f32);
        model.quantiser_bits = self.bits;
        model
    }
}

fn ratio_of(db: f64) -> f32 {
    10f64.powf(db / 10.0) as f32
}

fn level_db(text: &str) -> Result<f64, &'static str> {
    (finite(text).ok().filter(|db| db.abs() <= 150.0)).ok_or("write -150 to 150 decibels")
}

fn spur(text: &str) -> Result<(f64, f64), String> {
    let (hz, db) =
        (text.split_once(',')).ok_or("write a frequency and decibels, such as 3M,-10")?;
    Ok((hertz(hz.trim())?, level_db(db.trim())?))
}

fn dc(text: &str) -> Result<Sample, String> {
    let (i, q) = text.split_once(',').unwrap_or((text, "0"));
    Ok(Sample::new(
        finite(i.trim())? as f32,
        finite(q.trim())? as f32,
    ))
}
