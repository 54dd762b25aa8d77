//! Watching a run.

use std::io;
use std::time::Duration;

use softmesh_mac::{Instant, Key};
use softmesh_mesh::Station;
use softmesh_phy::Sample;

use crate::AirFrame;

/// Sees a run as it goes and cannot change it, except that an error ends it. `()` sees nothing.
///
/// Nodes are numbered from 0 in the order of the scenario, and times count from the run's start.
pub trait Observer {
    /// Called for every frame as it goes on the air, in the order of their starts.
    fn transmission(&mut self, _frame: &AirFrame) -> io::Result<()> {
        Ok(())
    }

    /// Called after [`transmission`](Self::transmission) with the sender and the time on its clock.
    fn sender(&mut self, _station: &Station, _clock: Instant) {}

    /// Called after that with the nodes which the frame reaches, and its mean SNR there as a ratio.
    fn hearers(&mut self, _hearers: &mut dyn Iterator<Item = (usize, f32)>) {}

    /// `node`'s receiver has read a frame that began at about `start`. On `iq` its FCS may be bad.
    fn reception(&mut self, _node: usize, _start: Duration, _psdu: &[u8]) {}

    /// A packet of `bytes` has arrived for the first time. Flows are numbered like nodes.
    fn delivery(&mut self, _at: Duration, _flow: usize, _bytes: usize, _latency: Duration) {}

    /// `node` has turned its radio off to save power, or on again.
    fn dozing(&mut self, _at: Duration, _node: usize, _dozes: bool) {}

    /// Whether to pass `node`'s samples to [`antenna`](Self::antenna). Only `iq` has samples.
    fn records_antenna(&self, _node: usize) -> bool {
        false
    }

    /// The next samples that `node` heard. Together they cover the whole run without a gap.
    fn antenna(&mut self, _node: usize, _samples: &[Sample]) -> io::Result<()> {
        Ok(())
    }

    /// Whether to call [`station_event`](Self::station_event).
    fn follows_events(&self) -> bool {
        false
    }

    /// What a station reports, in words, with the names of nodes in place of their addresses.
    fn station_event(&mut self, _at: Duration, _node: usize, _text: &str) -> io::Result<()> {
        Ok(())
    }

    /// A key that `node` holds for encrypted frames. It may come more than once.
    fn key(&mut self, _node: usize, _key: &Key) -> io::Result<()> {
        Ok(())
    }

    /// Called now and then with the time that the run has reached.
    fn progress(&mut self, _at: Duration) {}
}

impl Observer for () {}
