//! The transmitter: scrambler, encoder, mapper, inverse FFT, guard interval and window (17.3.2.1).
//! The other formats have modules of their own.

mod dsss;
pub(crate) mod encoder;
mod ht;
pub(crate) mod mapper;

use crate::fft::{self, Block};
use crate::rate::{SERVICE_BITS, TAIL_BITS};
use crate::scrambler::{ScramblerSeed, scramble};
use crate::signal::Signal;
use crate::simd::{InstructionSet, Isa, Simd, dispatch};
use crate::subcarriers::{LONG_TRAINING, SHORT_TRAINING, USED_SUBCARRIERS};
use crate::{MAX_PSDU_LEN, Mcs, Rate, Sample, TxError, TxVector};
use mapper::training;

const POWER: f32 = 0.04;

/// A PSDU that no frame can carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a PSDU has 1 to {MAX_PSDU_LEN} bytes, and this one has {0}")]
pub struct PsduLengthError(usize);

/// Turns PSDUs into samples. Once warm, it allocates nothing.
#[derive(Clone, Debug)]
pub struct Transmitter {
    simd: Simd,
    field: Vec<u8>,
    coded: Vec<u8>,
    ht: ht::Modulator,
}

impl Default for Transmitter {
    fn default() -> Self {
        Self::new()
    }
}

impl Transmitter {
    /// The mean power of a frame: -14 dBFS, which leaves the peaks of OFDM room below full scale.
    pub const POWER: f32 = POWER;

    /// A transmitter that uses [`InstructionSet::best`].
    pub fn new() -> Self {
        Self::with_instruction_set(InstructionSet::best())
    }

    /// A transmitter that uses nothing beyond `cap`.
    pub fn with_instruction_set(cap: InstructionSet) -> Self {
        Self {
            simd: Simd::new(cap),
            field: Vec::new(),
            coded: Vec::new(),
            ht: ht::Modulator::default(),
        }
    }

    /// Appends the frame that carries `psdu` to `out`, at one sample per hertz of channel width.
    ///
    /// That is [`Rate::ppdu_samples`] samples and one more, in which the window fades out.
    pub fn modulate(
        &mut self,
        psdu: &[u8],
        rate: Rate,
        seed: ScramblerSeed,
        out: &mut Vec<Sample>,
    ) -> Result<(), PsduLengthError> {
        let length = psdu.len();
        if !(1..=MAX_PSDU_LEN).contains(&length) {
            return Err(PsduLengthError(length));
        }
        out.reserve(rate.ppdu_samples(length) + 1);
        let mut waveform = Waveform {
            out,
            overhang: Sample::ZERO,
            symbols: 0,
        };
        dispatch!(self.simd, |isa| {
            waveform.preamble(isa);
            encoder::encode(
                &Signal { rate, length }.emit(),
                Rate::Mbps6.code_rate(),
                &mut self.coded,
            );
            waveform.symbols(isa, Rate::Mbps6, &self.coded, 1);
            self.assemble_data_field(psdu, rate, seed);
            encoder::encode(&self.field, rate.code_rate(), &mut self.coded);
            waveform.symbols(isa, rate, &self.coded, rate.data_symbols(length));
        });
        waveform.out.push(waveform.overhang * 0.5);
        Ok(())
    }

    /// As [`modulate`](Self::modulate), in the format that `vector` gives. That is
    /// [`TxVector::samples`] samples and one more.
    ///
    /// Where the vector says so, `psdu` must be an [A-MPDU](crate::ampdu). That of 802.11ac is padded
    /// here. 802.11b has a fixed seed.
    pub fn modulate_ppdu(
        &mut self,
        psdu: &[u8],
        vector: TxVector,
        seed: ScramblerSeed,
        out: &mut Vec<Sample>,
    ) -> Result<(), TxError> {
        vector.check()?;
        let (length, most) = (psdu.len(), vector.max_psdu_len());
        let too_long = TxError::Length { length, most };
        match vector.mcs {
            _ if !(1..=most).contains(&length) => return Err(too_long),
            Mcs::Ofdm(rate) => self.modulate(psdu, rate, seed, out).or(Err(too_long))?,
            Mcs::Dsss(rate) => {
                dsss::modulate(psdu, rate, vector.dsss_preamble(), &mut self.field, out)
            }
            _ => dispatch!(self.simd, |isa| self
                .ht
                .modulate(isa, psdu, vector, seed, out)),
        }
        Ok(())
    }

    /// SERVICE, PSDU, tail and pad bits, scrambled but for the tail (17.3.5.1-4).
    #[inline(always)]
    fn assemble_data_field(&mut self, psdu: &[u8], rate: Rate, seed: ScramblerSeed) {
        let bits = rate.data_symbols(psdu.len()) * rate.data_bits_per_symbol();
        self.field.clear();
        self.field.resize(SERVICE_BITS / 8, 0);
        self.field.extend_from_slice(psdu);
        let tail = self.field.len();
        self.field.resize(bits.div_ceil(8), 0);
        scramble(&mut self.field, seed);
        self.field[tail] &= 0xff << TAIL_BITS;
    }
}

/// A frame's samples as they are written.
struct Waveform<'a> {
    out: &'a mut Vec<Sample>,
    /// The sample with which the last field would have gone on.
    overhang: Sample,
    symbols: usize,
}

impl Waveform<'_> {
    #[inline(always)]
    fn amplitude() -> f32 {
        (Transmitter::POWER / USED_SUBCARRIERS as f32).sqrt()
    }

    #[inline(always)]
    fn preamble<I: Isa>(&mut self, isa: I) {
        let short = Sample::new(1.0, 1.0) * (13.0f32 / 6.0).sqrt();
        self.field::<I, 10>(
            isa,
            training(isa, &SHORT_TRAINING, short * Self::amplitude()),
            0,
        );
        self.field::<I, 10>(
            isa,
            training(isa, &LONG_TRAINING, Self::amplitude().into()),
            2,
        );
    }

    #[inline(always)]
    fn symbols<I: Isa>(&mut self, isa: I, rate: Rate, coded: &[u8], count: usize) {
        let modulation = rate.modulation();
        for rows in coded
            .as_chunks()
            .0
            .chunks_exact(3 * modulation.bits())
            .take(count)
        {
            let spectrum = mapper::map(isa, modulation, rows, self.symbols, Self::amplitude());
            self.field::<I, 5>(isa, spectrum, 3);
            self.symbols += 1;
        }
    }

    /// Writes `QUARTERS` quarters of the periodic waveform of `spectrum`, from its quarter `first`.
    /// The window of 17.3.2.4 shares the first sample equally with the field before.
    #[inline(always)]
    fn field<I: Isa, const QUARTERS: usize>(&mut self, isa: I, spectrum: Block<I>, first: usize) {
        let [a, b, c, d] = fft::inverse(isa, spectrum);
        let period = [
            a.to_samples(),
            b.to_samples(),
            c.to_samples(),
            d.to_samples(),
        ];
        let start = self.out.len();
        for quarter in first..first + QUARTERS {
            self.out.extend_from_slice(&period[quarter % 4]);
        }
        self.out[start] = (period[first][0] + self.overhang) * 0.5;
        self.overhang = period[(first + QUARTERS) % 4][0];
    }
}
