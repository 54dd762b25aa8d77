//! One frame at a time, from its first header to its PSDU (17.3.12).

mod delivery;

use std::time::Instant;

use super::antennas::Antennas;
use super::blanker::Shield;
use super::demodulator::{Demodulator, MAX_BATCH};
use super::event::RxEvent;
use super::headers::{self, FORMAT_SYMBOLS, Sequel};
use super::history::History;
use super::payload::Payload;
use super::second_effort::SecondEffort;
use super::synchronizer::Training;
use super::{dsss, halves, ht};
use crate::dsss::Preamble as DsssPreamble;
use crate::ht::{DataField, Mode, Width};
use crate::rate::{HEADER_SAMPLES, Modulation, SYMBOL_SAMPLES};
use crate::service::{LossCause, Preamble, TxVector};
use crate::signal::Signal;
use crate::signal::ht::Announcement;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::SOFT_BIT_PADDING;
use crate::{Bandwidth, DsssRate, MAX_PSDU_LEN, Rate};

/// No frame is longer than the longest at 1 Mb/s. One that claims to be is taken for an error.
pub(super) const MAX_FRAME_SAMPLES: usize = crate::dsss::SYMBOL_SAMPLES
    * (DsssPreamble::LONG.micros() + DsssRate::Mbps1.micros(MAX_PSDU_LEN));

/// What follows a long training field.
#[derive(Clone, Copy)]
pub(super) enum Header {
    Signal(Signal),
    Greenfield(Announcement),
    /// It may be a greenfield frame's, whose second symbol has not arrived.
    Incomplete,
    Invalid,
}

#[derive(Clone, Copy, Debug)]
struct Reception {
    start: i64,
    /// As announced.
    end: i64,
    stage: Stage,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Data {
        signal: Signal,
        symbols_read: usize,
    },
    Ht(TxVector),
    Dsss(TxVector),
    /// There is nothing to do but wait for the end.
    Unreadable(LossCause),
}

