//! Mesh deterministic access (9.21): the reservations of this station, and their upkeep.
//!
//! `demands` decides which reservations are needed, `sizing` what they look like, and `setup`
//! negotiates them. `advertising` spreads them, `neighbourhood` knows where there is room,
//! `caution` whether that can be trusted, and `conflicts` gives up those that should not be. The
//! MAC keeps to the schedule that results.

mod advertising;
mod caution;
mod conflicts;
mod demands;
mod info;
mod neighbourhood;
mod setup;
mod sizing;
mod streams;

use std::collections::BTreeMap;
use std::ops::Range;

use softmesh_mac::{AccessCategory, Instant, MacAddress};

use demands::Setback;
pub use info::{Demand, DemandInfo, ReservationInfo, ReservationLoss};
use neighbourhood::{Grid, Heard, Neighbourhood};
use setup::Request;
pub(crate) use streams::Streams;

use crate::StationEvent;
use crate::context::Context;
use crate::peering::Peers;
use crate::selection::Router;
use crate::sync::Clocks;
use crate::wire::{Action, MdaAction, MdaAdvertisement, Reservation, Stream};

/// A reservation is new for this many DTIM intervals, in which an advertisement may still lack it.
const GRACE_INTERVALS: u32 = 2;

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

impl Held {
    fn is_for(&self, key: StreamKey) -> bool {
        self.is_owned && self.stream.is_some_and(|it| key_of(&it) == key)
    }
}

/// The MDA entity of a station.
#[derive(Debug)]
pub(crate) struct Mda {
    grid: Grid,
    held: Vec<Held>,
    heard: BTreeMap<MacAddress, Heard>,
    /// When each peer may next be asked for its advertisement, and when any may.
    next_asking: BTreeMap<MacAddress, Instant>,
    asks_after: Instant,
    /// The neighbours' new reservations, and when each was first heard of.
    news: BTreeMap<Reservation, Instant>,
    /// When a reservation was last made here, or first showed in a neighbour's advertisement.
    grown_at: Instant,
    /// What the user wants time for.
    demands: BTreeMap<StreamKey, Stream>,
    /// One setup runs at a time, so that two cannot choose the same time.
    request: Option<Request>,
    setbacks: BTreeMap<StreamKey, Setback>,
    last_id: u8,
    advertised: MdaAdvertisement,
    /// When to send it without waiting for a beacon.
    advertise_at: Instant,
    /// Nothing is due before this.
    pub(crate) wake: Instant,
}

impl Mda {
    pub(crate) fn new(cx: &Context) -> Self {
        Self {
            grid: Grid::new(&cx.config.mac),
            held: Vec::new(),
            heard: BTreeMap::new(),
            next_asking: BTreeMap::new(),
            asks_after: cx.now,
            news: BTreeMap::new(),
            grown_at: cx.now,
            demands: BTreeMap::new(),
            request: None,
            setbacks: BTreeMap::new(),
            last_id: 0,
            advertised: MdaAdvertisement::default(),
            advertise_at: Instant::MAX,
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
            MdaAction::AdvertisementRequest => return self.answer_asking(cx, clocks, from),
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

    pub(crate) fn handle_peer_down(&mut self, cx: &mut Context, peer: MacAddress) {
        self.end(cx, ReservationLoss::Silent, |it| it.partner == peer);
        self.request.take_if(|it| it.partner == peer);
        self.heard.remove(&peer);
        self.next_asking.remove(&peer);
        cx.jammed.remove(&peer);
        self.wake = cx.now;
    }

    /// Brings the reservations into line with the demands, the paths and the neighbours.
    pub(crate) fn handle_timeout(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        router: &mut Router,
        clocks: &Clocks,
    ) {
        self.wake = cx.now + self.grid.interval;
        let grace = self.grid.interval * GRACE_INTERVALS;
        self.news.retain(|_, since| cx.now < *since + grace);
        self.forget_the_silent(cx, peers);
        self.ask_the_unheard(cx, peers, clocks);
        self.resolve_conflicts(cx);
        self.serve_demands(cx, peers, router, clocks);
        self.publish(cx, clocks);
    }

    fn neighbourhood(&self, cx: &Context) -> Neighbourhood<'_> {
        Neighbourhood {
            grid: self.grid,
            limit: cx.config.access_fraction_limit,
            own: self.held.iter().map(|it| it.reservation).collect(),
            heard: &self.heard,
            news: &self.news,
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
            traffic: (held.stream).map(|it| (it.source, it.destination, it.priority.category())),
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
}

fn send(cx: &mut Context, receiver: MacAddress, action: MdaAction) {
    cx.send_action(receiver, &Action::Mda(action));
}
