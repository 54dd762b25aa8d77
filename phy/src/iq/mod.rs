//! IQ recordings: sample types, containers and their metadata.
//!
//! A [`Recording`] reads any of the containers as a stream of samples, in bounded memory. A
//! [`Baseband`] takes one channel out of it, at the rate that the receiver wants.

mod arrays;
mod baseband;
mod binary;
mod error;
mod format;
mod gnuradio;
mod info;
mod input;
mod instruments;
mod names;
mod open;
mod packing;
mod recording;
mod settings;
pub mod sigmf;
#[cfg(test)]
mod tests;
mod text;
mod times;
mod wav;
mod writer;

pub use baseband::{Baseband, Tuning, TuningError};
pub use error::{Error, Problem};
pub use format::{SampleFormat, UnknownFormat};
pub use info::{Capture, Container, Info};
pub use open::ReadOptions;
pub use recording::Recording;
pub use text::as_utf8;
pub use writer::SampleWriter;
