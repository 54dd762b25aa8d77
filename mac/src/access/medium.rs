//! Physical and virtual carrier sense (9.2.1).

use std::time::Duration;

use crate::Instant;

/// When the medium was last in use, for each reason that it can be.
#[derive(Debug, Default)]
pub(super) struct Medium {
    carrier: bool,
    used_until: Instant,
    nav: Instant,
    /// A reservation by an RTS, which lapses unless a frame follows (9.2.5.4).
    unconfirmed: Option<Unconfirmed>,
    eifs: Eifs,
}

#[derive(Clone, Copy, Debug)]
struct Unconfirmed {
    lapses: Instant,
    until: Instant,
}

/// The room left for the response to a frame that could not be read (9.2.3.4).
#[derive(Clone, Copy, Debug, Default)]
enum Eifs {
    #[default]
    None,
    AfterCarrier(Duration),
    Until(Instant),
}

impl Medium {
    /// Since when, or from when on, the medium is free. `None` while there is a carrier.
    #[inline]
    pub(super) fn free_from(&self) -> Option<Instant> {
        let eifs = match self.eifs {
            Eifs::Until(end) => end,
            Eifs::None | Eifs::AfterCarrier(_) => Instant::ZERO,
        };
        (!self.carrier).then(|| self.used_until.max(self.nav()).max(eifs))
    }

    /// When the NAV runs out.
    #[inline]
    pub(super) fn nav(&self) -> Instant {
        let unconfirmed = self.unconfirmed.map(|rts| rts.lapses.min(rts.until));
        self.nav.max(unconfirmed.unwrap_or_default())
    }

    #[inline]
    pub(super) fn carrier_on(&mut self) {
        self.carrier = true;
    }

    #[inline]
    pub(super) fn carrier_off(&mut self, since: Instant) {
        self.carrier = false;
        self.used(since);
        if let Eifs::AfterCarrier(room) = self.eifs {
            self.eifs = Eifs::Until(since + room);
        }
    }

    #[inline]
    pub(super) fn used(&mut self, until: Instant) {
        self.used_until = self.used_until.max(until);
    }

    #[inline]
    pub(super) fn frame_began(&mut self, start: Instant) {
        if let Some(rts) = self.unconfirmed.take() {
            self.reserve(if start <= rts.lapses {
                rts.until
            } else {
                rts.lapses.min(rts.until)
            });
        }
    }

    #[inline]
    pub(super) fn frame_was_read(&mut self) {
        self.eifs = Eifs::None;
    }

    pub(super) fn frame_was_lost(&mut self, end: Instant, room: Duration) {
        self.eifs = if self.carrier {
            Eifs::AfterCarrier(room)
        } else {
            Eifs::Until(end + room)
        };
    }

    #[inline]
    pub(super) fn reserve(&mut self, until: Instant) {
        self.nav = self.nav.max(until);
    }

    pub(super) fn reserve_unless_lapsed(&mut self, until: Instant, lapses: Instant) {
        self.unconfirmed = Some(Unconfirmed { lapses, until });
    }

    pub(super) fn reset_nav(&mut self, at: Instant) {
        self.nav = self.nav.min(at);
    }
}
