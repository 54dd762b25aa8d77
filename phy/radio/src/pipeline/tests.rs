//! The pipeline on a radio that the test feeds by hand.

use std::sync::mpsc;
use std::time::Duration;

use softmesh_phy::{Bandwidth, Rate, Receiver, RxEvent, ScramblerSeed, Transmitter, TxVector};

use super::*;
use crate::{Block, BurstRules, Sink, Source};

type Burst = (Option<u64>, Vec<Sample>);

struct Feed(mpsc::Receiver<Burst>, Vec<Sample>);

impl Source for Feed {
    fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
        let position;
        (position, self.1) = match self.0.recv_timeout(Duration::from_millis(5)) {
            Ok(burst) => burst,
            Err(mpsc::RecvTimeoutError::Timeout) => return Ok(None),
            Err(_) => return Err(Error::NotFound("feed".to_owned())),
        };
        Ok(Some(Block {
            samples: &self.1,
            position,
            follows_loss: false,
        }))
    }
}

struct Antenna {
    sent: mpsc::Sender<Burst>,
    open: Option<Burst>,
    rules: BurstRules,
    clock: Arc<AtomicU64>,
}

impl Sink for Antenna {
    fn write(&mut self, samples: &[Sample], at: Option<u64>) -> Result<(), Error> {
        assert!(self.open.is_none() || at.is_none());
        (self.open.get_or_insert((at, Vec::new())).1).extend(samples);
        Ok(())
    }

    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> Result<u64, Error> {
        self.write(samples, at)?;
        self.sent.send(self.open.take().unwrap()).unwrap();
        Ok(10_000)
    }

    fn rules(&self) -> BurstRules {
        self.rules
    }

    fn now(&mut self) -> Option<u64> {
        Some(self.clock.load(SeqCst))
    }

    fn poll_status(&mut self) -> bool {
        false
    }

    fn drain(&mut self) -> Result<(), Error> {
        Ok(())
    }

    fn tune(&mut self, _: f64) -> Result<(), Error> {
        Ok(())
    }
}

type Rig = (Pipeline, mpsc::Sender<Burst>, mpsc::Receiver<Burst>);

/// Those of a bladeRF, which has the most.
const RULES: BurstRules = BurstRules {
    clearance: 4468,
    joins_within: 4980,
    notice: 4196,
    drops_late: true,
    longest: None,
};

fn start(is_usrp: bool) -> Rig {
    start_with([is_usrp; 2], BurstRules::default(), Arc::default())
}

fn start_with(kind: [bool; 2], rules: BurstRules, clock: Arc<AtomicU64>) -> Rig {
    start_configured(kind, rules, clock, PipelineConfig::default())
}

fn start_configured(
    [has_clock, is_full_duplex]: [bool; 2],
    rules: BurstRules,
    clock: Arc<AtomicU64>,
    config: PipelineConfig,
) -> Rig {
    let ((feed, fed), (send, sent)) = (mpsc::channel(), mpsc::channel());
    let radio = Radio {
        info: RadioInfo {
            name: String::new(),
            bandwidth: Bandwidth::Mhz20,
            has_clock,
            is_full_duplex,
            block_len: 0,
            settings: Vec::new(),
        },
        source: Box::new(Feed(fed, Vec::new())),
        sink: Some(Box::new(Antenna {
            sent: send,
            open: None,
            rules,
            clock,
        })),
        counters: Arc::default(),
    };
    let pipeline = Pipeline::start(radio, config).unwrap();
    (pipeline, feed, sent)
}

fn waveform(psdu: &[u8]) -> Vec<Sample> {
    let mut samples = Vec::new();
    (Transmitter::new().modulate(psdu, Rate::Mbps6, ScramblerSeed::default(), &mut samples))
        .unwrap();
    samples.resize(samples.len() + 500, Sample::ZERO);
    samples
}

