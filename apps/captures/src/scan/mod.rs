//! Finds the frames in an IQ recording, on one thread or several, with the same result.

mod antennas;
mod neighbours;
mod parallel;
mod scanner;
mod tally;
mod wide;

use softmesh_phy::Sample;
use softmesh_phy::iq::{self, Recording};

use self::antennas::Antennas;
pub use self::neighbours::neighbours;
pub use self::scanner::{Batch, Frame, Keeps, Scanner};
pub use self::tally::Tally;
pub use self::wide::{Samples, scan as scan_samples};
use crate::plan::Plan;

/// How a recording is scanned.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most threads that decode. The default, 1, is the calling thread.
    pub threads: usize,
    /// What is kept of each frame.
    pub keeps: Keeps,
    /// Asked between blocks of a pipe, which may have no end. The scan finishes once it is true.
    pub is_stopped: fn() -> bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            threads: 1,
            keeps: Keeps::default(),
            is_stopped: || false,
        }
    }
}

/// Why a scan has ended early.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The recording cannot be read on.
    #[error(transparent)]
    Recording(#[from] iq::Error),
    /// The plan is not one for this recording.
    #[error(transparent)]
    Tuning(#[from] iq::TuningError),
    /// Two antennas were to be combined on several channels.
    #[error("two antennas are combined on one channel at a time")]
    Antennas,
    /// The system refuses another thread.
    #[error("cannot start a thread; use fewer threads")]
    Spawn(#[source] std::io::Error),
    /// A thread has panicked.
    #[error("a decoding thread failed")]
    Thread,
}

/// Takes what a scan finds, on the calling thread. A closure on a [`Batch`] is one.
pub trait Sink {
    /// Ends the scan.
    type Error: From<Error>;

    /// Takes the next frames.
    fn take(&mut self, batch: &Batch) -> Result<(), Self::Error>;

    /// Sees the channel's samples before the frames that they end, in a scan of one channel on one
    /// thread only.
    fn hear(&mut self, _samples: &[Sample]) {}
}

impl<E: From<Error>, F: FnMut(&Batch) -> Result<(), E>> Sink for F {
    type Error = E;

    fn take(&mut self, batch: &Batch) -> Result<(), E> {
        self(batch)
    }
}

/// Hands `sink` all frames in order of arrival, and gives the recording back once it is read. The
/// frames before an error in the recording are handed over too.
pub fn scan<S: Sink>(
    recording: Recording,
    plan: &Plan,
    options: &Options,
    sink: &mut S,
) -> Result<Recording, S::Error> {
    if plan.spots.len() > 1 {
        return wide::scan(recording, plan, options, sink);
    }
    scan_channel(recording, None, plan, options, sink)
}

/// As [`scan`], for one channel and two antennas whose recordings start together and share their
/// oscillator. It gives the first back.
pub fn scan_pair<S: Sink>(
    [first, second]: [Recording; 2],
    plan: &Plan,
    options: &Options,
    sink: &mut S,
) -> Result<Recording, S::Error> {
    match plan.spots.len() {
        1 => scan_channel(first, Some(second), plan, options, sink),
        _ => Err(Error::Antennas.into()),
    }
}

fn scan_channel<S: Sink>(
    first: Recording,
    second: Option<Recording>,
    plan: &Plan,
    options: &Options,
    sink: &mut S,
) -> Result<Recording, S::Error> {
    let tune = |recording| plan.baseband(recording).map_err(Error::from);
    let antennas = Antennas::new(tune(first)?, second.map(tune).transpose()?);
    // Two pipes are read on one thread.
    let scanned =
        match options.threads > 1 && (antennas.count() == 1 || antennas.known_len().is_some()) {
            true => parallel::scan(antennas, plan, *options, sink),
            false => serial(antennas, plan, options, sink),
        };
    scanned.map(|antennas| antennas.into_first().into_recording())
}

fn serial<S: Sink>(
    mut baseband: Antennas,
    plan: &Plan,
    options: &Options,
    sink: &mut S,
) -> Result<Antennas, S::Error> {
    let mut scanner = Scanner::new(plan, baseband.count(), 0..u64::MAX, options.keeps);
    let mut batch = Batch::default();
    let outcome = loop {
        match baseband.read() {
            Ok(Some(samples)) => {
                sink.hear(samples[0]);
                scanner.push_pair(samples, &mut batch)
            }
            other => break other.map(drop),
        }
        sink.take(&batch)?;
        batch.clear();
        if (options.is_stopped)() {
            break Ok(());
        }
    };
    scanner.finish(&mut batch);
    sink.take(&batch)?;
    outcome.map_err(Error::from)?;
    Ok(baseband)
}
