//! Why a recording cannot be read.

use std::fmt::Display;
use std::io;

/// A problem, and the file that has it.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
#[non_exhaustive]
pub struct Error {
    /// The file's name, as the user knows it.
    pub file: String,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What can be wrong with a file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The system cannot read it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It has no bytes.
    #[error("it is empty")]
    Empty,
    /// It is damaged, or of a kind that holds no IQ samples. The text says how and where.
    #[error("{0}")]
    Invalid(String),
}

impl Problem {
    pub(super) fn in_file(self, file: impl Display) -> Error {
        Error {
            file: file.to_string(),
            problem: self,
        }
    }
}

/// Returns a [`Problem::Invalid`] with a formatted text.
macro_rules! invalid {
    ($($text:tt)*) => {
        return Err($crate::iq::Problem::Invalid(format!($($text)*)))
    };
}
pub(super) use invalid;
