//! Messages on standard error.

use std::fmt::Display;
use std::io::{self, Write};

pub(crate) use softmesh_reports::text::escaped;

/// Prints a message of one or more lines. File names and file contents in it cannot steer the
/// terminal, and a closed standard error is no failure.
pub(crate) fn note(message: impl Display) {
    let _ = io::stderr().write_all((escaped(message) + "\n").as_bytes());
}

/// Prints something that the user should know about a run that goes on.
pub(crate) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}
