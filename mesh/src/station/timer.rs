//! The one table of a station's timers.

use softmesh_mac::Instant;

use super::Station;
use crate::InterfaceId;
use crate::interface::InterfaceTimer;
use crate::routing::RoutingTimer;

#[derive(Clone, Copy, Debug)]
enum Timer {
    /// Each interface has its own.
    Interface(InterfaceTimer),
    Routing(RoutingTimer),
}

/// Timers that expire together are handled in this order. The MAC's comes first.
const TIMERS: [Timer; 13] = [
    Timer::Interface(InterfaceTimer::Mac),
    Timer::Interface(InterfaceTimer::Peering),
    Timer::Interface(InterfaceTimer::Security),
    Timer::Routing(RoutingTimer::PathSelection),
    Timer::Routing(RoutingTimer::GateAnnouncement),
    Timer::Routing(RoutingTimer::ProxyUpdate),
    Timer::Interface(InterfaceTimer::LinkReport),
    Timer::Routing(RoutingTimer::GroupForwarding),
    Timer::Interface(InterfaceTimer::ChannelSwitch),
    Timer::Interface(InterfaceTimer::Mda),
    Timer::Interface(InterfaceTimer::Scan),
    Timer::Interface(InterfaceTimer::Deferral),
    Timer::Interface(InterfaceTimer::Sleep),
];

impl Station {
    /// When [`Self::handle_timeout`] is next needed.
    #[inline(always)]
    pub fn poll_timeout(&self) -> Option<Instant> {
        debug_assert!((self.settled_until).is_none_or(|it| it == self.deadline_above_macs()));
        let above = (self.settled_until).unwrap_or_else(|| self.deadline_above_macs());
        let macs = self
            .interfaces
            .iter()
            .filter_map(|it| it.mac().poll_timeout());
        Some(macs.fold(above, Instant::min)).filter(|&it| it != Instant::MAX)
    }

    #[inline(never)]
    pub(super) fn deadline_above_macs(&self) -> Instant {
        // Written out, so that each timer's `match` is decided when this is compiled.
        macro_rules! first_of {
            ($($index:literal)+) => {{
                const _: () = assert!([$($index),+].len() == TIMERS.len());
                Instant::MAX$(.min(self.deadline_above_mac(TIMERS[$index])))+
            }};
        }
        first_of!(0 1 2 3 4 5 6 7 8 9 10 11 12)
    }

    #[inline(always)]
    fn deadline_above_mac(&self, timer: Timer) -> Instant {
        match timer {
            Timer::Interface(InterfaceTimer::Mac) => Instant::MAX,
            Timer::Interface(timer) => {
                let mut first = Instant::MAX;
                for interface in self.interfaces.iter() {
                    first = first.min(interface.deadline(timer));
                }
                first
            }
            Timer::Routing(timer) => self.routing.deadline(timer),
        }
    }

    /// Does what is due by `now`. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.env.set_now(now);
        let is_only_mac = self.settled_until.is_some_and(|it| it > now);
        for &timer in if is_only_mac { &TIMERS[..1] } else { &TIMERS } {
            match timer {
                Timer::Routing(timer) if self.routing.deadline(timer) <= now => {
                    self.with_routing(|routing, below| routing.handle_timeout(below, timer));
                }
                Timer::Routing(_) => {}
                Timer::Interface(timer) => {
                    (self.interfaces.ids()).for_each(|id| self.run_timer(id, timer));
                }
            }
        }
        self.settle();
    }

    fn run_timer(&mut self, id: InterfaceId, timer: InterfaceTimer) {
        // The MAC finds out for itself what is due.
        if !matches!(timer, InterfaceTimer::Mac)
            && self.interfaces[id].deadline(timer) > self.env.now()
        {
            return;
        }
        self.select(id);
        let interface = &mut self.interfaces[id];
        match timer {
            InterfaceTimer::Mda => self.renew_reservations(id),
            _ => interface.handle_timeout(&mut self.env, timer),
        }
    }

    /// Keeps each stream's reservation on the next hop of its path.
    fn renew_reservations(&mut self, id: InterfaceId) {
        let arriving = self.interfaces.streams_beside(id);
        for stream in self.interfaces[id].review_mda(&mut self.env, arriving) {
            let next_hop =
                self.with_routing(|it, below| it.route(below, stream.source, stream.destination));
            if let Some(next_hop) = next_hop {
                self.interfaces[id].serve_stream(&mut self.env, stream, next_hop);
            }
        }
        self.interfaces[id].publish_mda(&mut self.env);
    }
}
