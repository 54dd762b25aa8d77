//! The gain from each space-time stream to each antenna (IEEE 802.11-2016 19.3.9.4.6).

use std::sync::LazyLock;

use super::transformer::Transformer;
use super::{PAIR, Setup, Spectrum};
use crate::Sample;
use crate::fft::{self, FFT_SIZE};
use crate::ht::{Kind, MAX_PILOTS, Tones, Width};
use crate::rx::channel_estimate::Basis;
use crate::rx::history::History;
use crate::simd::{Complexes, Isa, Packed, angle_turns, outlined, phasor, phasors};

/// The second stream is shifted cyclically by 400 ns.
const CYCLIC_SHIFT: f32 = -8.0;

/// For the subcarriers of 802.11a, those of 20 MHz, and the two halves of 40 MHz.
static BASES: LazyLock<Vec<Basis>> = LazyLock::new(|| {
    let wide = &Width::Mhz40.tones().used;
    let (lower, upper) = wide.split_at(wide.len() / 2);
    [
        &Width::Legacy.tones().used,
        &Width::Mhz20.tones().used,
        lower,
        upper,
    ]
    .map(Basis::over)
    .into()
});

#[derive(Clone, Debug, Default)]
pub(super) struct Channel {
    /// By antenna and stream, as the data symbols' windows see them.
    pub(super) gains: [[Spectrum; PAIR]; PAIR],
    /// The same at the pilots. In 802.11ac all streams send the same ones, which count as the first's.
    pub(super) pilots: [[[Sample; MAX_PILOTS]; PAIR]; PAIR],
}

impl Channel {
    /// Returns the sample at which the carrier's phase counts as zero.
    #[inline(always)]
    pub(super) fn estimate<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        transformer: &Transformer,
        setup: &Setup,
        offset: i64,
    ) -> i64 {
        let (mode, tones) = (&setup.mode, setup.mode.width.tones());
        let start = |index| setup.useful_start(mode.training_start(index)) + offset;
        let (streams, is_double) = (
            mode.space_time_streams,
            matches!(mode.kind, Kind::Legacy | Kind::Greenfield),
        );
        let copies = [1 + usize::from(is_double), 1];
        let variance = copies[..streams]
            .iter()
            .map(|&it| 1.0 / it as f32)
            .sum::<f32>()
            / (streams * streams) as f32;
        for antenna in 0..transformer.antennas {
            let gains = &mut self.gains[antenna];
            *gains = Default::default();
            for (index, &copies) in copies[..streams].iter().enumerate() {
                for copy in 0..copies {
                    let (mut spectrum, at) =
                        (Spectrum::default(), start(index) - (FFT_SIZE * copy) as i64);
                    outlined!(
                        isa,
                        transformer.transform(isa, inputs, antenna, at, &mut spectrum)
                    );
                    let undo = phasor(isa, setup.turns_per_sample * (start(0) - at) as f32)
                        / (copies * streams) as f32;
                    for (stream, gains) in gains[..streams].iter_mut().enumerate() {
                        // The first stream's second symbol is negated.
                        let factor =
                            Complexes::splat(isa, if index > stream { -undo } else { undo });
                        for row in 0..tones.rows {
                            let term = (spectrum[row].load(isa) * factor)
                                .scale(isa.load(&tones.training[row]));
                            gains[row] = (gains[row].load(isa) + term).pack();
                        }
                    }
                }
            }
            let shares_pilots = mode.kind == Kind::Vht && streams > 1;
            for (stream, gains) in gains[..streams].iter_mut().enumerate() {
                let raw = pilots_of(tones, gains);
                let centre =
                    setup.training.profile.centre + CYCLIC_SHIFT * stream as f32 - offset as f32;
                outlined!(
                    isa,
                    smooth(isa, gains, setup, centre, variance, shares_pilots)
                );
                self.pilots[antenna][stream] = match (shares_pilots, stream) {
                    (false, _) => pilots_of(tones, gains),
                    (true, 0) => raw,
                    (true, _) => Default::default(),
                };
            }
        }
        start(0)
    }
}

fn pilots_of(tones: &Tones, gains: &Spectrum) -> [Sample; MAX_PILOTS] {
    std::array::from_fn(|i| {
        tones
            .pilots
            .get(i)
            .map_or(Sample::ZERO, |&it| Packed::at(gains, tones.place(it)))
    })
}

/// Takes the noise out of `gains`, whose paths have about the delay `centre`.
#[inline(always)]
fn smooth<I: Isa>(
    isa: I,
    gains: &mut Spectrum,
    setup: &Setup,
    mut centre: f32,
    variance: f32,
    lacks_pilots: bool,
) {
    let tones = setup.mode.width.tones();
    advance(isa, tones, gains, centre);
    if setup.mode.space_time_streams > 1 {
        // The legacy preamble shows all streams at once, so each one's own delay is found here.
        const LAG: usize = 4;
        let at = |tone| Packed::at(gains, tones.place(tone));
        let pairs = tones
            .used
            .iter()
            .zip(&tones.used[LAG..])
            .filter(|(a, b)| *b - *a == LAG as i32);
        let delay = angle_turns(isa, pairs.map(|(&a, &b)| at(a) * at(b).conj()).sum())
            * (FFT_SIZE / LAG) as f32;
        advance(isa, tones, gains, delay);
        centre += delay;
    }
    for &pilot in tones.pilots.iter().filter(|_| lacks_pilots) {
        let at = |by| {
            Packed::at(gains, tones.place(pilot - by)) + Packed::at(gains, tones.place(pilot + by))
        };
        let between = (at(1) * 4.0 - at(2)) / 6.0;
        Packed::set_at(gains, tones.place(pilot), between);
    }
    for (half, basis) in gains[..tones.rows]
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(&BASES[setup.mode.width as usize..])
    {
        *half = basis.smooth(
            isa,
            &fft::load(isa, half),
            variance,
            setup.is_smooth && !lacks_pilots,
        );
    }
    advance(isa, tones, gains, -centre);
}

/// Makes `spectrum` that of the same signal, `samples` earlier.
#[inline(always)]
pub(super) fn advance<I: Isa>(isa: I, tones: &Tones, spectrum: &mut Spectrum, samples: f32) {
    for (values, numbers) in spectrum[..tones.rows].iter_mut().zip(&tones.numbers) {
        *values = (values.load(isa)
            * phasors(
                isa,
                isa.load(numbers) * isa.splat(samples / FFT_SIZE as f32),
            ))
        .pack();
    }
}
