//! IQ recordings: sample types, containers and their metadata.

mod format;
pub mod sigmf;
mod writer;

pub use format::{SampleFormat, UnknownFormat};
pub use writer::SampleWriter;
