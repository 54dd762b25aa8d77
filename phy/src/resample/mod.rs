//! Changes of sample rate and of centre frequency.
//!
//! Every output here depends only on the input and on its own position in the stream. Threads that
//! start at different places therefore compute the same bits.

mod dc;
mod mixer;
mod polyphase;

pub use dc::DcRemover;
pub use mixer::Mixer;
pub use polyphase::{RatioError, Resampler};

/// Treats a NaN or an infinity as a lost sample, so that a filter does not spread it.
#[inline(always)]
fn zero_unless_finite(value: f32) -> f32 {
    if value.is_finite() { value } else { 0.0 }
}
