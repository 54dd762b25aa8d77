//! Giving up reservations that overlap, or that take too much of the time.
//!
//! Stations that set up at the same moment, or come into range later, can cause either. All who
//! notice would yield at once, so each waits for as long as its claim is good.

use std::ops::Range;
use std::time::Duration;

use softmesh_mac::MacAddress;

use super::{GRACE_INTERVALS, Held, Mda, ReservationLoss};
use crate::context::Context;

impl Mda {
    pub(super) fn resolve_conflicts(&mut self, cx: &mut Context) {
        let is_crowded = self.neighbourhood(cx).is_crowded();
        let youngest = self.held.iter().map(|it| it.since).max();
        let mut doomed = Vec::new();
        for index in 0..self.held.len() {
            let held = self.held[index];
            let fault = self.fault(cx, &held, is_crowded && Some(held.since) == youngest);
            let doomed_at = &mut self.held[index].doomed_at;
            let Some((cause, patience)) = fault else {
                *doomed_at = None;
                continue;
            };
            let spread = patience.end - patience.start;
            let at =
                *doomed_at.get_or_insert_with(|| cx.now + patience.start + cx.random_below(spread));
            if at <= cx.now {
                doomed.push((held.reservation, cause));
            } else {
                self.wake = self.wake.min(at);
            }
        }
        for (reservation, cause) in doomed {
            self.end(cx, cause, |it| it.reservation == reservation);
        }
    }

    /// What is wrong with `held`, and how long to wait for another station to mend it. Of two that
    /// overlap the higher address yields. Where there are too many, new ones yield before old ones.
    fn fault(
        &self,
        cx: &Context,
        held: &Held,
        is_surplus: bool,
    ) -> Option<(ReservationLoss, Range<Duration>)> {
        let interval = self.grid.interval;
        let is_new = cx.now < held.since + interval * GRACE_INTERVALS;
        let (cause, patience) = match self.rival_of(held) {
            Some(rival) if rival < cx.config.address => {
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
