//! `decode` and `encode` for another language to call. They take the commands' own flags and run
//! the commands' own code, so that the two cannot differ.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::{ArgAction, Args, Command, FromArgMatches};
use softmesh_captures::frames::Frames;
use softmesh_phy::{InstructionSet, Sample};

pub use crate::caller::{Caller, answer_to};
use crate::decode::DecodeArgs;
pub use crate::decode::{Listener, Samples};
use crate::encode::EncodeArgs;
pub use crate::recording::SampleSink;

/// What a flag takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    /// It is a switch.
    Nothing,
    /// One value.
    Value,
    /// A value, and it may be repeated.
    Values,
}

/// The long flags of `decode`, without their dashes.
pub fn decode_flags() -> Vec<(String, Takes)> {
    flags::<DecodeArgs>()
}

/// Those of `encode`.
pub fn encode_flags() -> Vec<(String, Takes)> {
    flags::<EncodeArgs>()
}

/// Runs `decode` on a file for each antenna, or on `samples` under those names, and shows `listener`
/// the frames.
pub fn decode(
    flags: Vec<OsString>,
    files: &[PathBuf],
    samples: Vec<Samples>,
    listener: Listener,
) -> Result<()> {
    crate::decode::run_for(&parse(flags, files)?, samples, Some(listener))
}

/// Runs `encode` on `file`, or on `psdus` under that name. A `sink` takes the place of `--output`.
pub fn encode(
    mut flags: Vec<OsString>,
    file: &Path,
    psdus: Option<Vec<Vec<u8>>>,
    sink: Option<SampleSink>,
) -> Result<()> {
    flags.extend(sink.is_some().then(|| "--output=-".into()));
    let frames = psdus.map(|psdus| Frames::from_psdus(psdus, &file.to_string_lossy()));
    crate::encode::run_for(&parse(flags, &[file.into()])?, frames, sink)
}

/// Applies only the channel models among `encode`'s flags, after the fixed echoes `taps`.
pub fn impair(
    mut flags: Vec<OsString>,
    samples: &[Sample],
    taps: Vec<Sample>,
) -> Result<Vec<Sample>> {
    flags.push("--output=-".into());
    crate::encode::impair(&parse(flags, &["-".into()])?, samples, taps)
}

/// The text of a built-in scenario.
pub fn example(name: &str) -> Result<&'static str> {
    crate::sim::examples::text_of(name)
}

fn command<A: Args>() -> Command {
    A::augment_args(Command::new("softmesh")).no_binary_name(true)
}

fn flags<A: Args>() -> Vec<(String, Takes)> {
    let flag = |arg: &clap::Arg| {
        let takes = match arg.get_action() {
            ArgAction::Set => Takes::Value,
            ArgAction::Append => Takes::Values,
            _ => Takes::Nothing,
        };
        Some((arg.get_long()?.to_owned(), takes))
    };
    command::<A>().get_arguments().filter_map(flag).collect()
}

fn parse<A: Args + FromArgMatches>(mut flags: Vec<OsString>, files: &[PathBuf]) -> Result<A> {
    InstructionSet::from_env()?;
    flags.push("--".into());
    flags.extend(files.iter().map(OsString::from));
    let matches = command::<A>().try_get_matches_from(flags);
    (matches.and_then(|it| A::from_arg_matches(&it))).map_err(|error| {
        // The cause is the first paragraph. The usage follows it.
        let text = error.render().to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next();
        let words: Vec<_> = cause.unwrap_or_default().split_whitespace().collect();
        anyhow!(words.join(" "))
    })
}
