//! One radio of a node during a run.

use std::time::Duration;

use softmesh_mac::{DriverTiming, Instant, MacConfig};
use softmesh_mesh::InterfaceId;
use softmesh_phy::Channel;

use crate::scenario::RadioId;

pub(super) struct RunningRadio {
    pub(super) id: RadioId,
    pub(super) interface: InterfaceId,
    /// The channel that the station last asked for.
    pub(super) channel: Channel,
    /// In true time, not by the node's clock.
    pub(super) timing: DriverTiming,
    /// When the last frame that went on the air ends.
    pub(super) sending_until: Instant,
    pub(super) airtime: Duration,
    /// An event can break it. It then neither hears nor sends, also after a reboot.
    pub(super) works: bool,
    /// Since when it has been on, if it is.
    awake_since: Option<Instant>,
    awake: Duration,
}

impl RunningRadio {
    pub(super) fn new(id: RadioId, channel: Channel, mac: &MacConfig) -> Self {
        Self {
            id,
            interface: InterfaceId::FIRST,
            channel,
            timing: DriverTiming::new(mac),
            sending_until: Instant::ZERO,
            airtime: Duration::ZERO,
            works: true,
            awake_since: None,
            awake: Duration::ZERO,
        }
    }

    pub(super) fn set_dozing(&mut self, now: Instant, dozes: bool) {
        self.awake += now - self.awake_since.unwrap_or(now);
        self.awake_since = (!dozes).then_some(now);
    }

    /// The shares of a run that has ended at `end` for which it was on, and was sending.
    pub(super) fn shares(&self, end: Instant) -> [f64; 2] {
        let whole = (end - Instant::ZERO).max(Duration::from_nanos(1));
        [self.awake, self.airtime - (self.sending_until - end)].map(|it| it.div_duration_f64(whole))
    }
}
