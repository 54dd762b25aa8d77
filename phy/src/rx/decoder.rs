//! One frame at a time, from its SIGNAL field to its PSDU (17.3.12).

use super::demodulator::{Demodulator, MAX_BATCH};
use super::event::{LossCause, RxEvent, RxFrame};
use super::history::History;
use super::synchronizer::Training;
use crate::code::CodeRate;
use crate::rate::{HEADER_SAMPLES, Modulation, SERVICE_BITS, TAIL_BITS};
use crate::scrambler::descramble;
use crate::signal::Signal;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::{SOFT_BIT_PADDING, Viterbi};
use crate::{Bandwidth, MAX_PSDU_LEN, Rate};

/// The longest DATA field at rate 1/2, with a symbol to spare for the pad bits.
const MAX_SOFT_BITS: usize =
    2 * (SERVICE_BITS + 8 * MAX_PSDU_LEN + TAIL_BITS) + 6 * DATA_SUBCARRIERS;

/// 802.11n and 802.11ac frames announce 6 Mb/s, and turn the second symbol after SIGNAL by 90
/// degrees. Their pilots change from the third on, so these two are a batch of their own.
const FORMAT_SYMBOLS: usize = 2;

/// Ratios and powers are reported within these many decibels of zero.
const MAX_RATIO_DB: f32 = 100.0;
const MAX_POWER_DB: f32 = 300.0;

#[derive(Clone, Copy, Debug)]
struct Reception {
    start: i64,
    /// As announced.
    end: i64,
    stage: Stage,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Data { signal: Signal, symbols_read: usize },
    HighThroughput,
}

#[derive(Clone, Debug)]
pub(super) struct Decoder {
    bandwidth: Bandwidth,
    reception: Option<Reception>,
    /// Where there is next something to do.
    due: i64,
    demodulator: Demodulator,
    viterbi: Viterbi,
    soft: Vec<i8>,
}

impl Decoder {
    pub(super) fn new(bandwidth: Bandwidth) -> Self {
        Self {
            bandwidth,
            reception: None,
            due: i64::MAX,
            demodulator: Demodulator::default(),
            viterbi: Viterbi::default(),
            soft: vec![0; MAX_SOFT_BITS + SOFT_BIT_PADDING],
        }
    }

    /// Where the frame in progress started.
    pub(super) fn in_progress(&self) -> Option<i64> {
        self.reception.map(|reception| reception.start)
    }