fn request(at: u64, psdu: &[u8]) -> TxRequest<u64, &[u8]> {
    TxRequest::new(at, TxVector::new(Rate::Mbps6, Bandwidth::Mhz20), psdu)
}

/// The start and the bytes of each frame in a burst.
fn frames_in((at, samples): Burst) -> Vec<(u64, Vec<u8>)> {
    let (mut receiver, mut frames) = (Receiver::new(ReceiverConfig::default()), Vec::new());
    receiver.push(
        &[&samples[..], &[Sample::ZERO; 99]].concat(),
        &mut |event| {
            if let RxEvent::Frame(frame) = event {
                frames.push((at.unwrap_or(0) + frame.start, frame.psdu.to_vec()));
            }
        },
    );
    frames
}

/// Sends frames together, and returns how they should be heard.
fn send_together(pipeline: &mut Pipeline, starts: &[u64]) -> Vec<(u64, Vec<u8>)> {
    let frames: Vec<_> = (starts.iter().map(|&at| (at, at.to_le_bytes().to_vec()))).collect();
    (frames.iter()).for_each(|(at, psdu)| pipeline.queue(request(*at, psdu), None));
    pipeline.flush();
    frames
}

/// The start and the bytes of each frame up to `position`.
fn frames_until(pipeline: &mut Pipeline, position: u64) -> Vec<(u64, Vec<u8>)> {
    pipeline.set_alarm(position);
    while pipeline.position() < position {
        thread::park();
    }
    let (mut frames, mut psdu) = (Vec::new(), Vec::new());
    while let Some((event, _)) = pipeline.poll(&mut psdu) {
        if let Indication::Received(ppdu) = event {
            frames.push((ppdu.start, ppdu.psdu.to_vec()));
        }
    }
    frames
}

#[test]
fn frames_keep_their_place_across_lost_samples() {
    let (mut pipeline, feed, _sent) = start(true);
    feed.send((Some(7_000), waveform(b"one"))).unwrap();
    feed.send((Some(90_000), waveform(b"two"))).unwrap();
    let expected = [(7_000, b"one".to_vec()), (90_000, b"two".to_vec())];
    assert_eq!(frames_until(&mut pipeline, 90_001), expected);
    assert_eq!(pipeline.origin(), Some(7_000));
}

#[test]
fn a_full_duplex_radio_does_not_hear_itself() {
    let (mut pipeline, feed, sent) = start(true);
    pipeline.send(request(1_000, b"ours"), None);
    let (at, mut heard) = sent.recv().unwrap();
    assert_eq!(at, Some(1_000));
    heard.resize(heard.len() + 200, Sample::ZERO);
    let answer_start = 1_000 + heard.len() as u64;
    heard.extend(waveform(b"theirs"));
    feed.send((at, heard)).unwrap();
    let expected = [(answer_start, b"theirs".to_vec())];
    assert_eq!(frames_until(&mut pipeline, answer_start), expected);
}

#[test]
fn a_half_duplex_radio_sends_one_burst_and_counts_its_deafness() {
    let (mut pipeline, feed, sent) = start(false);
    pipeline.send(request(0, b"one"), None);
    pipeline.send(request(1_000_000, b"two"), None);
    feed.send((None, vec![Sample::ZERO; 100])).unwrap();
    let (at, burst) = sent.recv().unwrap();
    assert_eq!(at, None);
    let frames = frames_in((at, burst.clone()));
    assert_eq!(
        Vec::from_iter(frames.iter().map(|it| &it.1)),
        [b"one", b"two"]
    );

    feed.send((None, waveform(b"later"))).unwrap();
    let resumed = 100 + burst.len() as u64 + 10_000;
    let expected = [(resumed, b"later".to_vec())];
    assert_eq!(frames_until(&mut pipeline, resumed), expected);
}

