//! Beacons, the TSF timer and the mesh time, as the layer above sees them.

use std::time::Duration;

use softmesh_phy::{MAX_PSDU_LEN, TxVector};

use super::Mac;
use crate::beacon::{Beaconing, timestamp_delay};
use crate::{ConfigError, Instant, Tsf, Tu};

impl Mac {
    /// Asks for [`BeaconDue`](crate::MacOutput::BeaconDue) at every TBTT from now on.
    pub fn start_beacons(&mut self, now: Instant) {
        self.advance(now);
        self.beaconing.schedule(self.now);
    }

    /// Sends a beacon with these elements ahead of all frames but a retry, in place of one that still
    /// waits. The MAC adds the fixed fields. Elements that fit in no frame count as a missed beacon.
    pub fn send_beacon(&mut self, now: Instant, elements: &[u8]) {
        self.advance(now);
        let fits = Beaconing::psdu_len_with(elements.len()) <= MAX_PSDU_LEN;
        if !fits || self.beaconing.offer(self.now, elements) {
            tracing::debug!(fits, "beacon missed");
            self.counters.beacons_missed += 1;
        }
        self.update_backlog();
    }

    /// Keeps the next beacon, or the one that waits, from contending for `span`.
    pub fn delay_beacon(&mut self, now: Instant, span: Duration) {
        self.advance(now);
        self.beaconing.defer(self.now + self.intervals.lead + span);
        self.release_at = self.release_at.min(self.now + span);
    }

    /// Changes the beacon interval and the DTIM period, unless either is out of range.
    pub fn set_beacon_timing(
        &mut self,
        now: Instant,
        interval: Tu,
        dtim_period: u8,
    ) -> Result<(), ConfigError> {
        self.advance(now);
        let mut config = self.config.clone();
        (config.beacon_interval, config.dtim_period) = (interval, dtim_period);
        config.validate()?;
        self.beaconing.set_intervals(self.now, &config);
        self.config = config;
        self.update_backlog();
        Ok(())
    }

    /// The TSF timer.
    pub fn tsf(&self) -> &Tsf {
        self.beaconing.tsf()
    }

    /// The next TBTT, once beacons have been started.
    pub fn next_tbtt(&self) -> Option<Instant> {
        self.beaconing.next_tbtt()
    }

    /// The next TBTT of a DTIM.
    pub fn next_dtim_tbtt(&self) -> Option<Instant> {
        self.beaconing.next_dtim_tbtt()
    }

    /// The DTIM Count for the beacon of the latest TBTT.
    pub fn dtim_count(&self) -> u8 {
        self.beaconing.dtim_count(self.now)
    }

    /// The moment that the timestamp stands for, in a beacon sent with `vector` that began at `start`.
    pub fn timestamp_instant(start: Instant, vector: TxVector) -> Instant {
        start + timestamp_delay(vector)
    }

    /// Sets the mesh time forward by `step`. TBTTs move by less than a TU.
    pub fn advance_mesh_time(&mut self, now: Instant, step: Duration) {
        self.advance(now);
        self.beaconing.advance(self.now, step);
        // Deferred frames wait for instants that were calculated from the old mesh time.
        if step > Duration::from_micros(10) {
            self.release(Instant::MAX);
        } else if self.is_scheduled() {
            self.aim_at_next_run();
        }
    }

    /// Makes the TBTT that has just come, and all later ones, come `delay` later. The mesh time
    /// stays as it is.
    pub fn postpone_tbtt(&mut self, now: Instant, delay: Tu) {
        self.advance(now);
        self.beaconing.postpone(self.now, delay);
    }
}
