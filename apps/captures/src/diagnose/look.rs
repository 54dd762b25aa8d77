//! The statistics of a recording's values.

use softmesh_phy::Sample;
use softmesh_phy::iq::{ReadOptions, Recording};

/// What the values of a recording are like.
pub(super) struct Look {
    /// The share of samples that no radio gives: NaN, huge or tiny.
    pub(super) absurd: f64,
    pub(super) near_full_scale: f64,
    /// Whether they are silence, or steady Gaussian noise.
    pub(super) is_noise: bool,
    /// Whether they could come from a radio: I and Q alike, and with peaks.
    pub(super) is_plausible: bool,
    /// Whether I or Q is constant.
    pub(super) is_real: bool,
    /// Where the most power is, as a fraction of the file.
    pub(super) loudest: f64,
    /// The stretches that were looked at.
    pub(super) samples: Vec<Sample>,
}

impl Look {
    /// Looks at `spots` short stretches, spread over a file.
    pub(super) fn take(recording: &Recording, options: &ReadOptions, spots: u64) -> Option<Self> {
        const SPOT_SAMPLES: usize = 2048;
        let mut reader = recording.reinterpret(options)?;
        let step = reader
            .known_len()
            .map_or(0, |len| len / spots)
            .max(SPOT_SAMPLES as u64);
        let mut samples: Vec<Sample> = Vec::new();
        let mut spot = [Sample::ZERO; SPOT_SAMPLES];
        let (mut loudest, mut most_power) = (0, 0.0);
        for index in 0..spots {
            reader.skip_to(index * step);
            let count = reader.read(&mut spot).ok()?;
            let power: f32 = spot[..count].iter().map(Sample::norm_sqr).sum();
            if power > most_power {
                (loudest, most_power) = (index, power);
            }
            samples.extend(&spot[..count]);
        }
        let mean = |of: &dyn Fn(&Sample) -> f64| {
            samples.iter().map(of).sum::<f64>() / samples.len() as f64
        };
        let is_absurd = |x: f32| x != 0.0 && !(1e-20..1e12).contains(&x.abs());
        let dc = Sample::new(mean(&|x| x.re.into()) as f32, mean(&|x| x.im.into()) as f32);
        let power = mean(&|x| (x - dc).norm_sqr().into());
        // Gaussian noise has a fourth moment of twice its power squared, and half its power in I.
        let kurtosis = mean(&|x| f64::from((x - dc).norm_sqr()).powi(2)) / power.powi(2);
        let share_of_i = mean(&|x| f64::from(x.re - dc.re).powi(2)) / power;
        let absurd = mean(&|x| f64::from(is_absurd(x.re) || is_absurd(x.im)));
        let is_gaussian = (1.8..2.2).contains(&kurtosis) && (0.4..0.6).contains(&share_of_i);
        Some(Self {
            absurd,
            near_full_scale: mean(&|x| f64::from(x.re.abs().min(x.im.abs()) > 0.5)),
            is_noise: absurd == 0.0 && (power == 0.0 || is_gaussian),
            is_plausible: absurd < 0.05 && kurtosis > 1.6 && (0.3..0.7).contains(&share_of_i),
            is_real: absurd == 0.0 && (share_of_i - 0.5).abs() > 0.499_999,
            loudest: loudest as f64 / spots as f64,
            samples,
        })
    }
}
