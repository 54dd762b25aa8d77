//! The transmitter of 802.11n and ac, for one stream (IEEE 802.11-2016 19.3.4, 21.3.4).

use super::mapper::training;
use super::{POWER, encoder, mapper};
use crate::code::CodeRate;
use crate::fft::{self, Block, FFT_SIZE};
use crate::ht::{self, DataField, Interleaver, Kind, MAX_ROWS, Mode, Scheme, Tones, Width};
use crate::rate::{Modulation, Rate, SERVICE_BITS, SYMBOL_SAMPLES, TAIL_BITS};
use crate::scrambler::{ScramblerSeed, scramble};
use crate::service::TxVector;
use crate::signal::{self, Signal};
use crate::simd::{Complexes, Isa, Packed, outlined, phasors};
use crate::subcarriers::{
    DATA_BINS, GUARD_SAMPLES, LONG_TRAINING, SHORT_TRAINING, USED_SUBCARRIERS, pilot_polarity,
};
use crate::{Sample, ampdu, ldpc};

type Spectrum = [Packed; MAX_ROWS];

#[derive(Clone, Debug, Default)]
pub(super) struct Modulator {
    field: Vec<u8>,
    coded: Vec<u8>,
    /// For VHT-SIG-B, and for the data.
    interleavers: [Interleaver; 2],
}

impl Modulator {
    /// Appends a frame, and the sample in which it fades out.
    #[inline(always)]
    pub(super) fn modulate<I: Isa>(
        &mut self,
        isa: I,
        psdu: &[u8],
        vector: TxVector,
        seed: ScramblerSeed,
        out: &mut Vec<Sample>,
    ) {
        let (mode, field) = (vector.mode(), vector.mode().field(psdu.len()));
        let mut waveform = Waveform {
            tones: mode.width.tones(),
            out,
            overhang: Sample::ZERO,
            signal_symbols: 0,
        };
        let length = mode.legacy_length(field.symbols);
        let legacy = Signal {
            rate: Rate::Mbps6,
            length,
        }
        .emit();
        let (own, turned) = match mode.kind {
            Kind::Vht => (signal::vht::emit_a(vector, &field), [false, true]),
            _ => (signal::ht::emit(vector, psdu.len()), [true, true]),
        };
        waveform.short_training(isa, 2 * SYMBOL_SAMPLES);
        if mode.kind == Kind::Greenfield {
            waveform.long_training(isa, 2);
            let tones = waveform.tones.used.len();
            waveform.signal(isa, &own, &turned, tones, &mut self.coded);
        } else {
            let tones = USED_SUBCARRIERS * mode.width.factor();
            let long = waveform.duplicate(training(isa, &LONG_TRAINING, Sample::ONE));
            waveform.field(
                isa,
                &long,
                tones as f32,
                2 * GUARD_SAMPLES,
                2 * SYMBOL_SAMPLES,
            );
            waveform.signal(isa, &legacy, &[false], tones, &mut self.coded);
            waveform.signal(isa, &own, &turned, tones, &mut self.coded);
            waveform.short_training(isa, SYMBOL_SAMPLES);
            waveform.long_training(isa, 1);
        }

        let mut service = [0; SERVICE_BITS / 8];
        if mode.kind == Kind::Vht {
            let mode = Mode::new(mode.kind, mode.width, Scheme::of(0));
            let bytes;
            (bytes, service[1]) = signal::vht::emit_b(mode.width, psdu.len());
            encoder::encode(&bytes, CodeRate::Half, &mut self.coded);
            let places = self.interleavers[0].places(&mode);
            waveform.symbol(isa, &mode, places, &self.coded, 0, pilot_polarity(3));
        }
        self.encode(service, psdu, &mode, &field, seed);
        let places = self.interleavers[1].places(&mode);
        for symbol in 0..field.symbols {
            waveform.symbol(
                isa,
                &mode,
                places,
                &self.coded,
                symbol,
                mode.polarity(symbol),
            );
        }
        waveform.out.push(waveform.overhang * 0.5);
    }

    /// Pads, scrambles and encodes the DATA field.
    fn encode(
        &mut self,
        service: [u8; 2],
        psdu: &[u8],
        mode: &Mode,
        field: &DataField,
        seed: ScramblerSeed,
    ) {
        self.field.clear();
        self.field.extend_from_slice(psdu);
        ampdu::pad(&mut self.field, field.length);
        self.field.splice(..0, service);
        self.field
            .resize((field.symbols * mode.data_bits()).div_ceil(8), 0);
        scramble(&mut self.field, seed);
        if let Some(framing) = &field.ldpc {
            return ldpc::encode(&self.field, framing, &mut self.coded);
        }
        for bit in field.bits - TAIL_BITS..field.bits {
            self.field[bit / 8] &= !(1 << (bit % 8));
        }
        encoder::encode(&self.field, field.code_rate, &mut self.coded);
    }
}

/// A frame's samples as they are written.
struct Waveform<'a> {
    tones: &'static Tones,
    out: &'a mut Vec<Sample>,
    /// The sample with which the last field would have gone on.
    overhang: Sample,
    signal_symbols: usize,
}

