//! Admission control close to the access fraction limit.
//!
//! Advertisements lag: a neighbour may not yet have heard of a reservation, or we have missed its
//! advertisement. Setups also come in bursts, when a path moves. Each would fit by itself, and
//! together they would exceed the limit and be torn down again. So the last of the room is only
//! given away while all advertisements are fresh.

use softmesh_mac::{Instant, MacAddress};

use super::Mda;
use super::neighbourhood::Neighbourhood;
use crate::env::Env;
use crate::wire::{MdaAdvertisement, Reservation};

/// The room left for reservations that may be unknown, in 255ths of the time.
const MARGIN: u8 = 32;

impl Mda {
    /// Notes whether `advertisement` lists times that the last one `from` that neighbour did not.
    pub(super) fn note_growth(
        &mut self,
        now: Instant,
        from: MacAddress,
        advertisement: &MdaAdvertisement,
    ) {
        let before = self.heard.get(&from).map(|it| &it.advertisement);
        let is_new = |times| {
            before.is_none_or(|it| !it.tx_rx.contains(times) && !it.interfering.contains(times))
        };
        let mut listed = advertisement.tx_rx.iter().chain(&advertisement.interfering);
        if listed.any(is_new) {
            self.grown_at = now;
        }
    }

    /// Whether `wanted` would bring an access fraction close to its limit while that is in doubt.
    ///
    /// A neighbour's is certain if it was advertised lately, and a round of beacons after the last
    /// new reservation. Ours is after two rounds.
    pub(super) fn risks_the_limit(
        &self,
        env: &Env,
        view: &Neighbourhood<'_>,
        wanted: Reservation,
        replaces: Option<Reservation>,
    ) -> bool {
        let growth = self.grid.growth(wanted, replaces);
        let is_close = |headroom, limit: u8| growth + i64::from(MARGIN.min(limit / 2)) > headroom;
        let round = env.config().mac.effective_beacon_interval().duration();
        let certain_from = (self.grown_at + round).max(env.now() - round * 3 / 2);
        let mut doubtful = self.heard.values().filter(|it| it.at < certain_from);
        let is_ours_doubtful = env.now() < self.grown_at + round * 2;
        growth > 0
            && ((is_ours_doubtful && is_close(view.own_headroom(), view.limit))
                || doubtful.any(|it| is_close(view.headroom_at(it), it.advertisement.limit)))
    }
}
