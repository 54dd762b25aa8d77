//! Threads that share batches of jobs which last only tens of microseconds.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crossbeam_channel::{Receiver, Sender, unbounded};

/// Waking a thread takes as long as a job, so a helper looks for work this often before it sleeps.
/// It offers its core to other threads each time.
const LOOKS: usize = 400;

pub(super) struct Crew<J> {
    work: fn(J),
    /// Holds one batch at most. The helpers end when it is dropped.
    queue: Sender<J>,
    open: Receiver<J>,
    unfinished: Arc<AtomicUsize>,
    helpers: usize,
}

/// Counts a job as finished even if it panics, so that nobody waits for ever.
struct Finish<'a>(&'a AtomicUsize);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Release);
    }
}

impl<J: Send + 'static> Crew<J> {
    /// `threads` counts the caller's. One that cannot be started is done without.
    pub(super) fn new(threads: usize, work: fn(J)) -> Self {
        let (queue, open) = unbounded();
        let unfinished = Arc::new(AtomicUsize::new(0));
        let start = |_| {
            let (open, unfinished): (Receiver<J>, _) = (open.clone(), unfinished.clone());
            let look = move || {
                let mut looks = (0..LOOKS).inspect(|_| thread::yield_now());
                (open.try_recv().ok())
                    .or_else(|| looks.find_map(|_| open.try_recv().ok()))
                    .or_else(|| open.recv().ok())
            };
            let helper = move || {
                while let Some(job) = look() {
                    let _finish = Finish(&unfinished);
                    work(job);
                }
            };
            thread::Builder::new().spawn(helper).ok()
        };
        Self {
            work,
            helpers: (1..threads).filter_map(start).count(),
            queue,
            open,
            unfinished,
        }
    }

    /// Returns when all `jobs` are done. The caller does those that no helper has taken.
    pub(super) fn run(&self, mut jobs: impl Iterator<Item = J>) {
        if self.helpers == 0 {
            return jobs.for_each(self.work);
        }
        let first = jobs.next();
        for job in jobs {
            self.unfinished.fetch_add(1, Ordering::Relaxed);
            let _ = self.queue.send(job);
        }
        first.into_iter().for_each(self.work);
        for job in self.open.try_iter() {
            let _finish = Finish(&self.unfinished);
            (self.work)(job);
        }
        while self.unfinished.load(Ordering::Acquire) > 0 {
            thread::yield_now();
        }
    }
}