    /// Turns to the frame that starts at `start`. Returns its end, unless its header is bad.
    #[inline(always)]
    pub(super) fn begin<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        training: &Training,
        start: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) -> Option<i64> {
        self.abandon(start, LossCause::Preempted, on_event);
        outlined!(isa, self.demodulator.train(isa, training));
        self.demodulator
            .demodulate(isa, history, Modulation::Bpsk, 1, &mut self.soft);
        let field = self
            .viterbi
            .decode(isa, &self.soft, CodeRate::Half, Signal::BITS);
        let Some(signal @ Signal { rate, length }) =
            field.first_chunk().copied().and_then(Signal::parse)
        else {
            on_event(lost(
                start,
                start + HEADER_SAMPLES as i64,
                LossCause::BadHeader,
            ));
            return None;
        };
        let end = start + rate.ppdu_samples(length) as i64;
        on_event(RxEvent::Header {
            start: position(start),
            end: position(end),
            rate,
            length,
        });
        self.proceed(Reception {
            start,
            end,
            stage: Stage::Data {
                signal,
                symbols_read: 0,
            },
        });
        Some(end)
    }

    /// Does what the samples before `now` allow.
    #[inline(always)]
    pub(super) fn advance<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        now: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        while self.due <= now {
            outlined!(isa, self.step(isa, history, on_event));
        }
    }

    /// Gives up the frame in progress at `now`.
    pub(super) fn abandon(
        &mut self,
        now: i64,
        cause: LossCause,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        self.due = i64::MAX;
        if let Some(Reception { start, end, stage }) = self.reception.take() {
            let cause = match stage {
                Stage::Data { .. } => cause,
                Stage::HighThroughput => LossCause::HighThroughput,
            };
            on_event(lost(start, now.clamp(start, end), cause));
        }
    }

    fn proceed(&mut self, reception: Reception) {
        self.due = match reception.stage {
            Stage::Data {
                signal,
                symbols_read,
            } => self.demodulator.needs(next_batch(signal, symbols_read)),
            Stage::HighThroughput => reception.end,
        };
        self.reception = Some(reception);
    }

    #[inline(always)]
    fn step<I: Isa>(&mut self, isa: I, history: &History, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let Some(
            reception @ Reception {
                stage:
                    Stage::Data {
                        signal,
                        symbols_read,
                    },
                ..
            },
        ) = self.reception
        else {
            return self.abandon(self.due, LossCause::HighThroughput, on_event);
        };
        let (modulation, count) = (signal.rate.modulation(), next_batch(signal, symbols_read));
        let soft = &mut self.soft[symbols_read * DATA_SUBCARRIERS * modulation.bits()..];
        self.demodulator
            .demodulate(isa, history, modulation, count, soft);

        if may_be_high_throughput(signal, symbols_read)
            && self.demodulator.last_is_in_quadrature(isa)
        {
            self.proceed(Reception {
                stage: Stage::HighThroughput,
                ..reception
            });
        } else if symbols_read + count < signal.rate.data_symbols(signal.length) {
            self.proceed(Reception {
                stage: Stage::Data {
                    signal,
                    symbols_read: symbols_read + count,
                },
                ..reception
            });
        } else {
            (self.reception, self.due) = (None, i64::MAX);
            self.deliver(isa, reception, signal, on_event);
        }
    }

    #[inline(always)]
    fn deliver<I: Isa>(
        &mut self,
        isa: I,
        reception: Reception,
        Signal { rate, length }: Signal,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let field = self.viterbi.decode(
            isa,
            &self.soft,
            rate.code_rate(),
            SERVICE_BITS + 8 * length + TAIL_BITS,
        );
        descramble(field);
        let measured = self.demodulator.measure(isa);
        on_event(RxEvent::Frame(RxFrame {
            start: position(reception.start),
            end: position(reception.end + self.demodulator.slip()),
            rate,
            psdu: &field[SERVICE_BITS / 8..][..length],
            snr_db: decibels(measured.signal / measured.noise, MAX_RATIO_DB),
            cfo_hz: measured.turns_per_sample * self.bandwidth.sample_rate_hz() as f32,
            clock_offset_ppm: measured.clock_offset_ppm,
            evm_db: decibels(measured.squared_error, MAX_RATIO_DB),
            power_dbfs: decibels(measured.signal + measured.noise, MAX_POWER_DB),
            csi: &measured.csi,
            constellation: self.demodulator.constellation(rate.modulation()),
        }));
    }
}

fn may_be_high_throughput(signal: Signal, symbols_read: usize) -> bool {
    signal.rate == Rate::Mbps6 && symbols_read == 0
}

fn next_batch(signal: Signal, symbols_read: usize) -> usize {
    if may_be_high_throughput(signal, symbols_read) {
        FORMAT_SYMBOLS
    } else {
        (signal.rate.data_symbols(signal.length) - symbols_read).min(MAX_BATCH)
    }
}

fn lost(start: i64, end: i64, cause: LossCause) -> RxEvent<'static> {
    RxEvent::Lost {
        start: position(start),
        end: position(end),
        cause,
    }
}

/// A frame whose first samples are missing starts where the stream does.
fn position(sample: i64) -> u64 {
    sample.max(0) as u64
}

fn decibels(ratio: f32, limit: f32) -> f32 {
    if ratio.is_nan() {
        0.0
    } else {
        (10.0 * ratio.log10()).clamp(-limit, limit)
    }
}
