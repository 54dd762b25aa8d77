//! What is reserved around this station, and where there is still room (9.21.3 to 9.21.5).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, MacConfig, Periods, Timing};

use crate::wire::{MdaAdvertisement, ReplyCode, Reservation};

/// The most reservations that a station is party to, and the most that it tracks.
pub(super) const MAX_OWN: usize = 32;
pub(super) const MAX_TRACKED: usize = 200;

/// The DTIM interval, and the unit in which reservations divide it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    pub(super) interval: Duration,
    pub(super) unit: Duration,
}

impl Grid {
    /// One stretched exchange can outlast 255 units of 32 us, so there the unit grows with the
    /// beacon interval, which has grown with the slot.
    pub(super) fn new(mac: &MacConfig) -> Self {
        let stretch = match mac.timing {
            Timing::Stretched => mac.effective_beacon_interval().0.div_ceil(25),
            _ => 1,
        };
        Self {
            interval: mac.dtim_interval().duration(),
            unit: Duration::from_micros(32) * stretch,
        }
    }

    pub(super) fn periods(&self, reservation: Reservation) -> Periods {
        Periods {
            interval: self.interval,
            count: reservation.periodicity,
            offset: self.unit * reservation.offset,
            duration: self.unit * reservation.duration.into(),
        }
    }

    /// The whole units in `span`.
    pub(super) fn units(&self, span: Duration) -> u32 {
        (span.as_nanos() / self.unit.as_nanos()) as u32
    }

    /// The length of a period that lasts at least `span`, if the field can say that.
    pub(super) fn duration(&self, span: Duration) -> Option<u8> {
        span.as_nanos()
            .div_ceil(self.unit.as_nanos())
            .try_into()
            .ok()
    }

    pub(super) fn overlap(&self, a: Reservation, b: Reservation) -> bool {
        self.periods(a).overlap(&self.periods(b))
    }

    /// The share of time that `reservations` take, in 255ths and rounded up.
    pub(super) fn fraction<'a>(
        &self,
        reservations: impl IntoIterator<Item = &'a Reservation>,
    ) -> u32 {
        let shares = reservations.into_iter().map(|&it| self.periods(it).share());
        (shares.sum::<f64>() * 255.0).ceil() as u32
    }

    /// How much more time `wanted` takes than what it `replaces`, in 255ths and rounded up.
    pub(super) fn growth(&self, wanted: Reservation, replaces: Option<Reservation>) -> i64 {
        let freed = replaces.map_or(0.0, |it| self.periods(it).share());
        ((self.periods(wanted).share() - freed) * 255.0).ceil() as i64
    }

    /// `wanted` at the first offset from its own on that is free of `taken` and `is_allowed`.
    fn place(
        &self,
        wanted: Reservation,
        taken: &[Reservation],
        is_allowed: impl Fn(Reservation) -> bool,
    ) -> Option<Reservation> {
        let offsets = self
            .units(self.interval / wanted.periodicity.max(1).into())
            .max(1);
        let mut candidates = (0..offsets).map(|step| Reservation {
            offset: (wanted.offset + step) % offsets,
            ..wanted
        });
        // What barred one offset most likely bars the next.
        let mut obstacle = None;
        candidates.find(|&candidate| {
            let bars = |other: &Reservation| self.overlap(candidate, *other);
            obstacle = obstacle
                .filter(bars)
                .or_else(|| taken.iter().copied().find(bars));
            obstacle.is_none() && is_allowed(candidate)
        })
    }
}

/// A neighbour's latest advertisement.
#[derive(Debug)]
pub(super) struct Heard {
    pub(super) advertisement: MdaAdvertisement,
    /// When it came.
    pub(super) at: Instant,
}

/// The neighbours' advertisements, beside the reservations that this station is party to.
pub(super) struct Neighbourhood<'a> {
    pub(super) grid: Grid,
    pub(super) limit: u8,
    pub(super) own: Vec<Reservation>,
    pub(super) heard: &'a BTreeMap<MacAddress, Heard>,
    pub(super) news: &'a BTreeMap<Reservation, Instant>,
}