impl Waveform<'_> {
    #[inline(always)]
    fn short_training<I: Isa>(&mut self, isa: I, samples: usize) {
        let spectrum = self.duplicate(training(isa, &SHORT_TRAINING, Sample::new(1.0, 1.0)));
        self.field(isa, &spectrum, (6 * self.tones.rows) as f32, 0, samples);
    }

    #[inline(always)]
    fn long_training<I: Isa>(&mut self, isa: I, symbols: usize) {
        let spectrum = self.tones.training.map(|re| Packed { re, ..Packed::ZERO });
        let power = self.tones.used.len() as f32;
        self.field(
            isa,
            &spectrum,
            power,
            symbols * GUARD_SAMPLES,
            symbols * SYMBOL_SAMPLES,
        );
    }

    /// Symbols like SIGNAL, whose data subcarriers may be `turned` by 90 degrees. Each subcarrier
    /// gets the power of one among `tones`.
    #[inline(always)]
    fn signal<I: Isa>(
        &mut self,
        isa: I,
        bytes: &[u8],
        turned: &[bool],
        tones: usize,
        coded: &mut Vec<u8>,
    ) {
        encoder::encode(bytes, CodeRate::Half, coded);
        for (rows, &is_turned) in coded.as_chunks().0.chunks(3).zip(turned) {
            let mut spectrum = outlined!(
                isa,
                mapper::map(isa, Modulation::Bpsk, rows, self.signal_symbols, 1.0)
            );
            for (values, data) in spectrum.iter_mut().zip(&DATA_BINS).filter(|_| is_turned) {
                values.im = values.re * isa.load(data);
                values.re = values.re - values.im;
            }
            let spectrum = self.duplicate(spectrum);
            self.field(isa, &spectrum, tones as f32, GUARD_SAMPLES, SYMBOL_SAMPLES);
            self.signal_symbols += 1;
        }
    }

    #[inline(always)]
    fn symbol<I: Isa>(
        &mut self,
        isa: I,
        mode: &Mode,
        places: &[u16],
        coded: &[u8],
        index: usize,
        polarity: f32,
    ) {
        let (mut spectrum, tones) = (Spectrum::default(), self.tones);
        let points = &mut spectrum[..tones.rows];
        outlined!(
            isa,
            ht::mapper::map(isa, mode, places, coded, index * places.len(), points)
        );
        for (pilot, &tone) in tones.pilots.iter().enumerate() {
            let value = mode.pilot(0, pilot, index) * polarity * mode.scheme.power().sqrt();
            Packed::set_at(&mut spectrum, tones.place(tone), value.into());
        }
        let power = tones.used.len() as f32 * mode.scheme.power();
        self.field(
            isa,
            &spectrum,
            power,
            mode.guard_samples(),
            mode.symbol_samples(),
        );
    }

    /// A spectrum of 20 MHz, in both halves if the channel has two.
    #[inline(always)]
    fn duplicate<I: Isa>(&self, spectrum: Block<I>) -> Spectrum {
        let [a, b, c, d] = fft::pack(spectrum);
        match self.tones.rows {
            MAX_ROWS => [c, d, a, b, c, d, a, b],
            _ => [a, b, c, d, a, b, c, d],
        }
    }

    /// Writes `samples` of the periodic waveform of `spectrum`, which has the summed `power`, from
    /// `guard` samples before its start. The first is shared equally with the field before.
    #[inline(always)]
    fn field<I: Isa>(
        &mut self,
        isa: I,
        spectrum: &Spectrum,
        power: f32,
        guard: usize,
        samples: usize,
    ) {
        let mut period = [Sample::ZERO; 2 * FFT_SIZE];
        let factor = if self.tones.rows == MAX_ROWS { 2 } else { 1 };
        outlined!(
            isa,
            synthesise(isa, spectrum, factor, (POWER / power).sqrt(), &mut period)
        );
        let period = &period[..factor * FFT_SIZE];
        let (start, end) = (self.out.len(), self.out.len() + factor * samples);
        self.out
            .extend_from_slice(&period[period.len() - factor * guard..]);
        while self.out.len() <= end {
            self.out
                .extend_from_slice(&period[..period.len().min(end + 1 - self.out.len())]);
        }
        self.out[start] = (self.out[start] + self.overhang) * 0.5;
        self.overhang = self.out[end];
        self.out.truncate(end);
    }
}

/// The inverse transform. At 40 MHz the upper half is turned by 90 degrees (19.3.7), and the even
/// and the odd samples each take one transform of 64 points.
#[inline(always)]
fn synthesise<I: Isa>(
    isa: I,
    spectrum: &Spectrum,
    factor: usize,
    amplitude: f32,
    period: &mut [Sample],
) {
    let upper_tones = &Width::Mhz40.tones().numbers[4..];
    for phase in 0..factor {
        let mut rows = [Complexes::zero(isa); 4];
        for row in 0..4 {
            rows[row] = spectrum[row].load(isa);
            let upper = spectrum[4 + row].load(isa) * Complexes::splat(isa, Sample::I);
            if phase == 1 {
                let turns = isa.load(&upper_tones[row]) * isa.splat(0.5 / FFT_SIZE as f32);
                rows[row] = (upper - rows[row]) * phasors(isa, turns);
            } else if factor == 2 {
                rows[row] = upper + rows[row];
            }
            rows[row] = rows[row].scale(isa.splat(amplitude));
        }
        let [a, b, c, d] = fft::inverse(isa, rows);
        let samples = [
            a.to_samples(),
            b.to_samples(),
            c.to_samples(),
            d.to_samples(),
        ];
        for (out, sample) in period[phase..]
            .iter_mut()
            .step_by(factor)
            .zip(samples.as_flattened())
        {
            *out = *sample;
        }
    }
}
