//! The switches of the departures from the drafts.

/// A departure from the drafts, or from 802.11's channel access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Extension {
    /// Peers are chosen and links rated by the beacons that arrive, and by the peers' reports.
    LinkQuality,
    /// A path in use gives way only to a better one, and not to any newer one.
    PathHysteresis,
    /// A data frame that reaches its retry limit gets further rounds of attempts.
    ExtraRetries,
    /// Queues are FQ-CoDel, with equal shares for mesh sources.
    FairQueueing,
    /// A relay whose queue grows asks the peers that offer this to pause.
    BackPressure,
    /// RTS/CTS is switched on by the losses that hidden stations cause.
    AdaptiveRts,
    /// Group addressed data goes to a few peers as acknowledged copies.
    GroupCopies,
    /// Under no-ack timing, a station takes only its share of the time.
    Pacing,
    /// PREQs also go to single peers, which acknowledge them.
    UnicastPreqs,
    /// Where many stations would act at once, PREQs are jittered, handshakes paced, and the backoff
    /// of management frames grows further.
    CrowdControl,
}

/// Which departures a station makes. By default it makes all.
///
/// ```
/// use softmesh_mesh::{Extension, Extensions};
///
/// let mut extensions = Extensions::default();
/// extensions.set(Extension::ExtraRetries, true);
/// extensions.set_default(false);
/// assert!(extensions.has(Extension::ExtraRetries));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extensions {
    is_plain: bool,
    /// A bit for each extension that was switched on by name, and for each that was switched off.
    on: u64,
    off: u64,
}

impl Extensions {
    /// Whether `extension` is on.
    pub const fn has(&self, extension: Extension) -> bool {
        let bit = 1 << extension as u32;
        self.on & bit != 0 || !self.is_plain && self.off & bit == 0
    }

    /// Switches one extension, whatever the default.
    pub const fn set(&mut self, extension: Extension, is_on: bool) {
        let bit = 1 << extension as u32;
        (self.on, self.off) = match is_on {
            true => (self.on | bit, self.off & !bit),
            false => (self.on & !bit, self.off | bit),
        };
    }

    /// Switches all extensions but those that are [`set`](Self::set) by name.
    pub const fn set_default(&mut self, is_on: bool) {
        self.is_plain = !is_on;
    }
}
