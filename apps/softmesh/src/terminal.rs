//! Messages on standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use softmesh_reports::text::escaped;

use crate::caller;

static HIDES_NOTES: AtomicBool = AtomicBool::new(false);

/// Prints a message of one or more lines. File names and file contents in it cannot steer the
/// terminal, and a closed standard error is no failure.
pub(crate) fn note(message: impl Display) {
    if !HIDES_NOTES.load(Ordering::Relaxed) && caller::current().is_none() {
        print(message);
    }
}

/// Prints something that the user should know about a run that goes on.
pub(crate) fn warn(message: impl Display) {
    match caller::current() {
        Some(caller) => caller.warn(message.to_string()),
        None => print(format_args!("warning: {message}")),
    }
}

/// Prints why the run has failed.
pub(crate) fn fail(message: impl Display) {
    print(format_args!("error: {message}"));
}

/// Leaves only warnings and errors, for a program that takes any message for a fault.
#[cfg(unix)]
pub(crate) fn hide_notes() {
    HIDES_NOTES.store(true, Ordering::Relaxed);
}

/// Whether a progress bar is welcome.
pub(crate) fn is_watched() -> bool {
    io::stderr().is_terminal() && caller::current().is_none()
}

fn print(message: impl Display) {
    let _ = io::stderr().write_all((escaped(message) + "\n").as_bytes());
}
