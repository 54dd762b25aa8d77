//! Mesh deterministic access (9.21): the reservations of this station, and their upkeep.
//!
//! `demands` decides which reservations are needed, `sizing` what they look like, and `setup`
//! negotiates them. `advertising` spreads them, `neighbourhood` knows where there is room,
//! `admission` whether that can be trusted, and `conflicts` gives up those that should not be. The
//! MAC keeps to the schedule that results.

mod admission;
mod advertising;
mod conflicts;
mod demands;
mod neighbourhood;
mod setup;
mod sizing;

use std::collections::BTreeMap;
use std::ops::Range;

use softmesh_mac::{AccessCategory, Instant, Mac, MacAddress};

use demands::SetupBackoff;
use neighbourhood::{Grid, Heard, Neighbourhood};
use setup::Request;

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::interface::sync::Clocks;
use crate::wire::{Action, MdaAction, MdaAdvertisement, Reservation, Stream};
use crate::{ReservationInfo, ReservationLoss, StationEvent};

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
    teardown_at: Option<Instant>,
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
    next_request: BTreeMap<MacAddress, Instant>,
    requests_after: Instant,
    /// The neighbours' new reservations, and when each was first heard of.
    news: BTreeMap<Reservation, Instant>,
    /// When a reservation was last made here, or first showed in a neighbour's advertisement.
    grown_at: Instant,
    /// What the user wants time for.
    demands: BTreeMap<StreamKey, Stream>,
    /// One setup runs at a time, so that two cannot choose the same time.
    request: Option<Request>,
    backoffs: BTreeMap<StreamKey, SetupBackoff>,
    last_id: u8,
    advertised: MdaAdvertisement,
    /// When to send it without waiting for a beacon.
    advertise_at: Instant,
    /// Nothing is due before this.
    deadline: Instant,
}

impl Mda {
    pub(crate) fn new(env: &Env) -> Self {
        Self {
            grid: Grid::new(&env.config().mac),
            held: Vec::new(),
            heard: BTreeMap::new(),
            next_request: BTreeMap::new(),
            requests_after: env.now(),
            news: BTreeMap::new(),
            grown_at: env.now(),
            demands: BTreeMap::new(),
            request: None,
            backoffs: BTreeMap::new(),
            last_id: 0,
            advertised: MdaAdvertisement::default(),
            advertise_at: Instant::MAX,
            deadline: env.now(),
        }
    }

    /// Whether the station neither holds a reservation nor is asking for one.
    pub(crate) fn is_idle(&self) -> bool {
        self.held.is_empty() && self.request.is_none()
    }

    /// Starts over, while idle, with a DTIM interval that has changed.
    pub(crate) fn handle_dtim_interval(&mut self, env: &Env) {
        *self = Self {
            demands: std::mem::take(&mut self.demands),
            ..Self::new(env)
        };
    }

    pub(crate) const fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(crate) fn reservations(&self, own: MacAddress) -> impl Iterator<Item = ReservationInfo> {
        self.held.iter().map(move |held| self.describe(own, held))
    }

    pub(crate) const fn advertisement(&self) -> &MdaAdvertisement {
        &self.advertised
    }

    /// The current or next period in which this station sends or receives.
    pub(crate) fn next_period(&self, env: &Env, mac: &Mac) -> Option<Range<Instant>> {
        let periods = self.held.iter().map(|it| self.grid.periods(it.reservation));
        periods
            .map(|it| it.around(mac.tsf(), env.now()))
            .min_by_key(|it| it.start)
    }

    pub(crate) fn handle_action(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        clocks: &Clocks,
        from: MacAddress,
        action: MdaAction,
    ) {
        match action {
            MdaAction::SetupRequest {
                id,
                reservation,
                stream,
            } => self.answer(env, egress, from, id, reservation, stream),
            MdaAction::SetupReply {
                id,
                code,
                alternative,
            } => self.handle_reply(env, egress, from, id, code, alternative),
            MdaAction::AdvertisementRequest => {
                return self.answer_advertisement_request(env, egress, from);
            }
            MdaAction::Advertisement(advertisement) => {
                return self.handle_advertisement(env, egress, clocks, from, advertisement);
            }
            MdaAction::Teardown { id, owner } => {
                let is_ours = owner == Some(env.address());
                let is_meant = |it: &Held| {
                    it.partner == from
                        && it.is_owned == is_ours
                        && (it.id == id || id == MdaAction::ALL)
                };
                self.end(env, egress, ReservationLoss::Withdrawn, is_meant);
            }
        }
        self.deadline = env.now();
    }

    pub(crate) fn handle_peer_down(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
    ) {
        self.end(env, egress, ReservationLoss::Silent, |it| {
            it.partner == peer
        });
        self.request.take_if(|it| it.partner == peer);
        self.heard.remove(&peer);
        self.next_request.remove(&peer);
        self.deadline = env.now();
    }

    /// Ends the reservations that are stale, in conflict or no longer needed. Returns the streams
    /// that need time on their next hop; [`Self::serve`] each, and then [`Self::publish`].
    pub(crate) fn review(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        arriving: Vec<Stream>,
    ) -> Vec<Stream> {
        self.deadline = env.now() + self.grid.interval;
        let grace = self.grid.interval * GRACE_INTERVALS;
        self.news.retain(|_, since| env.now() < *since + grace);
        self.expire_neighbours(env, egress, peers);
        self.request_advertisements(env, egress, peers);
        self.resolve_conflicts(env, egress);
        self.review_demands(env, egress, arriving)
    }

    fn held_for(&self, key: StreamKey) -> Option<Held> {
        self.held.iter().find(|it| it.is_for(key)).copied()
    }

    fn neighbourhood(&self, env: &Env) -> Neighbourhood<'_> {
        Neighbourhood {
            grid: self.grid,
            limit: env.config().access_fraction_limit,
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
    fn end(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        cause: ReservationLoss,
        is_meant: impl Fn(&Held) -> bool,
    ) {
        for held in self
            .held
            .extract_if(.., |it| is_meant(it))
            .collect::<Vec<_>>()
        {
            if !matches!(cause, ReservationLoss::Withdrawn | ReservationLoss::Silent) {
                let owner = (!held.is_owned).then_some(held.partner);
                send(
                    env,
                    egress,
                    held.partner,
                    MdaAction::Teardown { id: held.id, owner },
                );
            }
            if let Some(stream) = held
                .stream
                .filter(|_| held.is_owned && cause != ReservationLoss::Unneeded)
            {
                self.pause(env, key_of(&stream));
            }
            let reservation = self.describe(env.address(), &held);
            env.report(StationEvent::ReservationEnded { reservation, cause });
            env.counters.reservations_ended += 1;
            self.deadline = env.now();
        }
    }
}

fn send(env: &mut Env, egress: &mut Egress, receiver: MacAddress, action: MdaAction) {
    egress.send_action(env, receiver, &Action::Mda(action));
}
