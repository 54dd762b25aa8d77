//! Several channels of a recording in one pass.
//!
//! ```text
//! read, transform -spectra-> workers, each with some channels -frames-> calling thread, which merges
//! ```
//!
//! Each channel has one receiver from the first sample to the last, so the number of threads does
//! not change the result.

mod channeliser;
mod merge;

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::bounded;
use rustfft::FftPlanner;
use softmesh_phy::{Sample, iq};

use self::channeliser::{Analyser, Spectra, Synthesiser};
use self::merge::Merger;
use super::parallel::spawn;
use super::{Batch, Error, Options, Scanner, Sink};
use crate::plan::Plan;

/// The chunks that may wait for a worker, and for the calling thread.
const QUEUE_LEN: usize = 4;

/// Where wide samples come from, such as a radio.
pub trait Samples: Send + 'static {
    /// Reads some samples and returns their number, which is 0 only at the end.
    fn read(&mut self, out: &mut [Sample]) -> Result<usize, iq::Error>;

    /// The first sample of each of the plan's captures.
    fn capture_starts(&self) -> Arc<[u64]> {
        [0].into()
    }
}

impl Samples for iq::Recording {
    fn read(&mut self, out: &mut [Sample]) -> Result<usize, iq::Error> {
        self.read(out)
    }

    fn capture_starts(&self) -> Arc<[u64]> {
        self.info().captures.iter().map(|it| it.start).collect()
    }
}

/// One channel, from spectra to frames.
struct Lane {
    channel: usize,
    plan: Plan,
    capture_starts: Arc<[u64]>,
    synthesiser: Synthesiser,
    scanner: Scanner,
}

/// What a lane has found in a chunk.
struct Found {
    channel: usize,
    batch: Batch,
    /// Every frame that starts before this has been found.
    settled: u64,
}

impl Lane {
    fn run(&mut self, spectra: &Spectra) -> Found {
        let tuning = |sample| {
            let next = self
                .capture_starts
                .partition_point(|&start| start <= sample);
            let offset_hz = self.plan.offset_hz(self.channel, next - 1);
            let until = self
                .capture_starts
                .get(next)
                .map_or(u64::MAX, |&start| start);
            (
                Some(offset_hz).filter(|hz| hz.abs() <= self.plan.limit_hz()),
                until,
            )
        };
        let mut batch = Batch::default();
        self.scanner
            .push(self.synthesiser.run(spectra, tuning), &mut batch);
        let mut settled = self.scanner.settled();
        if spectra.is_last {
            self.scanner.finish(&mut batch);
            settled = u64::MAX;
        }
        Found {
            channel: self.channel,
            batch,
            settled,
        }
    }
}

/// Reads and transforms.
struct Reader<R> {
    samples: R,
    analyser: Analyser,
    is_stopped: fn() -> bool,
    /// Spectra are used again once all workers are done with them.
    pool: VecDeque<Arc<Spectra>>,
    has_ended: bool,
    /// It is reported after the frames before it.
    error: Option<iq::Error>,
}

impl<R: Samples> Reader<R> {
    fn next(&mut self) -> Option<Arc<Spectra>> {
        if self.has_ended {
            return None;
        }
        let is_free = self
            .pool
            .front()
            .is_some_and(|it| Arc::strong_count(it) == 1);
        let free = is_free.then(|| Arc::into_inner(self.pool.pop_front()?));
        let mut spectra = free.flatten().unwrap_or_default();
        let read = |out: &mut [Sample]| match (self.is_stopped)() {
            true => Ok(0),
            false => self.samples.read(out),
        };
        self.error = self.analyser.next(read, &mut spectra).err();
        self.has_ended = spectra.is_last;
        self.pool.push_back(Arc::new(spectra));
        self.pool.back().cloned()
    }
}

