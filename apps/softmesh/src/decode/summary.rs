//! The counts that end a run.

use softmesh_captures::scan::Tally;
use softmesh_phy::iq::{Baseband, Container};

use super::DecodeArgs;
use crate::terminal;
use crate::units::{counted, extent};

pub(super) fn print(tally: &Tally, args: &DecodeArgs, baseband: &Baseband) {
    let (recording, tuning) = (baseband.recording(), baseband.tuning());
    let info = recording.info();
    if let Some(start) = tally.truncated {
        terminal::warn(format_args!(
            "{}: it is cut off in the middle of a frame that starts at sample {}",
            info.name,
            tuning.recording_sample(start)
        ));
    }
    let samples = recording.known_len().unwrap_or(recording.position());
    let kind = match (info.container, info.format) {
        (Container::Text, _) | (_, None) => "text".to_owned(),
        (_, Some(format)) => format.to_string(),
    };
    let is_assumed = args.signal.sample_rate.or(info.sample_rate_hz).is_none();
    terminal::note(format_args!(
        "{}: {kind}, {}{}",
        info.name,
        extent(samples, tuning.sample_rate_hz),
        if is_assumed { " (assumed)" } else { "" }
    ));

    let hidden = if args.all { "" } else { " (--all shows them)" };
    let high_throughput = counted(tally.high_throughput, "802.11n frame");
    let mut parts = vec![format!("{} decoded", counted(tally.good, "frame"))];
    let troubles = [
        (
            tally.bad_fcs,
            format!("{} with a bad FCS{hidden}", tally.bad_fcs),
        ),
        (
            tally.high_throughput,
            format!("{high_throughput} not decoded"),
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
    terminal::note(parts.join("; "));
}
