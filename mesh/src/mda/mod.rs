//! Mesh deterministic access (9.21): the reservations of this station, and their upkeep.
//!
//! `setup` makes reservations, `neighbourhood` knows where there is room for them, and the MAC
//! keeps to the schedule that results.

mod info;
mod neighbourhood;
mod setup;
mod streams;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use softmesh_mac::{AccessCategory, Instant, MacAddress, Usage};

pub use info::{Demand, ReservationInfo, ReservationLoss};
use neighbourhood::{Grid, Heard, MAX_OWN, MAX_TRACKED, Neighbourhood};
use setup::{Request, Setback};
pub(crate) use streams::Streams;

use crate::StationEvent;
use crate::context::Context;
use crate::hwmp::Hwmp;
use crate::peering::Peers;
use crate::sync::Clocks;
use crate::wire::{Action, MdaAction, MdaAdvertisement, Reservation, Stream};

/// dot11MDAOPtimeout, in DTIM intervals.
const TIMEOUT_INTERVALS: u32 = 10;
/// An advertisement may lack a new reservation for this many DTIM intervals.
const GRACE_INTERVALS: u32 = 2;
/// The most neighbours whose advertisements are kept.
const MAX_HEARD: usize = 256;
/// A protected beacon has this much room on either side, for its backoff and its growth.
const BEACON_MARGIN: Duration = Duration::from_micros(96);

/// What tells one stream from another: its source, its destination and its category.
type StreamKey = (MacAddress, MacAddress, AccessCategory);

const fn key_of(stream: &Stream) -> StreamKey {
    (
        stream.source,
        stream.destination,
        stream.priority.category(),
    )
}

/// A reservation that this station is party to.
#[derive(Clone, Copy, Debug)]
struct Held {
    partner: MacAddress,
    is_owned: bool,
    id: u8,
    reservation: Reservation,
    stream: Option<Stream>,
    since: Instant,
    /// When to give it up, if what is wrong with it lasts that long.
    doomed_at: Option<Instant>,
}

/// The MDA entity of a station.
#[derive(Debug)]
pub(crate) struct Mda {
    grid: Grid,
    held: Vec<Held>,
    heard: BTreeMap<MacAddress, Heard>,
    /// What the user wants time for.
    demands: BTreeMap<StreamKey, Stream>,
    /// One setup runs at a time, so that two cannot choose the same time.
    request: Option<Request>,
    setbacks: BTreeMap<StreamKey, Setback>,
    last_id: u8,
    advertised: MdaAdvertisement,
    /// Nothing is due before this.
    pub(crate) wake: Instant,
}

impl Mda {
    pub(crate) fn new(cx: &Context) -> Self {
        Self {
            grid: Grid::new(&cx.config.mac),
            held: Vec::new(),
            heard: BTreeMap::new(),
            demands: BTreeMap::new(),
            request: None,
            setbacks: BTreeMap::new(),
            last_id: 0,
            advertised: MdaAdvertisement::default(),
            wake: cx.now,
        }
    }

    pub(crate) fn reservations(&self, own: MacAddress) -> impl Iterator<Item = ReservationInfo> {
        self.held.iter().map(move |held| self.describe(own, held))
    }

    pub(crate) const fn advertisement(&self) -> &MdaAdvertisement {
        &self.advertised
    }

    /// The current or next period in which this station sends or receives.
    pub(crate) fn next_period(&self, cx: &Context) -> Option<Range<Instant>> {
        let periods = self.held.iter().map(|it| self.grid.periods(it.reservation));
        periods
            .map(|it| it.around(cx.mac.tsf(), cx.now))
            .min_by_key(|it| it.start)
    }

    pub(crate) fn handle_action(
        &mut self,
        cx: &mut Context,
        clocks: &Clocks,
        from: MacAddress,
        action: MdaAction,
    ) {
        match action {
            MdaAction::SetupRequest {
                id,
                reservation,
                stream,
            } => self.answer(cx, from, id, reservation, stream),
            MdaAction::SetupReply {
                id,
                code,
                alternative,
            } => self.handle_reply(cx, from, id, code, alternative),
            MdaAction::AdvertisementRequest => {
                return send(cx, from, MdaAction::Advertisement(self.advertised.clone()));
            }
            MdaAction::Advertisement(advertisement) => {
                return self.handle_advertisement(cx, clocks, from, advertisement);
            }
            MdaAction::Teardown { id, owner } => {
                let is_ours = owner == Some(cx.config.address);
                let is_meant = |it: &Held| {
                    it.partner == from
                        && it.is_owned == is_ours
                        && (it.id == id || id == MdaAction::ALL)
                };
                self.end(cx, ReservationLoss::Withdrawn, is_meant);
            }
        }
        self.wake = cx.now;
    }

