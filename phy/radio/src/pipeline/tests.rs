//! The pipeline on a radio that the test feeds by hand.

use std::sync::mpsc;
use std::time::Duration;

use softmesh_phy::{Bandwidth, Rate, Receiver, RxEvent, ScramblerSeed, Transmitter, TxVector};

use super::*;
use crate::{Block, Sink, Source};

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

struct Antenna(mpsc::Sender<Burst>);

impl Sink for Antenna {
    fn write(&mut self, _: &[Sample], _: Option<u64>) -> Result<(), Error> {
        unreachable!("the pipeline writes whole bursts")
    }

    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> Result<u64, Error> {
        self.0.send((at, samples.to_vec())).unwrap();
        Ok(10_000)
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

fn start(is_usrp: bool) -> (Pipeline, mpsc::Sender<Burst>, mpsc::Receiver<Burst>) {
    let ((feed, fed), (send, sent)) = (mpsc::channel(), mpsc::channel());
    let radio = Radio {
        info: RadioInfo {
            name: String::new(),
            bandwidth: Bandwidth::Mhz20,
            has_clock: is_usrp,
            is_full_duplex: is_usrp,
            block_len: 0,
            settings: Vec::new(),
        },
        source: Box::new(Feed(fed, Vec::new())),
        sink: Some(Box::new(Antenna(send))),
        counters: Arc::default(),
    };
    let pipeline = Pipeline::start(radio, PipelineConfig::default()).unwrap();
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

    let (mut receiver, mut psdus) = (Receiver::new(ReceiverConfig::default()), Vec::new());
    receiver.push(&[&burst[..], &[Sample::ZERO; 99]].concat(), &mut |event| {
        if let RxEvent::Frame(frame) = event {
            psdus.push(frame.psdu.to_vec());
        }
    });
    assert_eq!(psdus, [b"one", b"two"]);

    feed.send((None, waveform(b"later"))).unwrap();
    let resumed = 100 + burst.len() as u64 + 10_000;
    let expected = [(resumed, b"later".to_vec())];
    assert_eq!(frames_until(&mut pipeline, resumed), expected);
}

#[test]
fn a_failure_wakes_the_caller_and_is_reported() {
    let (mut pipeline, feed, _sent) = start(true);
    for position in [5_000, 0] {
        feed.send((Some(position), vec![Sample::ZERO; 10])).unwrap();
    }
    while !pipeline.has_failed() {
        thread::park();
    }
    assert_eq!(pipeline.stop(), Err(Error::ClockReset));
}
