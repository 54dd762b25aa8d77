//! Mistakes in a file of settings, with their places.

use std::fmt;

/// Why a file cannot be used. It prints as the file, the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    file: String,
    line: Option<usize>,
    cause: String,
}

impl Error {
    /// The line of the mistake, counted from 1, unless it concerns the whole file.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

/// A mistake whose place is still a byte offset.
#[derive(Debug)]
pub struct Fault {
    offset: Option<usize>,
    pub(crate) cause: String,
}

impl Fault {
    /// A mistake at byte `offset` of the text.
    pub fn at(offset: usize, cause: impl fmt::Display) -> Self {
        Self {
            offset: Some(offset),
            cause: cause.to_string(),
        }
    }

    /// A mistake in the file as a whole.
    pub fn of_file(cause: impl fmt::Display) -> Self {
        Self {
            offset: None,
            cause: cause.to_string(),
        }
    }

    /// Where in the text it is, unless it concerns the whole file.
    pub fn offset(&self) -> Option<usize> {
        self.offset
    }

    /// The same mistake, without its place.
    pub fn unplaced(self) -> Self {
        Self::of_file(self.cause)
    }

    /// The mistake with its line in `text`, which is the content of `file`.
    pub fn locate(self, file: &str, text: &str) -> Error {
        let line_of = |offset| 1 + text.bytes().take(offset).filter(|&b| b == b'\n').count();
        Error {
            file: file.to_owned(),
            line: self.offset.map(line_of),
            cause: self.cause,
        }
    }
}

/// `text` from the file as a message shows it: quoted, escaped and not too long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The candidate that `word` most resembles, and whether it is close enough to be a slip.
pub fn nearest<'a>(
    word: &str,
    candidates: impl Iterator<Item = &'a str>,
) -> Option<(&'a str, bool)> {
    let word: String = word.to_lowercase().chars().take(80).collect();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let by_edits = strsim::normalized_damerau_levenshtein(&word, &candidate);
        // A key without its unit is many edits away from the right one.
        let by_prefix = strsim::jaro_winkler(&word, &candidate) - 0.2;
        by_edits.max(by_prefix)
    };
    candidates
        .map(|candidate| (candidate, likeness(candidate)))
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map(|(candidate, likeness)| (candidate, likeness >= 0.6))
}
