//! What a receiver hears of a channel that overlaps its own.
//!
//! Channels are 5 MHz apart, so their distance is a whole number of quarters of any width. The
//! receiver's filter passes its own width and nothing else, and senders emit nothing outside theirs.

use std::f32::consts::{PI, TAU};

use softmesh_phy::impairment::{Impairment, Multipath};
use softmesh_phy::{Bandwidth, Channel, Sample};

/// Half the share of the width that subcarriers -26 to 26 fill.
const HALF_OCCUPIED: f32 = 26.5 / 64.0;
/// The filter's taps to either side of its middle.
const REACH: usize = 16;

/// How many quarters of the width `sender` lies above `receiver`, if the two overlap.
pub(crate) fn quarters(sender: Channel, receiver: Channel, width: Bandwidth) -> Option<i8> {
    let distance_mhz = sender.center_mhz() as i32 - receiver.center_mhz() as i32;
    let quarters = 4 * distance_mhz / width.mhz() as i32;
    (quarters.abs() < 4).then_some(quarters as i8)
}

/// The share of a frame's power that falls into a channel this many quarters away.
pub(crate) fn share(quarters: u8) -> f32 {
    ((0.5 + HALF_OCCUPIED - f32::from(quarters) / 4.0) / (2.0 * HALF_OCCUPIED)).min(1.0)
}

/// Makes `samples` what a receiver hears whose channel lies `quarters` below the sender's.
pub(crate) fn retune(samples: &mut Vec<Sample>, quarters: i8) {
    // What would be shifted beyond the receiver's edge is removed first, or it would alias.
    let shift = f32::from(quarters) / 4.0;
    let (width, centre) = (1.0 - shift.abs(), -shift / 2.0);
    let tap = |index: usize| {
        let x = index as f32 - REACH as f32;
        let sinc = match x {
            0.0 => width,
            _ => (PI * width * x).sin() / (PI * x),
        };
        let window = (PI / 2.0 * x / (REACH + 1) as f32).cos().powi(2);
        Sample::from_polar(sinc * window, TAU * centre * x)
    };
    samples.resize(samples.len() + REACH, Sample::ZERO);
    Multipath::new((0..=2 * REACH).map(tap).collect()).apply(samples);
    samples.drain(..REACH);
    let turns = [0.0, 1.0, 2.0, 3.0].map(|n| Sample::cis(TAU * shift * n));
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample *= turns[index % 4];
    }
}

#[cfg(test)]
mod tests {
    use softmesh_phy::{Rate, ScramblerSeed, Transmitter};

    use super::*;

    #[test]
    fn a_tone_keeps_its_frequency_on_the_air_or_is_not_heard() {
        // Channel 3 is 10 MHz above channel 1, whose receiver hears up to its centre.
        let [one, three, five] = [1, 3, 5].map(|it| Channel::new(it).unwrap());
        assert_eq!(quarters(three, one, Bandwidth::Mhz20), Some(2));
        assert_eq!(quarters(five, one, Bandwidth::Mhz20), None);
        assert_eq!(quarters(three, one, Bandwidth::Mhz10), None);
        let tone = |mhz: f32| (0..400).map(move |n| Sample::cis(TAU * mhz / 20.0 * n as f32));
        for (sent_mhz, heard_mhz, level) in [(-6.0, 4.0, 1.0), (3.0, 13.0, 0.0)] {
            let mut samples = tone(sent_mhz).collect();
            retune(&mut samples, 2);
            let mut pairs = samples.iter().zip(tone(heard_mhz)).skip(50).take(300);
            assert!(pairs.all(|(got, wanted)| (got - wanted * level).norm() < 0.02));
        }
    }

    #[test]
    fn the_waveform_keeps_the_share_that_the_frame_medium_counts() {
        let mut frame = Vec::new();
        let (mut transmitter, seed) = (Transmitter::new(), ScramblerSeed::default());
        (transmitter.modulate(&[0; 1000], Rate::Mbps12, seed, &mut frame)).unwrap();
        let energy = |samples: &[Sample]| samples.iter().map(Sample::norm_sqr).sum::<f32>();
        for quarters in [-3i8, -2, -1, 1, 2, 3] {
            let mut heard = frame.clone();
            retune(&mut heard, quarters);
            let kept = energy(&heard) / energy(&frame);
            assert!((kept - share(quarters.unsigned_abs())).abs() < 0.03);
        }
    }
}
