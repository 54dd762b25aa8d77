//! The MAC's departures from the standard.

/// The departures that a [`Mac`](crate::Mac) makes. By default it makes none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MacExtensions {
    /// The default queue discipline is FQ-CoDel, and sources that can wait keep their queues short.
    pub fair_queueing: bool,
    /// RTS/CTS protects the frames of a link that loses more than contention explains.
    pub adaptive_rts: bool,
    /// A data frame that reaches its retry limit keeps its place, and gets further rounds of attempts.
    pub extra_retries: bool,
    /// Under no-ack timing, a station leaves a share of the time to the others.
    pub pacing: bool,
    /// The contention window for the retries of management frames grows beyond that of voice.
    pub wide_management_window: bool,
}
