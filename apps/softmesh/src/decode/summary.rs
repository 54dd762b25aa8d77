//! The counts that end a run.

use softmesh_captures::diagnose::Given;
use softmesh_captures::plan::{Plan, Spot, channel_at};
use softmesh_captures::scan::Tally;
use softmesh_phy::LossCause;
use softmesh_phy::iq::{Container, Recording};

use crate::terminal;
use crate::units::{counted, extent};

pub(super) fn print(
    tally: &Tally,
    given: &Given,
    recording: &Recording,
    plan: &Plan,
    shows_all: bool,
) {
    let info = recording.info();
    if let Some(start) = tally.truncated {
        terminal::warn(format_args!(
            "{}: it is cut off in the middle of a frame that starts at sample {}",
            info.name,
            plan.recording_sample(start)
        ));
    }
    let samples = recording.known_len().unwrap_or(recording.position());
    let kind = match (info.container, info.format) {
        (Container::Text, _) | (_, None) => "text".to_owned(),
        (_, Some(format)) => format.to_string(),
    };
    let is_assumed = given
        .request
        .sample_rate_hz
        .or(info.sample_rate_hz)
        .is_none();
    terminal::note(format_args!(
        "{}: {kind}, {}{}",
        info.name,
        extent(samples, plan.sample_rate_hz),
        if is_assumed { " (assumed)" } else { "" }
    ));

    let hidden = if shows_all { "" } else { " (--all shows them)" };
    let mut parts = vec![format!("{} decoded", counted(tally.good, "frame"))];
    let troubles = [
        (
            tally.bad_fcs,
            format!("{} with a bad FCS{hidden}", tally.bad_fcs),
        ),
        (
            tally.bad_header,
            format!("{} with an unreadable SIGNAL field", tally.bad_header),
        ),
        (
            tally.preempted,
            format!("{} overridden by another frame", tally.preempted),
        ),
    ];
    parts.extend(
        troubles
            .into_iter()
            .filter(|part| part.0 > 0)
            .map(|part| part.1),
    );
    for (&kind, count) in &tally.undecodable {
        let remedy = match Some(kind) {
            it if it == LossCause::Width40.kind() => {
                "; --bandwidth 40 around both halves decodes them"
            }
            it if it == LossCause::TooManyStreams.kind() => {
                "; two streams take a file for each antenna"
            }
            _ => "",
        };
        parts.push(format!("{count} not decoded ({kind}{remedy})"));
    }
    terminal::note(parts.join("; "));
    print_channels(&tally.good_by_channel, plan);
}

/// Says how the frames are spread over several channels.
pub(crate) fn print_channels(good_by_channel: &[u64], plan: &Plan) {
    let counts = good_by_channel
        .iter()
        .zip(&plan.spots)
        .filter(|it| *it.0 > 0);
    let counts: Vec<_> = counts
        .map(|(count, &spot)| match name(spot) {
            ("--channel", number) => format!("{count} on channel {number}"),
            (_, hz) => format!("{count} at {hz}Hz"),
        })
        .collect();
    if plan.spots.len() > 1 && !counts.is_empty() {
        terminal::note(counts.join(", "));
    }
}

/// Names the channels that hold frames and were not decoded.
pub(super) fn name_others(spots: &[Spot]) {
    let (flags, values): (Vec<_>, Vec<_>) = spots.iter().map(|&spot| name(spot)).unzip();
    match flags.first() {
        None => {}
        Some(&"--channel") => terminal::note(format_args!(
            "other channels hold frames: --channel {} decodes those, and --channel all every one",
            values.join(",")
        )),
        Some(flag) => terminal::note(format_args!(
            "other channels hold frames, at {flag} {}: --channel all decodes every one",
            values.join(" and ")
        )),
    }
}

/// The flag that chooses a channel, and its value.
fn name(spot: Spot) -> (&'static str, String) {
    match spot {
        Spot::Offset(hz) => ("--offset", format!("{}M", hz / 1e6)),
        Spot::Frequency(hz) => match channel_at(hz) {
            Some(channel) => ("--channel", channel.to_string()),
            None => ("--frequency", format!("{}M", hz / 1e6)),
        },
    }
}
