//! The transmitter of 802.11b: symbols, chips, and a pulse for each chip.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::POWER;
use crate::Sample;
use crate::dsss::symbols::{Coder, cck_chips};
use crate::dsss::{BARKER, CHIP_TICKS, DsssRate, Header, Preamble, SAMPLE_TICKS, SYMBOL_SAMPLES};
use crate::fft::cosine;

/// The pulse is a root raised cosine. With this roll-off it ends at 9.35 MHz, so 20 MS/s hold it.
const ROLL_OFF: f64 = 0.7;

/// The samples of a pulse, and those of them before its chip starts.
const TAPS: usize = 16;
const LEAD: usize = 7;

/// By the ticks from a sample to the chip's start.
static PULSES: LazyLock<[[f32; TAPS]; SAMPLE_TICKS]> = LazyLock::new(|| {
    let sine = |angle: f64| -cosine((angle - PI / 2.0).rem_euclid(2.0 * PI) - PI);
    std::array::from_fn(|late| {
        std::array::from_fn(|tap| {
            let ticks = (tap as f64 - LEAD as f64) * SAMPLE_TICKS as f64 - late as f64;
            // The offset keeps clear of the formula's removable singularities.
            let chips = ticks / CHIP_TICKS as f64 - 0.5 + 1e-6;
            let spread = 4.0 * ROLL_OFF * chips;
            let pulse = sine(PI * chips * (1.0 - ROLL_OFF))
                + spread * sine(PI * (chips * (1.0 + ROLL_OFF) + 0.5));
            (pulse / (PI * chips * (1.0 - spread * spread))) as f32 * POWER.sqrt()
        })
    })
});

/// Appends a frame, and the sample after it. `symbols` is room to work in.
pub(super) fn modulate(
    psdu: &[u8],
    rate: DsssRate,
    preamble: Preamble,
    symbols: &mut Vec<u8>,
    out: &mut Vec<Sample>,
) {
    let (first, length) = (
        out.len(),
        SYMBOL_SAMPLES * (preamble.micros() + rate.micros(psdu.len())) + 1,
    );
    out.resize(first + length + TAPS, Sample::ZERO);
    let (pulses, mut tick) = (&*PULSES, 0);
    let mut add_chip = |quarter_turns: u8| {
        const POINTS: [Sample; 4] = [
            Sample::ONE,
            Sample::I,
            Sample::new(-1.0, 0.0),
            Sample::new(0.0, -1.0),
        ];
        let samples = &mut out[first + tick / SAMPLE_TICKS..][..TAPS];
        for (sample, &tap) in samples.iter_mut().zip(&pulses[tick % SAMPLE_TICKS]) {
            *sample += POINTS[usize::from(quarter_turns % 4)] * tap;
        }
        tick += CHIP_TICKS;
    };
    let mut coder = Coder {
        phase: 0,
        scrambled: preamble.seed,
    };
    for (rate, bytes) in [
        (
            DsssRate::Mbps1,
            &[preamble.sync_byte; 16][..preamble.sync_bits / 8],
        ),
        (DsssRate::Mbps1, &preamble.delimiter.to_le_bytes()),
        (preamble.header_rate, &Header::emit(rate, psdu.len())),
        (rate, psdu),
    ] {
        symbols.clear();
        coder.encode(rate, bytes, symbols);
        for &symbol in symbols.iter() {
            match rate.is_cck() {
                true => cck_chips(symbol).into_iter().for_each(&mut add_chip),
                false => BARKER
                    .iter()
                    .for_each(|&sign| add_chip(symbol + 2 * u8::from(sign < 0.0))),
            }
        }
    }
    out.copy_within(first + LEAD..first + LEAD + length, first);
    out.truncate(first + length);
}
