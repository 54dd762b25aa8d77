//! The end of a frame: from its soft bits or symbols to the event that reports it.

use super::{Decoder, Reception, Stage, inputs, position};
use crate::ht::Mode;
use crate::rx::antennas::Antennas;
use crate::rx::event::{CsiMatrix, RxEvent, RxFrame};
use crate::rx::measurements::Measurements;
use crate::rx::payload::{Field, Verdict};
use crate::rx::second_effort::Failure;
use crate::rx::synchronizer::SHORT_FIELD;
use crate::service::TxVector;
use crate::signal::Signal;
use crate::simd::{Isa, outlined};

/// Ratios and powers are reported within these many decibels of zero.
const MAX_RATIO_DB: f32 = 100.0;
const MAX_POWER_DB: f32 = 300.0;

impl Decoder {
    #[inline(always)]
    pub(super) fn deliver<I: Isa>(
        &mut self,
        isa: I,
        antennas: &Antennas,
        reception: Reception,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let bandwidth = self.bandwidth;
        let (tx, slip, psdu, (measured, csi_matrix, constellation)) = match reception.stage {
            Stage::Data { signal, .. } => {
                let is_kept = outlined!(isa, self.finish_ofdm(isa, antennas, reception, signal));
                let psdu = if is_kept {
                    &self.first_psdu
                } else {
                    self.payload.psdu(signal.into())
                };
                let constellation = self.demodulator.constellation(signal.rate.modulation());
                let figures = (
                    outlined!(isa, self.demodulator.measure(isa)),
                    CsiMatrix::default(),
                    constellation,
                );
                (
                    TxVector::new(signal.rate, bandwidth),
                    self.demodulator.slip(),
                    psdu,
                    figures,
                )
            }
            Stage::Ht(vector) => {
                let field = Field::new(
                    self.ht.setup().field,
                    vector.is_aggregate.then_some(vector.format()),
                );
                let psdu = match outlined!(isa, self.finish_ht(isa, antennas, field)) {
                    Some(_) => self.ht_second_effort.psdu(),
                    None => self.payload.psdu(field),
                };
                let (slip, demodulator) = (self.ht.slip(), &mut self.ht);
                (vector, slip, psdu, demodulator.measure(isa))
            }
            Stage::Dsss(vector) => {
                let slip = self.dsss[0].slip();
                let (psdu, measured, constellation) = self.dsss[0].finish();
                (
                    vector,
                    slip,
                    psdu,
                    (measured, CsiMatrix::default(), constellation),
                )
            }
            Stage::Unreadable(_) => return,
        };
        let Measurements {
            snr,
            power,
            squared_error,
            ref csi,
            ..
        } = measured;
        on_event(RxEvent::Frame(RxFrame {
            start: position(reception.start),
            end: position(reception.end + slip),
            tx,
            rate: tx.mcs.reference_rate(),
            psdu,
            snr_db: decibels(snr, MAX_RATIO_DB),
            cfo_hz: measured.turns_per_sample * bandwidth.sample_rate_hz() as f32,
            clock_offset_ppm: measured.clock_offset_ppm,
            evm_db: decibels(squared_error, MAX_RATIO_DB),
            power_dbfs: decibels(power, MAX_POWER_DB),
            csi,
            csi_matrix,
            constellation,
        }));
    }

    /// Returns whether the PSDU is in `first_psdu`, and not in the payload.
    #[inline(always)]
    fn finish_ofdm<I: Isa>(
        &mut self,
        isa: I,
        antennas: &Antennas,
        reception: Reception,
        signal: Signal,
    ) -> bool {
        let field = Field::from(signal);
        if self.payload.decode(isa, field) != Verdict::Wrong {
            return false;
        }
        self.first_psdu.clear();
        self.first_psdu.extend_from_slice(self.payload.psdu(field));
        let mut failure = Failure {
            signal,
            span: reception.start + SHORT_FIELD..reception.end + self.demodulator.slip(),
            demodulator: &mut self.demodulator,
            payload: &mut self.payload,
            deadline: self.deadline,
        };
        if outlined!(
            isa,
            self.second_effort.run(isa, antennas.heard(), &mut failure)
        ) {
            return false;
        } else if antennas.count() == 1 || !failure.has_time() {
            return true;
        }
        // One weight for each antenna does not suit echoes. These stages have one for each subcarrier.
        let mode = Mode::legacy(signal.rate);
        self.set_up(mode, field.data, true, antennas);
        while !self.ht.is_done() {
            self.ht
                .step(isa, antennas.narrow(), None, &mut self.payload.soft);
        }
        let effort = self.finish_ht(isa, antennas, field);
        if effort == Some(true) {
            self.first_psdu
                .copy_from_slice(self.ht_second_effort.psdu());
        }
        effort.is_some()
    }

    /// Returns whether a second effort got all MPDUs right, if one was needed.
    #[inline(always)]
    fn finish_ht<I: Isa>(&mut self, isa: I, antennas: &Antennas, field: Field) -> Option<bool> {
        if self.payload.decode(isa, field) != Verdict::Wrong {
            return None;
        }
        let (inputs, frame) = (
            inputs(antennas, &self.ht.setup().mode),
            (&mut *self.ht, &mut self.payload, field),
        );
        Some(outlined!(
            isa,
            self.ht_second_effort.run(isa, inputs, frame, self.deadline)
        ))
    }
}

fn decibels(ratio: f32, limit: f32) -> f32 {
    if ratio.is_nan() {
        0.0
    } else {
        (10.0 * ratio.log10()).clamp(-limit, limit)
    }
}