    pub(crate) fn handle_advertisement(
        &mut self,
        cx: &mut Context,
        clocks: &Clocks,
        from: MacAddress,
        mut advertisement: MdaAdvertisement,
    ) {
        if !clocks.get(from).is_some_and(|it| {
            it.info.is_synchronising && it.dtim_interval.duration() == self.grid.interval
        }) {
            return;
        }
        if self.heard.len() == MAX_HEARD && !self.heard.contains_key(&from) {
            cx.counters.dropped_table_full += 1;
            return;
        }
        advertisement.tx_rx.truncate(MAX_TRACKED);
        advertisement.broadcast.truncate(MAX_OWN);
        advertisement.interfering.truncate(MAX_TRACKED);
        let settled = cx.now - self.grid.interval * GRACE_INTERVALS;
        let changing = self.request.filter(|it| it.partner == from).map(|it| it.id);
        self.end(cx, ReservationLoss::Withdrawn, |it| {
            it.partner == from
                && it.since < settled
                && !advertisement.tx_rx.contains(&it.reservation)
                && !(it.is_owned && changing == Some(it.id))
        });
        if self
            .heard
            .get(&from)
            .is_none_or(|known| known.advertisement != advertisement)
        {
            self.wake = cx.now;
        }
        self.heard.insert(
            from,
            Heard {
                advertisement,
                at: cx.now,
            },
        );
    }

    pub(crate) fn handle_peer_down(&mut self, cx: &mut Context, peer: MacAddress) {
        self.end(cx, ReservationLoss::Silent, |it| it.partner == peer);
        self.request.take_if(|it| it.partner == peer);
        self.heard.remove(&peer);
        self.wake = cx.now;
    }

    /// Brings the reservations into line with the demands, the paths and the neighbours.
    pub(crate) fn handle_timeout(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        hwmp: &mut Hwmp,
        clocks: &Clocks,
    ) {
        self.wake = cx.now + self.grid.interval;
        self.forget_the_silent(cx, peers);
        self.resolve_conflicts(cx);
        self.serve_demands(cx, peers, hwmp, clocks);
        self.publish(cx, clocks);
    }