/// Hands `sink` the frames of all channels in order of time, and gives `samples` back at their end.
pub fn scan<R: Samples, S: Sink>(
    samples: R,
    plan: &Plan,
    options: &Options,
    sink: &mut S,
) -> Result<R, S::Error> {
    let (mut planner, capture_starts) = (FftPlanner::new(), samples.capture_starts());
    let channels = 0..plan.spots.len();
    let lane = |channel| Lane {
        channel,
        plan: plan.clone(),
        capture_starts: Arc::clone(&capture_starts),
        synthesiser: Synthesiser::new(plan, &mut planner),
        scanner: Scanner::new(plan, 1, 0..u64::MAX, options.keeps),
    };
    let mut lanes: Vec<Lane> = channels.clone().map(lane).collect();
    // Off the centre, the radio's DC offset is a tone among the subcarriers.
    let has_dc_within = channels.clone().any(|channel| {
        let mut offsets = (0..capture_starts.len()).map(|it| plan.offset_hz(channel, it).abs());
        offsets.any(|hz| hz > 0.0 && hz < 0.6 * plan.clock_hz)
    });
    let mut reader = Reader {
        samples,
        analyser: Analyser::new(plan, has_dc_within, &mut planner),
        is_stopped: options.is_stopped,
        pool: VecDeque::new(),
        has_ended: false,
        error: None,
    };
    let offsets: Vec<f64> = channels
        .map(|it| plan.offset_hz(it, 0) / plan.clock_hz)
        .collect();
    let (mut merger, mut batch) = (Merger::new(&offsets), Batch::default());
    let mut deliver = |all: Vec<Found>| {
        batch.clear();
        for found in &all {
            merger.add(found.channel, &found.batch);
            batch.reached = found.batch.reached;
        }
        merger.release(
            all.iter().map(|it| it.settled).min().unwrap_or(0),
            &mut batch,
        );
        sink.take(&batch)
    };

    if options.threads > 1 {
        reader = in_parallel(reader, lanes, options.threads, deliver)?;
    } else {
        while let Some(spectra) = reader.next() {
            deliver(lanes.iter_mut().map(|lane| lane.run(&spectra)).collect())?;
        }
    }
    match reader.error {
        Some(error) => Err(Error::from(error).into()),
        None => Ok(reader.samples),
    }
}

fn in_parallel<R: Samples, E: From<Error>>(
    mut reader: Reader<R>,
    lanes: Vec<Lane>,
    threads: usize,
    mut deliver: impl FnMut(Vec<Found>) -> Result<(), E>,
) -> Result<Reader<R>, E> {
    let mut shares: Vec<Vec<Lane>> = (0..threads.min(lanes.len())).map(|_| Vec::new()).collect();
    for lane in lanes {
        let worker = lane.channel % shares.len();
        shares[worker].push(lane);
    }
    let (mut feeds, mut results, mut workers) = (Vec::new(), Vec::new(), Vec::new());
    for mut lanes in shares {
        let (feed, chunks) = bounded::<Arc<Spectra>>(QUEUE_LEN);
        let (found, result) = bounded::<Vec<Found>>(QUEUE_LEN);
        feeds.push(feed);
        results.push(result);
        workers.push(spawn(move || {
            let mut run =
                |spectra: Arc<Spectra>| lanes.iter_mut().map(|it| it.run(&spectra)).collect();
            let _ = chunks
                .iter()
                .try_for_each(|spectra| found.send(run(spectra)));
        })?);
    }
    let reader = spawn(move || {
        while let Some(spectra) = reader.next()
            && feeds
                .iter()
                .all(|feed| feed.send(Arc::clone(&spectra)).is_ok())
        {}
        reader
    })?;
    // After an error the threads are not joined: the reader may be waiting on a silent pipe.
    while let Ok(all) = results
        .iter()
        .map(|it| it.recv())
        .collect::<Result<Vec<_>, _>>()
    {
        deliver(all.into_iter().flatten().collect())?;
    }
    drop(results);
    for worker in workers {
        worker.join().map_err(|_| Error::Thread)?;
    }
    Ok(reader.join().map_err(|_| Error::Thread)?)
}
