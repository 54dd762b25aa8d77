//! A synchronising station that joins a mesh takes over its DTIM interval (11A.12.3.2).
//!
//! A station gives way to a peer with more peers than itself, or with as many and a lower address.
//! It adopts no DTIM interval above 10,240 TU.

use std::cmp::Reverse;

use softmesh_mac::{Mac, MacAddress, Tu};

use super::Clocks;
use crate::env::Env;

/// No longer interval is adopted, so that a beacon cannot put a sleeper out of reach for long.
const LONGEST: Tu = Tu(10_240);

impl Clocks {
    /// Adopts the beacon interval and the DTIM period of the neighbour `from`, and says whether it did.
    ///
    /// A station counts as joining while no synchronising neighbour shares its interval. It gives
    /// way to one with more peers than itself, or as many and a lower address; `peerings` are ours
    /// and theirs.
    pub(crate) fn adopt_dtim_interval(
        &self,
        env: &mut Env,
        mac: &mut Mac,
        from: MacAddress,
        peerings: [usize; 2],
    ) -> bool {
        let ours = env.config().mac.dtim_interval();
        let mut synchronising = self.fresh(env.now()).filter(|it| it.info.is_synchronising);
        let Some(theirs) = self.get(from).filter(|it| it.info.is_synchronising) else {
            return false;
        };
        let interval = theirs.info.interval;
        let period = (theirs.dtim_interval.0 / interval.0) as u8;
        let adopts = theirs.dtim_interval != ours
            && theirs.dtim_interval <= LONGEST
            && (peerings[1], Reverse(from)) > (peerings[0], Reverse(env.address()))
            && synchronising.all(|it| it.dtim_interval != ours)
            && mac.set_beacon_timing(env.now(), interval, period).is_ok();
        if adopts {
            tracing::info!(%from, interval_tu = interval.0, period, "adopting a neighbour's DTIM interval");
            env.set_beacon_timing(interval, period);
        }
        adopts
    }
}
