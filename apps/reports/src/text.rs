//! Text that is safe to show.

use std::fmt::Display;

/// `message` with its control characters spelled out, but for line ends.
pub fn escaped(message: impl Display) -> String {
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
pub fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// A count with its noun: "1 frame", "2 frames".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
