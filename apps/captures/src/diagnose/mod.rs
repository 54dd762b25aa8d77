//! Explains a scan without frames, by decoding an excerpt in the other ways it could be meant.
//!
//! An excerpt is 262,144 samples at each of two places in a file, or the first 2 MiB of a pipe or
//! of a compressed file. A long recording that looks like plain noise is not tried again.

mod guess;
mod interference;
mod look;

use softmesh_phy::iq::{Container, ReadOptions, Recording, SampleFormat};

use self::guess::{Guess, best};
pub use self::interference::Interference;
use self::look::Look;
use crate::plan::{Plan, Request};
use crate::scan::Tally;

/// A longer recording that looks like plain noise is not tried again.
const SHORT_RECORDING: u64 = 1 << 20;

/// What the user has said about a recording.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Given {
    /// How it was opened.
    pub options: ReadOptions,
    /// What was wanted of it.
    pub request: Request,
}

/// Why frames are missing. The texts name the flags of `softmesh decode`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Finding {
    /// Another reading gives more frames.
    #[error("{fault}: with {flags}, an excerpt gives {frames} frame{}", if *.frames == 1 { "" } else { "s" })]
    Misread {
        /// What is wrong with the present reading.
        fault: String,
        /// The flags of the better one.
        flags: String,
        /// How many frames that gave.
        frames: u64,
    },
    /// Signed bytes seem to be read as unsigned ones, or the reverse.
    #[error(
        "the sample type looks wrong: most values are near full scale, as when signed and \
         unsigned bytes are mixed up; --format ci8 or --format cu8 sets it"
    )]
    WrongSign,
    /// No radio gives such values.
    #[error(
        "the sample type looks wrong: many values are NaN, huge or tiny, as when integers are \
         read as floats; --format sets the type"
    )]
    AbsurdValues,
    /// The reader had to guess at the layout.
    #[error("{0}")]
    Guessed(&'static str),
    /// One of I and Q is missing.
    #[error("its I or its Q never changes, so the signal is real; save it again with both")]
    OnlyReal,
    /// Something else is on the air, or in the radio.
    #[error("it holds interference: {0}; any frames in it are too weak to be decoded beside that")]
    Interference(Interference),
    /// There is more than noise, but nothing like a frame.
    #[error("it holds a signal, but no OFDM preamble; check --format, --sample-rate and --offset")]
    NoPreamble,
}

/// Finds out whether a recording that has been scanned makes more sense when it is read differently.
pub fn explain(
    given: &Given,
    recording: &Recording,
    plan: &Plan,
    tally: &Tally,
) -> Option<Finding> {
    let present = Guess::present(given);
    let is_bytes = recording
        .info()
        .format
        .is_some_and(|format| format.bytes_per_sample() == 2);
    // Bytes with the wrong sign are clipped to one bit, and slow frames survive that.
    if tally.good > 0 && !is_bytes {
        return None;
    }
    let spots = if tally.good > 0 { 1 } else { 32 };
    let look = Look::take(recording, &present.options, spots)?;
    let has_wrong_sign = is_bytes && look.near_full_scale > 0.5;
    let samples = recording.known_len().unwrap_or(recording.position());
    let troubles = tally.bad_fcs + tally.bad_header;
    let interference = interference::find(&look.samples, plan.sample_rate_hz);
    let is_plain_noise =
        look.is_noise && interference.is_none() && troubles <= samples / SHORT_RECORDING;
    if (tally.good > 0 && !has_wrong_sign) || (is_plain_noise && samples > SHORT_RECORDING) {
        return None;
    }

    let trouble = (tally.first_trouble.zip(recording.known_len()))
        .map(|(at, len)| plan.recording_sample(at) as f64 / len as f64);
    let places = [0.0, trouble.unwrap_or(look.loudest)];
    // SIGNAL fields that mostly pass their checks vouch for the type, the rate and the offset.
    let reads_headers = tally.bad_fcs + tally.undecoded() > tally.bad_header;
    let guesses = if has_wrong_sign {
        present.other_formats(recording)
    } else if reads_headers && samples > SHORT_RECORDING {
        vec![present.swapped()]
    } else {
        [
            present.other_formats(recording),
            present.other_tunings(recording, plan),
            present.other_starts(recording),
        ]
        .concat()
    };
    let to_beat = present.score(recording, places);
    let together = || {
        let is_open =
            tally.good == 0 && !reads_headers && recording.info().container == Container::Raw;
        best(
            is_open.then(|| present.other_types_and_rates(recording))?,
            recording,
            places,
        )
    };
    let found = best(guesses, recording, places).or_else(together);
    match found.filter(|found| found.1 > to_beat) {
        Some((guess, score)) => Some(Finding::Misread {
            fault: guess.finding,
            flags: guess.flags,
            frames: score.frames,
        }),
        None if recording.info().guess.is_some() => recording.info().guess.map(Finding::Guessed),
        None if look.is_real => Some(Finding::OnlyReal),
        None if has_wrong_sign => Some(Finding::WrongSign),
        None if look.absurd > 0.05 => Some(Finding::AbsurdValues),
        None if interference.is_some() => interference.map(Finding::Interference),
        None if troubles + tally.undecoded() == 0 && !look.is_noise => Some(Finding::NoPreamble),
        None => None,
    }
}

/// The sample type and the rate in which the beginning of `recording` gives frames.
pub fn find_format(given: &Given, recording: &Recording) -> Option<(SampleFormat, Option<f64>)> {
    let (present, places) = (Guess::present(given), [0.0, 0.5]);
    let found = best(present.other_formats(recording), recording, places)
        .or_else(|| best(present.other_types_and_rates(recording), recording, places));
    // The present guess has no type of its own, and is read as cf32.
    found.map(|(guess, _)| {
        (
            guess.options.format.unwrap_or(SampleFormat::CF32),
            guess.request.sample_rate_hz,
        )
    })
}
