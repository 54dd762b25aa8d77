//! Work on another thread, and how its end reaches Python.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use softmesh::embed::{self, Caller};
use softmesh_phy::iq;

/// How often Python's signal handlers get to run.
const SIGNAL_POLL: Duration = Duration::from_millis(50);
/// How long interrupted work gets to end. It cannot while it waits on a silent pipe.
const GRACE: Duration = Duration::from_secs(2);
/// Further warnings are dropped.
const MAX_WARNINGS: usize = 100;

/// What the waiting thread and the working one share.
#[derive(Default)]
pub(crate) struct Control {
    warnings: Mutex<Vec<String>>,
    is_interrupted: AtomicBool,
    is_in_use: AtomicBool,
    /// What a plug-in has raised.
    failure: Mutex<Option<PyErr>>,
}

/// One call of an object. It ends when this is dropped.
pub(crate) struct Turn<'a>(&'a Control);

impl Caller for Control {
    fn warn(&self, message: String) {
        let mut warnings = lock(&self.warnings);
        if warnings.len() < MAX_WARNINGS {
            warnings.push(message);
        }
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(SeqCst)
    }
}

impl Control {
    pub(crate) fn set_interrupted(&self, is_interrupted: bool) {
        self.is_interrupted.store(is_interrupted, SeqCst);
    }

    pub(crate) fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.warnings))
    }

    /// Ends the work because a plug-in has raised `error`.
    pub(crate) fn fail(&self, error: PyErr) {
        lock(&self.failure).get_or_insert(error);
        self.set_interrupted(true);
    }

    pub(crate) fn has_failed(&self) -> bool {
        lock(&self.failure).is_some()
    }

    /// Raises what a plug-in has raised, each time that it is asked.
    pub(crate) fn check(&self, py: Python<'_>) -> PyResult<()> {
        (lock(&self.failure).as_ref()).map_or(Ok(()), |error| Err(error.clone_ref(py)))
    }

    /// Refuses a call during another, for which it would wait for ever if it came from a plug-in.
    pub(crate) fn take_turn(&self) -> PyResult<Turn<'_>> {
        match self.is_in_use.swap(true, SeqCst) {
            false => Ok(Turn(self)),
            true => Err(PyRuntimeError::new_err(
                "it is at work: a plug-in or a second thread cannot call it meanwhile",
            )),
        }
    }

    /// Waits for an answer without the GIL. A signal such as Ctrl-C interrupts the work.
    pub(crate) fn wait<T: Send>(&self, py: Python<'_>, answers: &Receiver<T>) -> PyResult<T> {
        loop {
            match py.detach(|| answers.recv_timeout(SIGNAL_POLL)) {
                Ok(answer) => return self.check(py).map(|()| answer),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err(
                        "softmesh has failed; please report this as a bug",
                    ));
                }
                Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| {
                    self.set_interrupted(true);
                    let _ = py.detach(|| answers.recv_timeout(GRACE));
                })?,
            }
        }
    }

    /// Starts `work` on a thread whose commands answer to this.
    pub(crate) fn spawn(self: &Arc<Self>, work: impl FnOnce() + Send + 'static) -> PyResult<()> {
        let control = Arc::clone(self);
        let thread = std::thread::Builder::new().name("softmesh".to_owned());
        // As much as a main thread has.
        thread.stack_size(8 << 20).spawn(move || {
            embed::answer_to(control);
            work();
        })?;
        Ok(())
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.is_in_use.store(false, SeqCst);
    }
}

/// Does `work` to its end, and gives its result and its warnings.
pub(crate) fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&Arc<Control>) -> anyhow::Result<T> + Send + 'static,
) -> PyResult<(T, Vec<String>)> {
    let (control, (answer, answers)) = (Arc::new(Control::default()), bounded(1));
    let shared = Arc::clone(&control);
    control.spawn(move || drop(answer.send(work(&shared))))?;
    let result = control.wait(py, &answers)?.map_err(exception)?;
    Ok((result, control.take_warnings()))
}

/// An `OSError` where the system has refused, and else a `ValueError`.
pub(crate) fn exception(error: anyhow::Error) -> PyErr {
    let message = format!("{error:#}");
    let refusal = error.chain().find_map(|cause| match cause.downcast_ref() {
        Some(iq::Error {
            problem: iq::Problem::Io(error),
            ..
        }) => Some(error),
        _ => cause.downcast_ref::<io::Error>(),
    });
    match refusal.map(|it| (it.kind(), it.raw_os_error())) {
        Some((io::ErrorKind::OutOfMemory, _)) => PyMemoryError::new_err(message),
        Some((_, Some(code))) => PyOSError::new_err((code, message)),
        Some((io::ErrorKind::StorageFull | io::ErrorKind::IsADirectory, _)) => {
            PyOSError::new_err(message)
        }
        _ => PyValueError::new_err(message),
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