impl Neighbourhood<'_> {
    /// The neighbours' reservations that this station is no party to.
    pub(super) fn interfering(&self) -> BTreeSet<Reservation> {
        let all = self.heard.values().flat_map(|it| &it.advertisement.tx_rx);
        all.filter(|it| !self.own.contains(it)).copied().collect()
    }

    pub(super) fn access_fraction(&self) -> u32 {
        self.grid
            .fraction(self.own.iter().chain(&self.interfering()))
    }

    pub(super) fn accepts(&self) -> bool {
        self.own.len() < MAX_OWN && self.own.len() + self.interfering().len() < MAX_TRACKED
    }

    /// The times that a reservation with `partner` must keep clear of, but for the one it `replaces`.
    pub(super) fn taken(
        &self,
        partner: MacAddress,
        replaces: Option<Reservation>,
    ) -> Vec<Reservation> {
        let mut taken = self.interfering();
        taken.extend(&self.own);
        taken.extend(
            self.heard
                .get(&partner)
                .into_iter()
                .flat_map(|it| &it.advertisement.interfering),
        );
        taken
            .into_iter()
            .filter(|&it| Some(it) != replaces)
            .collect()
    }

    /// `wanted` at the first offset from its own on at which it overlaps none of `taken`.
    pub(super) fn place(&self, wanted: Reservation, taken: &[Reservation]) -> Option<Reservation> {
        self.grid.place(wanted, taken, |it| !self.has_twin(it))
    }

    /// Whether a neighbour lists these very times. Advertisements name no owner, so it would take
    /// the two for one, and count them once.
    fn has_twin(&self, wanted: Reservation) -> bool {
        let mut theirs = self.heard.values();
        theirs.any(|it| it.advertisement.interfering.contains(&wanted))
    }

    /// Whether an access fraction here or at a neighbour exceeds its limit.
    pub(super) fn exceeds_limit(&self) -> bool {
        let mut theirs = self.heard.values().map(|it| &it.advertisement);
        self.access_fraction() > self.limit.into() || theirs.any(|it| it.access_fraction > it.limit)
    }

    /// The most by which any access fraction here or at a neighbour can still grow.
    pub(super) fn headroom(&self) -> i64 {
        let theirs = self.heard.values().map(|heard| self.headroom_at(heard));
        theirs.fold(self.own_headroom(), i64::min)
    }

    pub(super) fn own_headroom(&self) -> i64 {
        i64::from(self.limit) - i64::from(self.access_fraction())
    }

    pub(super) fn headroom_at(&self, heard: &Heard) -> i64 {
        // What is newer than its advertisement may have come to count there.
        let newer = self.news.iter().filter(|(_, since)| **since > heard.at);
        let candidates: BTreeSet<_> = newer.map(|(it, _)| it).chain(&self.own).collect();
        let it = &heard.advertisement;
        let unlisted = (candidates.into_iter())
            .filter(|new| !it.tx_rx.contains(new) && !it.interfering.contains(new));
        let fraction = u32::from(it.access_fraction) + self.grid.fraction(unlisted);
        i64::from(it.limit) - i64::from(fraction)
    }

    /// Whether `wanted` may be set up with `partner`, as far as this station can tell.
    pub(super) fn judge(
        &self,
        partner: MacAddress,
        wanted: Reservation,
        replaces: Option<Reservation>,
    ) -> ReplyCode {
        let growth = self.grid.growth(wanted, replaces);
        if replaces.is_none() && !self.accepts() {
            ReplyCode::TRACK_LIMIT
        } else if growth > self.headroom().max(0) {
            ReplyCode::FRACTION_LIMIT
        } else if (replaces != Some(wanted) && self.has_twin(wanted))
            || self
                .taken(partner, replaces)
                .into_iter()
                .any(|it| self.grid.overlap(wanted, it))
        {
            ReplyCode::CONFLICT
        } else {
            ReplyCode::ACCEPT
        }
    }
}
