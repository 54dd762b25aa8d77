//! Words and numbers in markup.

use std::fmt::{self, Display, Write};

use crate::text::is_hidden;

/// Displays its content as HTML or XML text, with invisible characters spelled out.
pub(super) struct Text<T>(pub(super) T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|it| match it {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            _ if is_hidden(it) => it.escape_default().fmt(f),
            _ => f.write_char(it),
        })
    }
}

/// `text`, cut in the middle to `limit` characters. Names often differ only at their ends.
pub fn shortened(text: &str, limit: usize) -> String {
    let characters: Vec<_> = text.chars().collect();
    if characters.len() <= limit {
        return text.to_owned();
    }
    let (head, tail) = (limit / 2, characters.len() - (limit - 1) / 2);
    let parts = [&characters[..head], &['…'], &characters[tail..]];
    parts.concat().into_iter().collect()
}

/// A number for a table, or a dash where there is none.
pub fn figure(value: impl Into<Option<f64>>, decimals: usize) -> String {
    let Some(value) = value.into().filter(|value| value.is_finite()) else {
        return "-".to_owned();
    };
    let text = format!("{value:.decimals$}");
    match text.strip_prefix('-') {
        Some(zero) if zero.parse() == Ok(0.0) => zero.to_owned(),
        _ => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_invisible_characters_stay_text() {
        let shown = Text("<b a=\"&\">\u{1b}\u{202e}é").to_string();
        assert_eq!(shown, "&lt;b a=&quot;&amp;&quot;&gt;\\u{1b}\\u{202e}é");
    }

    #[test]
    fn long_names_keep_both_ends() {
        assert_eq!(shortened("rooftop-north-17", 8), "roof…-17");
        assert_eq!(shortened("rooftop", 7), "rooftop");
    }
}