    fn neighbourhood(&self, cx: &Context) -> Neighbourhood<'_> {
        Neighbourhood {
            grid: self.grid,
            limit: cx.config.access_fraction_limit,
            own: self.held.iter().map(|it| it.reservation).collect(),
            heard: &self.heard,
        }
    }

    fn describe(&self, own: MacAddress, held: &Held) -> ReservationInfo {
        let periods = self.grid.periods(held.reservation);
        let (owner, responder) = if held.is_owned {
            (own, held.partner)
        } else {
            (held.partner, own)
        };
        ReservationInfo {
            owner,
            responder,
            id: held.id,
            offset: periods.offset,
            duration: periods.duration,
            period: periods.interval / periods.count.max(1).into(),
        }
    }

    /// Ends the reservations that `is_meant` picks, and tells partners that do not know (9.21.8).
    fn end(&mut self, cx: &mut Context, cause: ReservationLoss, is_meant: impl Fn(&Held) -> bool) {
        for held in self
            .held
            .extract_if(.., |it| is_meant(it))
            .collect::<Vec<_>>()
        {
            if !matches!(cause, ReservationLoss::Withdrawn | ReservationLoss::Silent) {
                let owner = (!held.is_owned).then_some(held.partner);
                send(cx, held.partner, MdaAction::Teardown { id: held.id, owner });
            }
            if let Some(stream) = held
                .stream
                .filter(|_| held.is_owned && cause != ReservationLoss::Unneeded)
            {
                self.pause(cx, key_of(&stream));
            }
            let reservation = self.describe(cx.config.address, &held);
            cx.report(StationEvent::ReservationEnded { reservation, cause });
            cx.counters.reservations_ended += 1;
            self.wake = cx.now;
        }
    }

    fn forget_the_silent(&mut self, cx: &mut Context, peers: &Peers) {
        let oldest = cx.now - self.grid.interval * TIMEOUT_INTERVALS;
        let is_silent =
            |cx: &Context, address| cx.mac.link(address).is_none_or(|it| it.last_heard < oldest);
        let partners = self.held.iter().map(|it| it.partner);
        let silent: Vec<_> = partners.filter(|&it| is_silent(cx, it)).collect();
        self.end(cx, ReservationLoss::Silent, |it| {
            silent.contains(&it.partner)
        });
        self.heard.retain(|&address, heard| {
            let is_stale = heard.at < oldest;
            if is_stale && peers.contains(address) {
                heard.at = cx.now;
                send(cx, address, MdaAction::AdvertisementRequest);
            }
            !is_silent(cx, address) && (!is_stale || peers.contains(address))
        });
    }

    /// Stations that set up at the same time, or come into range, can reserve the same time or too
    /// much of it. Of two that clash the higher address yields, and the lower only if that fails.
    fn resolve_conflicts(&mut self, cx: &mut Context) {
        let is_crowded = self.neighbourhood(cx).headroom() < 0;
        let youngest = self.held.iter().map(|it| it.since).max();
        let (grid, own) = (self.grid, cx.config.address);
        let mut doomed = Vec::new();
        for held in &mut self.held {
            let clashes = |heard: &Heard| {
                heard
                    .advertisement
                    .tx_rx
                    .iter()
                    .any(|&it| grid.overlap(held.reservation, it))
            };
            let rival = self
                .heard
                .iter()
                .find(|(address, heard)| **address != held.partner && clashes(heard));
            let (cause, patience) = match rival {
                Some((&rival, _)) if rival < own => (ReservationLoss::Conflict, 0),
                Some(_) => (ReservationLoss::Conflict, 4),
                None if is_crowded && Some(held.since) == youngest => {
                    (ReservationLoss::FractionLimit, 1)
                }
                None => {
                    held.doomed_at = None;
                    continue;
                }
            };
            let wait = grid.interval * patience;
            let doomed_at = *held
                .doomed_at
                .get_or_insert_with(|| cx.now + wait + cx.random_below(wait * 2));
            if doomed_at <= cx.now {
                doomed.push((held.reservation, cause));
            } else {
                self.wake = self.wake.min(doomed_at);
            }
        }
        for (reservation, cause) in doomed {
            self.end(cx, cause, |it| it.reservation == reservation);
        }
    }

    /// The time around a beacon at `tbtt` that lasts `airtime`, `count` times in a DTIM interval.
    fn beacon_time(
        &self,
        cx: &Context,
        tbtt: Instant,
        airtime: Duration,
        count: u8,
    ) -> Reservation {
        let start = cx.mac.tsf().mesh_time(tbtt) + self.grid.interval - BEACON_MARGIN;
        let phase = Duration::from_nanos((start.as_nanos() % self.grid.interval.as_nanos()) as u64);
        let span = airtime + BEACON_MARGIN * 2 + self.grid.unit + cx.config.mac.host_latency * 2;
        Reservation {
            duration: self.grid.duration(span).unwrap_or(u8::MAX),
            periodicity: count,
            offset: self.grid.units(phase),
        }
    }

    /// Hands the schedule to the MAC, and tells the neighbours at once if our own times changed.
    fn publish(&mut self, cx: &mut Context, clocks: &Clocks) {
        let view = self.neighbourhood(cx);
        // Time and advertisements come with a partner's beacons, so hidden stations must spare some.
        let partners = clocks
            .iter()
            .filter(|clock| self.held.iter().any(|it| it.partner == clock.info.address));
        let mut advertisement = MdaAdvertisement {
            sequence: self.advertised.sequence,
            accepts: view.accepts(),
            access_fraction: view.access_fraction().min(255) as u8,
            limit: view.limit,
            broadcast: partners
                .map(|it| self.beacon_time(cx, it.dtim_tbtt, it.airtime, 1))
                .collect(),
            interfering: view.interfering().into_iter().take(MAX_TRACKED).collect(),
            tx_rx: view.own,
        };
        let usage = |held: &Held| {
            if held.is_owned {
                Usage::Own(held.partner)
            } else {
                Usage::Quiet
            }
        };
        let mut schedule: Vec<_> = self
            .held
            .iter()
            .map(|it| (it.reservation, usage(it)))
            .collect();
        schedule.extend(
            advertisement
                .interfering
                .iter()
                .map(|&it| (it, Usage::Quiet)),
        );
        for (
            &address,
            Heard {
                advertisement: theirs,
                ..
            },
        ) in &self.heard
        {
            let is_known = |it: &&Reservation| {
                advertisement.interfering.contains(it) || advertisement.tx_rx.contains(it)
            };
            schedule.extend(theirs.broadcast.iter().map(|&it| (it, Usage::Beacons)));
            schedule.extend(
                theirs
                    .interfering
                    .iter()
                    .filter(|it| !is_known(it))
                    .map(|&it| (it, Usage::Avoid(address))),
            );
        }
        let schedule = schedule
            .into_iter()
            .map(|(it, usage)| (self.grid.periods(it), usage));
        cx.mac.set_schedule(cx.now, schedule.collect());
        let owned = self.held.iter().filter(|it| it.is_owned);
        cx.streams.0 = owned
            .filter_map(|it| Some((it.partner, it.stream?)))
            .collect();

        let has_news = advertisement.tx_rx != self.advertised.tx_rx;
        if advertisement != self.advertised {
            advertisement.sequence = advertisement.sequence.wrapping_add(1);
            self.advertised = advertisement;
        }
        if has_news {
            send(
                cx,
                MacAddress::BROADCAST,
                MdaAction::Advertisement(self.advertised.clone()),
            );
        }
    }
}

fn send(cx: &mut Context, receiver: MacAddress, action: MdaAction) {
    cx.send_action(receiver, &Action::Mda(action));
}
