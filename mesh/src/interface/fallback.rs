//! Falling back from scheduled to stretched timing beside a station that lacks the schedule.
//!
//! A station that has fallen back lacks it too, as its neighbours see it, so all must follow. Its
//! beacons say for how much longer. Only the station that is the cause renews that time, and each
//! hop shortens it, so the mesh returns to the schedule once that station has gone.

use std::time::Duration;

use softmesh_mac::wire::Elements;
use softmesh_mac::{Instant, MacAddress, MacConfig, Timing, TimingProfile};

use super::Interface;
use crate::StationEvent;
use crate::env::Env;
use crate::wire::FallbackTime;

/// How long a beacon without the schedule counts, in beacon intervals of stretched timing.
const LEASE_BEACONS: u32 = 96;
/// What each hop takes off. It covers the time that a beacon can wait for the medium.
const HOP_BEACONS: u32 = 2;

/// Until when a station that is set to scheduled timing uses stretched timing.
#[derive(Debug)]
pub(super) struct Fallback {
    until: Instant,
    beacon_interval: Duration,
}

impl Fallback {
    pub(super) fn new(config: &MacConfig) -> Option<Self> {
        let mut stretched = config.clone();
        stretched.timing = Timing::Stretched;
        (config.timing == Timing::Scheduled).then(|| Self {
            until: Instant::ZERO,
            beacon_interval: stretched.effective_beacon_interval().duration(),
        })
    }

    pub(super) fn emit(&self, env: &Env, out: &mut Vec<u8>) {
        if env.config().mac.timing != Timing::Scheduled {
            FallbackTime(self.until - env.now()).emit(out);
        }
    }
}

impl Interface {
    /// Takes in the timing in a beacon of our mesh whose sender is believed.
    pub(super) fn follow_timing(
        &mut self,
        env: &mut Env,
        neighbour: MacAddress,
        theirs: Option<TimingProfile>,
        elements: &Elements<'_>,
    ) {
        let lacks_schedule = !theirs.is_some_and(TimingProfile::is_scheduled);
        let Some(fallback) = self.fallback.as_mut().filter(|_| lacks_schedule) else {
            return;
        };
        let [whole, hop] = [LEASE_BEACONS, HOP_BEACONS].map(|it| fallback.beacon_interval * it);
        let left =
            FallbackTime::parse(elements).map_or(whole, |it| it.0.min(whole).saturating_sub(hop));
        fallback.until = fallback.until.max(env.now() + left);
        if left > hop && env.config().mac.timing == Timing::Scheduled {
            self.change_timing(env, Timing::Stretched);
            env.report(StationEvent::ScheduleSuspended { neighbour });
        }
    }

    /// At each TBTT.
    pub(super) fn review_fallback(&mut self, env: &mut Env) {
        if env.config().mac.timing != Timing::Scheduled
            && (self.fallback.as_ref()).is_some_and(|it| it.until <= env.now())
        {
            self.change_timing(env, Timing::Scheduled);
            env.report(StationEvent::ScheduleResumed);
        }
    }

    fn change_timing(&mut self, env: &mut Env, timing: Timing) {
        if self.egress.mac_mut().set_timing(env.now(), timing).is_ok() {
            env.set_timing(timing);
            if let Some(mda) = &mut self.mda {
                mda.handle_dtim_interval(env);
            }
        }
    }
}