#[derive(Clone, Debug)]
pub(super) struct Decoder {
    /// That of one half, in a channel of 40 MHz.
    bandwidth: Bandwidth,
    reception: Option<Reception>,
    /// Where there is next something to do.
    due: i64,
    /// Of each pair, the second reads a header without harm to the frame in progress.
    demodulator: Box<Demodulator>,
    candidate: Box<Demodulator>,
    dsss: [Box<dsss::Decoder>; 2],
    ht: Box<ht::Demodulator>,
    shield: Shield,
    payload: Payload,
    second_effort: SecondEffort,
    ht_second_effort: Box<ht::SecondEffort>,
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
            dsss: Default::default(),
            ht: Box::default(),
            shield: Shield::default(),
            payload: Payload::new(),
            second_effort: SecondEffort::new(),
            ht_second_effort: Box::default(),
            first_psdu: Vec::new(),
            deadline: None,
        }
    }

    /// Where the frame in progress started.
    pub(super) fn in_progress(&self) -> Option<i64> {
        self.reception.map(|reception| reception.start)
    }

    /// Whether `position` lies in the training fields that follow the signal fields of the frame in
    /// progress. They look like a new preamble, but a stronger frame would raise `power`, that of a bin.
    pub(super) fn is_retraining(&self, position: i64, power: f32) -> bool {
        self.reception.is_some_and(|it| {
            matches!(it.stage, Stage::Ht(_) | Stage::Unreadable(_))
                && (500..720).contains(&(position - it.start))
                && power < 1.6 * self.demodulator.training().power
        })
    }

    /// The frame of 802.11b that is in progress, and its end.
    pub(super) fn dsss(&self) -> Option<(&dsss::Decoder, i64)> {
        let reception = self
            .reception
            .filter(|it| matches!(it.stage, Stage::Dsss(_)))?;
        Some((&self.dsss[0], reception.end))
    }

    /// Reads the header that follows `training`. The frame in progress goes on.
    #[inline(always)]
    pub(super) fn read_header<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        training: &Training,
        heard: i64,
    ) -> Header {
        let mut soft = [0; FORMAT_SYMBOLS * DATA_SUBCARRIERS + SOFT_BIT_PADDING];
        self.candidate.train(isa, training);
        let needs = self.candidate.needs(FORMAT_SYMBOLS);
        (self.candidate).demodulate(isa, history, Modulation::Bpsk, 1, &mut soft);
        let [in_phase, quadrature] = self.candidate.axes(isa, 0);
        if quadrature <= 1.2 * in_phase {
            return self
                .payload
                .signal(isa, &soft)
                .map_or(Header::Invalid, Header::Signal);
        } else if needs > heard {
            return Header::Incomplete;
        }
        let history = self.shield.clean(
            isa,
            history,
            training.anchor..needs,
            training.dc,
            training.sample_power(),
        );
        self.candidate.train(isa, training);
        (self.candidate).demodulate(isa, history, Modulation::Bpsk, FORMAT_SYMBOLS, &mut soft);
        let found = headers::greenfield(isa, &self.candidate, &mut self.payload);
        found
            .filter(is_plausible)
            .map_or(Header::Invalid, Header::Greenfield)
    }

    /// Turns to the frame at `start`, whose header was read last. Returns its end, unless that was bad.
    pub(super) fn begin(
        &mut self,
        header: Header,
        start: i64,
        antennas: &Antennas,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) -> Option<i64> {
        self.abandon(start, LossCause::Preempted, on_event);
        std::mem::swap(&mut self.demodulator, &mut self.candidate);
        let (reception, rate, length) = match header {
            Header::Signal(signal @ Signal { rate, length }) => {
                let (end, stage) = (
                    start + rate.ppdu_samples(length) as i64,
                    Stage::Data {
                        signal,
                        symbols_read: 0,
                    },
                );
                (Reception { start, end, stage }, rate, length)
            }
            Header::Greenfield(found) => (
                self.follow(&found, start, antennas),
                found.vector.mcs.reference_rate(),
                found.field.length,
            ),
            Header::Incomplete | Header::Invalid => {
                on_event(lost(
                    start,
                    start + HEADER_SAMPLES as i64,
                    LossCause::BadHeader,
                ));
                return None;
            }
        };
        self.announce(reception, rate, length, on_event);
        Some(reception.end)
    }

    /// Reads the header that follows `delimiter`. The frame in progress goes on.
    #[inline(always)]
    pub(super) fn read_dsss_header<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        delimiter: dsss::Delimiter,
    ) -> Option<dsss::Announcement> {
        self.dsss[1].read_header(isa, branches, delimiter)
    }

    /// Turns to the frame of 802.11b whose header was read last.
    pub(super) fn begin_dsss(
        &mut self,
        found: &dsss::Announcement,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        self.abandon(found.start, LossCause::Preempted, on_event);
        self.dsss.swap(0, 1);
        let stage =
            found
                .header
                .psdu
                .map_or(Stage::Unreadable(LossCause::RareScheme), |(rate, _)| {
                    let mut vector = TxVector::new(rate, self.bandwidth);
                    vector.preamble = if found.preamble == DsssPreamble::SHORT {
                        Preamble::Short
                    } else {
                        Preamble::Long
                    };
                    Stage::Dsss(vector)
                });
        let reception = Reception {
            start: found.start,
            end: found.end,
            stage,
        };
        self.announce(
            reception,
            Rate::Mbps6,
            found.header.psdu.map_or(0, |it| it.1),
            on_event,
        );
    }

    /// Does what the samples before `now` allow.
    #[inline(always)]
    pub(super) fn advance<I: Isa>(
        &mut self,
        isa: I,
        antennas: &Antennas,
        now: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        while self.due <= now {
            outlined!(isa, self.step(isa, antennas, on_event));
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
            let cause = if let Stage::Unreadable(own) = stage {
                own
            } else {
                cause
            };
            on_event(lost(start, now.clamp(start, end.max(start)), cause));
        }
    }

    fn announce(
        &mut self,
        reception: Reception,
        rate: Rate,
        length: usize,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        on_event(RxEvent::Header {
            start: position(reception.start),
            end: position(reception.end),
            rate,
            length,
        });
        self.proceed(reception);
    }

    /// Sets up for the data that `found` announces, if it can be read.
    fn follow(&mut self, found: &Announcement, start: i64, antennas: &Antennas) -> Reception {
        let Announcement {
            mut vector,
            mode,
            field,
            ..
        } = *found;
        let is_wide = mode.width == Width::Mhz40;
        let obstacle = (found.obstacle)
            .or((is_wide && antennas.wide().is_none()).then_some(LossCause::Width40))
            .or((mode.streams > antennas.count()).then_some(LossCause::TooManyStreams));
        if obstacle.is_none() {
            self.set_up(mode, field, found.is_smooth, antennas);
        }
        vector.bandwidth = if is_wide {
            Bandwidth::Mhz40
        } else {
            self.bandwidth
        };
        Reception {
            start,
            end: start + mode.samples(field.symbols) as i64,
            stage: obstacle.map_or(Stage::Ht(vector), Stage::Unreadable),
        }
    }

    fn set_up(&mut self, mode: Mode, field: DataField, is_smooth: bool, antennas: &Antennas) {
        let mut training = self.demodulator.training().clone();
        training.anchor -= lag(&mode);
        self.payload.reserve(field.symbols * mode.coded_bits());
        self.ht.begin(ht::Setup {
            mode,
            field,
            turns_per_sample: training.turns_per_sample
                + self.demodulator.drifts().1 / SYMBOL_SAMPLES as f32,
            training,
            is_alone: antennas.branches().len() == 1,
            is_smooth,
        });
    }

    fn proceed(&mut self, reception: Reception) {
        self.due = match reception.stage {
            Stage::Data {
                signal,
                symbols_read,
            } => self.demodulator.needs(next_batch(signal, symbols_read)),
            Stage::Ht(_) => self.ht.needs() + lag(&self.ht.setup().mode),
            Stage::Dsss(_) => self.dsss[0].needs(),
            Stage::Unreadable(_) => reception.end,
        };
        self.reception = Some(reception);
    }

    #[inline(always)]
    fn step<I: Isa>(&mut self, isa: I, antennas: &Antennas, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let Some(mut reception) = self.reception else {
            self.due = i64::MAX;
            return;
        };
        let is_done = match reception.stage {
            Stage::Data {
                signal,
                symbols_read,
            } => outlined!(
                isa,
                self.step_ofdm(isa, antennas, &mut reception, signal, symbols_read)
            ),
            Stage::Ht(_) => {
                self.ht.step(
                    isa,
                    inputs(antennas, &self.ht.setup().mode),
                    None,
                    &mut self.payload.soft,
                );
                self.ht.is_done()
            }
            Stage::Dsss(_) => self.dsss[0].step(isa, antennas.branches()),
            Stage::Unreadable(cause) => return self.abandon(self.due, cause, on_event),
        };
        if is_done {
            (self.reception, self.due) = (None, i64::MAX);
            self.deliver(isa, antennas, reception, on_event);
        } else {
            self.proceed(reception);
        }
    }

    /// Reads the next symbols after a SIGNAL field, and returns whether they were the last.
    #[inline(always)]
    fn step_ofdm<I: Isa>(
        &mut self,
        isa: I,
        antennas: &Antennas,
        reception: &mut Reception,
        signal: Signal,
        symbols_read: usize,
    ) -> bool {
        let (modulation, count) = (signal.rate.modulation(), next_batch(signal, symbols_read));
        let (mut history, is_open) = (
            antennas.heard(),
            may_be_another_format(signal, symbols_read),
        );
        if is_open {
            let training = self.demodulator.training();
            history = self.shield.clean(
                isa,
                history,
                training.anchor + 96..self.due,
                training.dc,
                training.sample_power(),
            );
        }
        let soft = &mut self.payload.soft[symbols_read * DATA_SUBCARRIERS * modulation.bits()..];
        (self.demodulator).demodulate(isa, history, modulation, count, soft);
        let sequel = match is_open {
            true => outlined!(
                isa,
                headers::classify(isa, &self.demodulator, &mut self.payload, signal)
            ),
            false => Sequel::Data,
        };
        match sequel {
            Sequel::Data => {
                reception.stage = Stage::Data {
                    signal,
                    symbols_read: symbols_read + count,
                };
                return symbols_read + count >= signal.rate.data_symbols(signal.length);
            }
            Sequel::Announcement(found) if is_plausible(&found) => {
                let (announced, followed) = (
                    reception.end,
                    self.follow(&found, reception.start, antennas),
                );
                *reception = followed;
                if let Stage::Unreadable(_) = followed.stage {
                    reception.end = announced;
                }
            }
            Sequel::Announcement(_) => {
                reception.stage = Stage::Unreadable(LossCause::HighThroughput)
            }
            Sequel::Unreadable(cause) => reception.stage = Stage::Unreadable(cause),
        }
        false
    }
}

fn is_plausible(found: &Announcement) -> bool {
    found.mode.samples(found.field.symbols) <= MAX_FRAME_SAMPLES
}

/// The samples that a frame's data is read from.
fn inputs<'a>(antennas: &'a Antennas, mode: &Mode) -> &'a [History] {
    antennas
        .wide()
        .filter(|_| mode.width == Width::Mhz40)
        .unwrap_or(antennas.narrow())
}

/// By how much those are ahead of the samples that its preamble was found in.
fn lag(mode: &Mode) -> i64 {
    if mode.width == Width::Mhz40 {
        halves::DELAY
    } else {
        0
    }
}

fn may_be_another_format(signal: Signal, symbols_read: usize) -> bool {
    signal.rate == Rate::Mbps6 && symbols_read == 0
}

fn next_batch(signal: Signal, symbols_read: usize) -> usize {
    if may_be_another_format(signal, symbols_read) {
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
