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
        if is_hidden(character) && character != '\n' {
            text.extend(character.escape_default());
        } else {
            text.push(character);
        }
    }
    text
}

/// Whether `character` does not show as itself, but steers the terminal or the order of the text.
pub(crate) fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Prints something that the user should know about a run that goes on.
pub(crate) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}
