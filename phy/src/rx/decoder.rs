//! One frame at a time, from its SIGNAL field to its PSDU (17.3.12).

use std::time::Instant;

use super::demodulator::{Demodulator, MAX_BATCH};
use super::event::{LossCause, RxEvent, RxFrame};
use super::history::History;
use super::payload::{Payload, Verdict};
use super::second_effort::{Failure, SecondEffort};
use super::synchronizer::{SHORT_FIELD, Training};
use crate::rate::{HEADER_SAMPLES, Modulation};
use crate::signal::Signal;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::SOFT_BIT_PADDING;
use crate::{Bandwidth, Rate};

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
    demodulator: Box<Demodulator>,
    /// Reads a header without harm to the frame in progress.
    candidate: Box<Demodulator>,
    payload: Payload,
    second_effort: SecondEffort,
    /// The first pass's bytes, while a second effort is made.
    first_psdu: Vec<u8>,
    pub(super) deadline: Option<Instant>,
}

impl Decoder {
    pub(super) fn new(bandwidth: Bandwidth) -> Self {
        Self {
            bandwidth,
            reception: None,
            due: i64::MAX,
            demodulator: Box::default(),
            candidate: Box::default(),
            payload: Payload::new(),
            second_effort: SecondEffort::new(),
            first_psdu: Vec::new(),
            deadline: None,
        }
    }

    /// Where the frame in progress started.
    pub(super) fn in_progress(&self) -> Option<i64> {
        self.reception.map(|reception| reception.start)
    }

    /// Reads the SIGNAL field that follows `training`. The frame in progress goes on.
    #[inline(always)]
    pub(super) fn read_header<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        training: &Training,
    ) -> Option<Signal> {
        let mut soft = [0; DATA_SUBCARRIERS + SOFT_BIT_PADDING];
        self.candidate.train(isa, training);
        (self.candidate).demodulate(isa, history, Modulation::Bpsk, 1, &mut soft);
        self.payload.signal(isa, &soft)
    }

    /// Turns to the frame at `start`, whose header was read last. Returns its end, unless that was bad.
    pub(super) fn begin(
        &mut self,
        header: Option<Signal>,
        start: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) -> Option<i64> {
        self.abandon(start, LossCause::Preempted, on_event);
        std::mem::swap(&mut self.demodulator, &mut self.candidate);
        let Some(signal @ Signal { rate, length }) = header else {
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
        let soft = &mut self.payload.soft[symbols_read * DATA_SUBCARRIERS * modulation.bits()..];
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
            self.deliver(isa, history, reception, signal, on_event);
        }
    }

    #[inline(always)]
    fn deliver<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        reception: Reception,
        signal: Signal,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let mut kept = None;
        if self.payload.decode(isa, signal) == Verdict::Wrong {
            self.first_psdu.clear();
            self.first_psdu.extend_from_slice(self.payload.psdu(signal));
            let mut failure = Failure {
                signal,
                span: reception.start + SHORT_FIELD..reception.end + self.demodulator.slip(),
                demodulator: &mut self.demodulator,
                payload: &mut self.payload,
                deadline: self.deadline,
            };
            if !outlined!(isa, self.second_effort.run(isa, history, &mut failure)) {
                kept = Some(&self.first_psdu[..]);
            }
        }
        let (rate, psdu) = (signal.rate, kept.unwrap_or(self.payload.psdu(signal)));
        let measured = self.demodulator.measure(isa);
        on_event(RxEvent::Frame(RxFrame {
            start: position(reception.start),
            end: position(reception.end + self.demodulator.slip()),
            rate,
            psdu,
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
