//! What a link's multipath does to one frame.

use softmesh_phy::impairment::{DelayProfile, Fading, Multipath, subcarrier_gains};
use softmesh_phy::{Bandwidth, Mcs, Rate, Sample};

use crate::medium::AirFrame;
use crate::topology::Path;

/// What is left of the SNR when the receiver has to estimate a channel that is not flat.
const SELECTIVE_LOSS: f32 = 0.75;

/// A signal's power over that of the noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    /// The mean over the subcarriers.
    pub(super) power: f32,
    /// The power that would serve the frame's payload as well in a flat channel.
    pub(super) effective: f32,
}

/// The level of `frame` in the taps that the `iq` medium would give it halfway through.
pub(super) fn level(path: &Path<'_>, frame: &AirFrame, bandwidth: Bandwidth) -> Level {
    let Some(model) = path.model else {
        return Level {
            power: path.snr,
            effective: path.snr,
        };
    };
    let sample_rate_hz = bandwidth.sample_rate_hz();
    let mut snrs = [path.snr; 52];
    let mut filter = |taps: &[Sample]| match taps {
        [] => {}
        [flat] => snrs.iter_mut().for_each(|snr| *snr *= flat.norm_sqr()),
        _ => (snrs.iter_mut().zip(subcarrier_gains(taps)))
            .for_each(|(snr, gain)| *snr *= gain.norm_sqr()),
    };
    filter(&model.taps);
    let profile = DelayProfile::exponential(model.delay_spread_ns, sample_rate_hz);
    if model.doppler_hz > 0.0 {
        let middle = (frame.start + frame.end).as_secs_f64() / 2.0 * sample_rate_hz;
        let fading = Fading::new(&profile, model.doppler_hz, sample_rate_hz, path.seed);
        filter(&fading.taps_at(middle as u64).collect::<Vec<_>>());
    } else if model.delay_spread_ns > 0.0 {
        filter(Multipath::rayleigh(&profile, path.seed).normalized().taps());
    }
    let is_flat = profile.powers().len() == 1 && model.taps.len() <= 1;
    Level {
        power: snrs.iter().sum::<f32>() / 52.0,
        effective: match is_flat {
            true => snrs[0],
            false => effective_snr(&snrs.map(|snr| snr * SELECTIVE_LOSS), frame.rate),
        },
    }
}

/// The exponential effective SNR mapping, in which the weak subcarriers count most.
fn effective_snr(snrs: &[f32; 52], rate: Rate) -> f32 {
    let scale = Mcs::from(rate).effective_snr_beta();
    // Taking out the weakest keeps the exponentials from vanishing.
    let weakest = snrs.iter().copied().fold(f32::INFINITY, f32::min);
    let sum: f32 = snrs.iter().map(|snr| ((weakest - snr) / scale).exp()).sum();
    weakest - scale * (sum / 52.0).ln()
}
