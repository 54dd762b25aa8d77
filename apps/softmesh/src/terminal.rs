//! Messages on standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a message of one or more lines. File names and file contents in it cannot steer the
/// terminal, and a closed standard error is no failure.
pub(crate) fn note(message: impl Display) {
    let _ = io::stderr().write_all((escaped(message) + "\n").as_bytes());
}

/// `message` with its control characters spelled out, but for line ends.
pub(crate) fn escaped(message: impl Display) -> String {
    let mut text = String::new();
    for character in message.to_string().chars() {
        if character.is_control() && character != '\n' {
            text.extend(character.escape_default());
        } else {
            text.push(character);
        }
    }
    text
}

/// Prints something that the user should know about a run that goes on.
pub(crate) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}
