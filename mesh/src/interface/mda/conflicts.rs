//! Giving up reservations that overlap, or that take too much of the time.
//!
//! Stations that set up at the same moment, or come into range later, can cause either. If all who
//! notice yielded at once too much would be freed, so the one with the better claim waits longer.
//!
//! Of two that overlap, the party whose address is higher than its rival's yields at once, and the
//! other after 4 to 12 DTIM intervals. When a limit is exceeded, each station nearby gives up its
//! newest reservation: within half a DTIM interval if that is new, else after 2 to 6.

use std::ops::Range;
use std::time::Duration;

use softmesh_mac::MacAddress;

use super::{GRACE_INTERVALS, Held, Mda};
use crate::ReservationLoss;
use crate::env::Env;
use crate::interface::egress::Egress;

impl Mda {
    pub(super) fn resolve_conflicts(&mut self, env: &mut Env, egress: &mut Egress) {
        let exceeds_limit = self.neighbourhood(env).exceeds_limit();
        let youngest = self.held.iter().map(|it| it.since).max();
        let mut due = Vec::new();
        for index in 0..self.held.len() {
            let held = self.held[index];
            let fault = self.fault(env, &held, exceeds_limit && Some(held.since) == youngest);
            let teardown_at = &mut self.held[index].teardown_at;
            let Some((cause, patience)) = fault else {
                *teardown_at = None;
                continue;
            };
            let spread = patience.end - patience.start;
            let at = *teardown_at
                .get_or_insert_with(|| env.now() + patience.start + env.random_below(spread));
            if at <= env.now() {
                due.push((held.reservation, cause));
            } else {
                self.deadline = self.deadline.min(at);
            }
        }
        for (reservation, cause) in due {
            self.end(env, egress, cause, |it| it.reservation == reservation);
        }
    }

    /// What is wrong with `held`, and how long to wait for another station to mend it. Of two that
    /// overlap the higher address yields. Where there are too many, new ones yield before old ones.
    fn fault(
        &self,
        env: &Env,
        held: &Held,
        is_surplus: bool,
    ) -> Option<(ReservationLoss, Range<Duration>)> {
        let interval = self.grid.interval;
        let is_new = env.now() < held.since + interval * GRACE_INTERVALS;
        let (cause, patience) = match self.rival_of(held) {
            Some(rival) if rival < env.address() => {
                (ReservationLoss::Conflict, Duration::ZERO..Duration::ZERO)
            }
            Some(_) => (ReservationLoss::Conflict, interval * 4..interval * 12),
            None if !is_surplus => return None,
            None if is_new => (ReservationLoss::FractionLimit, Duration::ZERO..interval / 2),
            None => (ReservationLoss::FractionLimit, interval * 2..interval * 6),
        };
        Some((cause, patience))
    }

    /// The neighbour with the lowest address that sends or receives during `held`, its partner apart.
    fn rival_of(&self, held: &Held) -> Option<MacAddress> {
        let mut others = self.heard.iter().filter(|(it, _)| **it != held.partner);
        let rival = others.find(|(_, heard)| {
            let mut theirs = heard.advertisement.tx_rx.iter();
            theirs.any(|&it| self.grid.overlap(held.reservation, it))
        });
        rival.map(|(&address, _)| address)
    }
}
