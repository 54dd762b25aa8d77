//! On several threads, the channel is cut into segments, each with a receiver of its own.
//!
//! A receiver forgets all that lies more than `Receiver::HISTORY` samples back. One that starts so
//! much before its segment finds exactly the frames that a single receiver would.
//!
//! ```text
//! planner -jobs-> workers -batches-> calling thread, which takes the segments in order
//! ```
//!
//! The workers read a file for themselves. A pipe is read by the planner, which passes its samples on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{self as channel, Sender, bounded, unbounded};
use softmesh_phy::{Sample, iq};

use super::{Antennas, Batch, Error, Keeps, Options, Scanner, Sink};
use crate::plan::Plan;

/// The samples of a file whose frames may wait to be written. At worst, a sample makes a byte.
const FILE_BUDGET: u64 = 64 << 20;
/// The samples of a pipe that may wait for a worker, at eight bytes each.
const PIPE_BUDGET: u64 = 5 << 20;
/// A shorter segment would spend too much on its lead-in. It counts in the receiver's memories.
const MIN_SEGMENT: u64 = 2;
const MAX_FILE_WORKERS: usize = 16;
const MAX_PIPE_WORKERS: usize = 4;

type Found = Result<Batch, iq::Error>;

struct Job {
    starts: Range<u64>,
    feed: Feed,
    /// Its length is bounded by the segment's.
    found: Sender<Found>,
}

enum Feed {
    File(Box<Antennas>),
    Pipe(channel::Receiver<Arc<[Sample]>>),
}

/// Hands out segments. Its two queues are short, so it waits for the workers and for the output.
struct Planner {
    workers: u64,
    history: u64,
    jobs: Sender<Job>,
    order: Sender<channel::Receiver<Found>>,
}

/// Finds all frames with several workers, and gives the recording back once it is read.
pub(super) fn scan<S: Sink>(
    mut baseband: Antennas,
    plan: &Plan,
    options: Options,
    sink: &mut S,
) -> Result<Antennas, S::Error> {
    let len = baseband.known_len();
    let cores = thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
    let workers = options
        .threads
        .min(cores)
        .min(len.map_or(MAX_PIPE_WORKERS, |_| MAX_FILE_WORKERS));
    let (jobs, open_jobs) = bounded::<Job>(0);
    let (order, segments) = bounded(2 * workers - 1);
    let mut handles = Vec::new();
    for _ in 0..workers {
        let (open_jobs, plan, antennas) = (open_jobs.clone(), plan.clone(), baseband.count());
        handles.push(spawn(move || {
            open_jobs
                .iter()
                .for_each(|job| job.run(&plan, antennas, options.keeps));
        })?);
    }
    drop(open_jobs);
    let planner = Planner {
        workers: workers as u64,
        history: Scanner::history(plan),
        jobs,
        order,
    };
    let planner = spawn(move || {
        match len {
            Some(len) => planner.cut_file(&baseband, len),
            None => planner.cut_pipe(&mut baseband, options.is_stopped)?,
        }
        Ok::<_, iq::Error>(baseband)
    })?;

    // After an error the threads are not joined: the planner may be waiting on a silent pipe.
    for found in segments.iter().flatten() {
        sink.take(&found.map_err(Error::from)?)?;
    }
    let failed = |_| Error::Thread;
    for handle in handles {
        handle.join().map_err(failed)?;
    }
    Ok(planner.join().map_err(failed)?.map_err(Error::from)?)
}

pub(super) fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<thread::JoinHandle<T>, Error> {
    (thread::Builder::new().spawn(work)).map_err(Error::Spawn)
}

impl Planner {
    /// Returns false if nobody wants more results.
    fn submit(&self, starts: Range<u64>, feed: Feed) -> bool {
        let (found, results) = unbounded();
        self.order.send(results).is_ok()
            && self
                .jobs
                .send(Job {
                    starts,
                    feed,
                    found,
                })
                .is_ok()
    }

    fn cut_file(self, baseband: &Antennas, len: u64) {
        let mut start = 0u64;
        while let Some(fork) = baseband.fork(start.saturating_sub(self.history)) {
            // Segments shrink towards the end, so that the workers finish together.
            let share = (len - start).min(FILE_BUDGET) / (2 * self.workers);
            let end = start + share.max(MIN_SEGMENT * self.history);
            let end = if end < len { end } else { u64::MAX };
            if !self.submit(start..end, Feed::File(Box::new(fork))) || end == u64::MAX {
                return;
            }
            start = end;
        }
    }

    fn cut_pipe(self, baseband: &mut Antennas, is_stopped: fn() -> bool) -> Result<(), iq::Error> {
        let length = (PIPE_BUDGET / self.workers).max(MIN_SEGMENT * self.history);
        // The segments that may need more samples, with their ends.
        let mut listeners: VecDeque<(u64, Sender<Arc<[Sample]>>)> = VecDeque::new();
        let (mut position, mut next_start) = (0, 0u64);
        while let Some([mut samples, _]) = baseband.read()? {
            while !samples.is_empty() {
                if position == next_start.saturating_sub(self.history) {
                    let (sender, feed) = unbounded();
                    if !self.submit(next_start..next_start + length, Feed::Pipe(feed)) {
                        return Ok(());
                    }
                    next_start += length;
                    listeners.push_back((next_start, sender));
                }
                let room = next_start.saturating_sub(self.history) - position;
                let (now, later) = samples.split_at(room.min(samples.len() as u64) as usize);
                let chunk: Arc<[Sample]> = now.into();
                // No frame is still undecided twice the receiver's memory after its start.
                listeners.retain(|(end, sender)| {
                    position < end + 2 * self.history && sender.send(Arc::clone(&chunk)).is_ok()
                });
                position += now.len() as u64;
                samples = later;
            }
            if is_stopped() {
                break;
            }
        }
        Ok(())
    }
}

impl Job {
    fn run(self, plan: &Plan, antennas: usize, keeps: Keeps) {
        let mut scanner = Scanner::new(plan, antennas, self.starts, keeps);
        let mut batch = Batch::default();
        let mut outcome = Ok(());
        match self.feed {
            Feed::File(mut baseband) => {
                while !scanner.is_done() {
                    match baseband.read() {
                        Ok(Some(samples)) => scanner.push_pair(samples, &mut batch),
                        other => {
                            outcome = other.map(drop);
                            break;
                        }
                    }
                }
            }
            Feed::Pipe(chunks) => {
                while !scanner.is_done()
                    && let Ok(chunk) = chunks.recv()
                {
                    scanner.push(&chunk, &mut batch);
                    // A worker that has caught up with the pipe lets its frames be seen.
                    if chunks.is_empty() && !batch.is_empty() {
                        let _ = self.found.send(Ok(std::mem::take(&mut batch)));
                    }
                }
            }
        }
        if !scanner.is_done() {
            scanner.finish(&mut batch);
        }
        // A send fails only when the run has failed already.
        let _ = self.found.send(Ok(batch));
        if let Err(error) = outcome {
            let _ = self.found.send(Err(error));
        }
    }
}
