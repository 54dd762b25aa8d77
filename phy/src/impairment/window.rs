//! The Kaiser-windowed sinc from which the models' filters are made.

use std::f64::consts::PI;

/// Gives about 60 dB of stop-band attenuation.
const BETA: f64 = 5.65;

/// The impulse response at `time` of a low-pass that passes `width` of the sample rate and lasts
/// from `-reach` to `reach` samples.
pub(super) fn windowed_sinc(time: f64, width: f64, reach: f64) -> f64 {
    let angle = PI * width * time;
    let sinc = if angle == 0.0 {
        1.0
    } else {
        angle.sin() / angle
    };
    let taper = (1.0 - (time / reach).powi(2)).max(0.0).sqrt();
    width * sinc * bessel_i0(BETA * taper) / bessel_i0(BETA)
}

fn bessel_i0(x: f64) -> f64 {
    let mut term = 1.0;
    let terms = (1..20).map(|k| {
        term *= (x / (2.0 * f64::from(k))).powi(2);
        term
    });
    1.0 + terms.sum::<f64>()
}