#[test]
fn a_half_duplex_radio_can_hold_a_burst_until_it_is_due() {
    let config = PipelineConfig {
        holds_bursts: true,
        ..PipelineConfig::default()
    };
    let (mut pipeline, feed, sent) =
        start_configured([false; 2], BurstRules::default(), Arc::default(), config);
    pipeline.send(request(50_000, b"held"), None);
    feed.send((None, vec![Sample::ZERO; 100])).unwrap();
    // A burst before this frame would have moved it.
    feed.send((None, waveform(b"heard"))).unwrap();
    assert_eq!(frames_until(&mut pipeline, 101), [(100, b"heard".to_vec())]);
    assert!(sent.try_recv().is_err());
    feed.send((None, vec![Sample::ZERO; 50_000])).unwrap();
    assert_eq!(frames_in(sent.recv().unwrap())[0].1, b"held");
}

#[test]
fn a_failure_wakes_the_caller_and_is_reported() {
    let (mut pipeline, feed, _sent) = start(true);
    for position in [50_000_000, 0] {
        feed.send((Some(position), vec![Sample::ZERO; 10])).unwrap();
    }
    while !pipeline.has_failed() {
        thread::park();
    }
    assert_eq!(pipeline.stop(), Err(Error::ClockReset));
}

#[test]
fn close_frames_share_a_burst_and_keep_their_times() {
    let (mut pipeline, _feed, sent) = start_with([true; 2], RULES, Arc::default());
    let frames = send_together(&mut pipeline, &[50_000, 51_040, 56_000, 70_000]);
    assert_eq!(frames_in(sent.recv().unwrap()), frames[..3]);
    assert_eq!(frames_in(sent.recv().unwrap()), frames[3..]);

    // One that comes when that burst has ended waits until the radio takes another.
    send_together(&mut pipeline, &[71_040]);
    assert_eq!(sent.recv().unwrap().0, Some(70_000 + 721 + RULES.clearance));
}

#[test]
fn a_burst_that_is_late_by_the_radios_clock_is_dropped_whole_and_counts_once() {
    // After a stall the radio's clock is far beyond the samples that have been read.
    let (mut pipeline, _feed, sent) = start_with([true; 2], RULES, Arc::new(47_000.into()));
    let frames = send_together(&mut pipeline, &[50_000, 51_040, 52_080, 53_120, 70_000]);
    assert_eq!(frames_in(sent.recv().unwrap()), frames[4..]);
    let counters = pipeline.counters();
    assert_eq!(counters.late_bursts.get(), 1);
    let slack_us = [0, 100].map(|percent| counters.slack.percentile_us(percent).unwrap());
    assert_eq!(slack_us, [0, (70_000usize - 47_000 - 4196).div_ceil(20)]);
}

#[test]
fn bursts_follow_the_radios_clock_when_it_steps_back() {
    let (mut pipeline, feed, sent) = start(true);
    feed.send((Some(9_000), vec![Sample::ZERO; 1000])).unwrap();
    feed.send((Some(9_700), waveform(b"on"))).unwrap();
    assert_eq!(
        frames_until(&mut pipeline, 10_001),
        [(10_000, b"on".to_vec())]
    );
    pipeline.send(request(20_000, b"ours"), None);
    assert_eq!(sent.recv().unwrap().0, Some(19_700));
    assert_eq!(pipeline.counters().clock_steps.get(), 1);
}

#[test]
fn without_a_clock_a_full_duplex_radio_writes_a_frame_when_its_time_is_near() {
    let (mut pipeline, feed, sent) = start_with([false, true], RULES, Arc::default());
    send_together(&mut pipeline, &[4_000, 20_000]);
    assert_eq!(frames_in(sent.recv().unwrap()).len(), 1);
    feed.send((None, vec![Sample::ZERO; 15_000])).unwrap();
    frames_until(&mut pipeline, 15_000);
    assert!(sent.try_recv().is_err());
    feed.send((None, vec![Sample::ZERO; 1_000])).unwrap();
    assert_eq!(frames_in(sent.recv().unwrap()).len(), 1);
}
