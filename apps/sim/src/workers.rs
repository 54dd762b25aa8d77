//! Independent jobs on several cores, with results that do not depend on how many.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::thread;

use crossbeam_channel::{Sender, bounded};

/// How many results for each thread may wait for an earlier, slower one.
const LEAD: usize = 64;

/// How many threads to use: all cores, or as many as the user allows.
pub fn count(limit: Option<NonZeroUsize>) -> usize {
    let cores = thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    limit.map_or(cores, |limit| limit.min(cores)).get()
}

/// Does `work` for each of `jobs`, and hands the results to `take` in the order of the jobs.
pub fn in_order<T: Send, E: From<io::Error>>(
    jobs: Range<usize>,
    threads: usize,
    work: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(usize, T) -> Result<(), E>,
) -> Result<(), E> {
    thread::scope(|scope| {
        let (queue, open) = bounded::<(usize, Sender<T>)>(LEAD * threads);
        for _ in 0..threads {
            let (open, work) = (open.clone(), &work);
            let worker = move || {
                open.iter()
                    .for_each(|(job, done)| drop(done.send(work(job))))
            };
            (thread::Builder::new().spawn_scoped(scope, worker))
                .map_err(|error| io::Error::other(format!("cannot start a thread: {error}")))?;
        }
        let (mut unasked, mut results) = (jobs.clone(), VecDeque::new());
        let outcome = jobs.into_iter().try_for_each(|job| {
            for next in unasked.by_ref().take(LEAD * threads - results.len()) {
                let (done, result) = bounded(1);
                results.push_back(result);
                let _ = queue.send((next, done));
            }
            let result = results.pop_front().and_then(|result| result.recv().ok());
            take(
                job,
                result.ok_or_else(|| io::Error::other("a thread failed"))?,
            )
        });
        open.try_iter().for_each(drop);
        outcome
    })
}
