//! How a driver marks a station's lines in the log, in the simulator and on a node alike.

use std::fmt::Display;

use softmesh_mac::Instant;
use tracing::Span;

/// The target of [`station_span`]. A filter must let it through for lines to name their station.
pub const SPAN_TARGET: &str = "softmesh_span";
/// The target of [`log_event`].
pub const EVENT_TARGET: &str = "softmesh_events";

/// The span that a driver enters for each call of a station, with the time on the station's clock
/// in seconds. It has the highest level, so that it is there whenever anything is logged.
pub fn station_span(name: &str, now: Instant) -> Span {
    let micros = || now.as_nanos() / 1000;
    tracing::error_span!(
        target: SPAN_TARGET,
        "station",
        name = %name,
        time = format_args!("{}.{:06}", micros() / 1_000_000, micros() % 1_000_000),
    )
}

/// Logs an event that a station has reported. `text` is called only if the log takes it.
pub fn log_event<T: Display>(text: impl FnOnce() -> T) {
    tracing::info!(target: EVENT_TARGET, "{}", text());
}
