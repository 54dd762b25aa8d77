//! Sizing, placing and negotiating reservations along a stream's path (9.21.6).

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{AccessCategory, Ccmp, Instant, MacAddress, Tu};

use super::neighbourhood::MAX_OWN;
use super::streams::FRAME_OVERHEAD;
use super::{Demand, Held, Mda, ReservationLoss, StreamKey, key_of, send};
use crate::context::Context;
use crate::hwmp::Hwmp;
use crate::peering::Peers;
use crate::sync::Clocks;
use crate::wire::{MdaAction, ReplyCode, Reservation, Stream};
use crate::{CommandError, Msdu, StationEvent};

/// How often the path of a stream is looked at.
const PATH_CHECK: Tu = Tu(25);
/// The requests of one setup, counting repeats and alternatives.
const MAX_ATTEMPTS: u8 = 16;
/// IDs from this on are for group addressed reservations.
const INDIVIDUAL_IDS: u8 = 128;
/// Capacity over the stream's rate, so that a backlog drains.
const SPARE: f64 = 1.05;
/// A period gets room for a retry if that takes no more than this share of all time.
const RETRY_SHARE: f64 = 0.04;
/// Periods come no closer than this, since others' frames have to fit between them.
const SHORTEST_SPACING: Duration = Duration::from_millis(10);
/// The length taken for our own beacon.
const BEACON_LEN: usize = 200;

/// A setup that awaits its reply.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) partner: MacAddress,
    pub(super) id: u8,
    reservation: Reservation,
    stream: Stream,
    attempts: u8,
    deadline: Instant,
}

/// Why a stream has to wait with its next setup.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Setback {
    until: Instant,
    count: u32,
    is_reported: bool,
}

impl Mda {
    pub(crate) fn reserve(&mut self, cx: &Context, demand: Demand) -> Result<(), CommandError> {
        let Demand {
            destination,
            category,
            bytes,
            packets_per_s,
        } = demand;
        let key = (cx.config.address, destination, category);
        if destination.is_group() || destination == cx.config.address {
            return Err(CommandError::Demand(
                "its destination must be one other station",
            ));
        } else if usize::from(bytes) > Msdu::MAX_PAYLOAD_LEN {
            return Err(CommandError::Demand(
                "its packets are longer than a frame can carry",
            ));
        } else if !(packets_per_s > 0.0 && packets_per_s <= 1e6) {
            return Err(CommandError::Demand(
                "its rate must be above 0 and at most a million packets a second",
            ));
        } else if self.demands.len() == MAX_OWN && !self.demands.contains_key(&key) {
            return Err(CommandError::Demand(
                "this station has as many demands as it may",
            ));
        }
        let (source, priority, interval_us) =
            (key.0, category.priority(), (1e6 / packets_per_s) as u32);
        self.demands.insert(
            key,
            Stream {
                source,
                destination,
                priority,
                bytes,
                interval_us,
            },
        );
        self.setbacks.remove(&key);
        self.wake = cx.now;
        Ok(())
    }

    pub(crate) fn release(
        &mut self,
        cx: &Context,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        self.wake = cx.now;
        let demand = self
            .demands
            .remove(&(cx.config.address, destination, category));
        demand
            .map(drop)
            .ok_or(CommandError::NoDemand(destination, category))
    }

    /// Sees to it that each stream that starts here, or has time reserved to here and goes on, has
    /// a reservation of the right size to its next hop, and that there is no other.
    pub(super) fn serve_demands(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        hwmp: &mut Hwmp,
        clocks: &Clocks,
    ) {
        let own = cx.config.address;
        let incoming = self
            .held
            .iter()
            .filter(|it| !it.is_owned && cx.config.forwarding);
        let relayed = incoming
            .filter_map(|it| it.stream)
            .filter(|it| it.source != own && it.destination != own);
        let mut wanted: BTreeMap<_, _> = relayed.map(|it| (key_of(&it), it)).collect();
        wanted.extend(&self.demands);
        self.end(cx, ReservationLoss::Unneeded, |it| {
            it.is_owned
                && it
                    .stream
                    .is_none_or(|it| !wanted.contains_key(&key_of(&it)))
        });
        self.setbacks.retain(|key, _| wanted.contains_key(key));
        if self.request.is_some_and(|it| it.deadline <= cx.now) {
            self.send_request(cx, ReservationLoss::Silent);
        }
        for (key, stream) in wanted {
            self.wake = self.wake.min(cx.now + PATH_CHECK.duration());
            let next_hop = match stream.source == own {
                true => hwmp.route_own(cx, peers, stream.destination),
                false => hwmp.route(cx, peers, stream.destination),
            };
            let Some(next_hop) = next_hop else { continue };
            self.end(cx, ReservationLoss::Unneeded, |it| {
                it.is_for(key) && it.partner != next_hop
            });
            let current = self.held.iter().find(|it| it.is_for(key)).copied();
            let is_paused = self.setbacks.get(&key).is_some_and(|it| cx.now < it.until);
            if self.request.is_none()
                && !is_paused
                && !current.is_some_and(|it| self.still_fits(cx, &it, &stream))
            {
                self.begin_setup(cx, peers, clocks, next_hop, stream, current);
            }
        }
        self.wake = self
            .wake
            .min(self.request.map_or(Instant::MAX, |it| it.deadline));
    }

    /// The responder's part. A request with the ID of a reservation that stands changes that.
    pub(super) fn answer(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        id: u8,
        reservation: Reservation,
        stream: Option<Stream>,
    ) {
        if id >= INDIVIDUAL_IDS || reservation.duration == 0 || reservation.periodicity == 0 {
            cx.counters.dropped_malformed += 1;
            return;
        }
        let replaces = self.find(from, false, id);
        let mut view = self.neighbourhood(cx);
        view.own.extend(self.request.map(|it| it.reservation));
        let code = match replaces {
            Some(same) if same == reservation => ReplyCode::ACCEPT,
            _ => view.judge(from, reservation, replaces),
        };
        let alternative = (code == ReplyCode::CONFLICT)
            .then(|| self.grid.place(reservation, &view.taken(from, replaces)));
        send(
            cx,
            from,
            MdaAction::SetupReply {
                id,
                code,
                alternative: alternative.flatten(),
            },
        );
        if code == ReplyCode::ACCEPT {
            let held = Held {
                partner: from,
                is_owned: false,
                id,
                reservation,
                stream,
                since: cx.now,
                doomed_at: None,
            };
            self.establish(cx, held);
        } else {
            cx.counters.reservations_refused += 1;
        }
    }

    pub(super) fn handle_reply(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        id: u8,
        code: ReplyCode,
        alternative: Option<Reservation>,
    ) {
        let Some(mut request) = self.request.take_if(|it| (it.partner, it.id) == (from, id)) else {
            return;
        };
        let Request {
            reservation,
            stream,
            ..
        } = request;
        if code == ReplyCode::ACCEPT {
            self.setbacks.remove(&key_of(&stream));
            let held = Held {
                partner: from,
                is_owned: true,
                id,
                reservation,
                stream: Some(stream),
                since: cx.now,
                doomed_at: None,
            };
            return self.establish(cx, held);
        }
        let is_usable = |other: &Reservation| {
            (other.duration, other.periodicity) == (reservation.duration, reservation.periodicity)
                && self
                    .neighbourhood(cx)
                    .judge(from, *other, self.find(from, true, id))
                    == ReplyCode::ACCEPT
        };
        let Some(alternative) = alternative.filter(is_usable) else {
            return self.fail(cx, from, &stream, cause_of(code));
        };
        // A new ID keeps a late reply to the first choice from being taken for one to the second.
        if self.find(from, true, id).is_none() {
            request.id = self.new_id();
        }
        self.request = Some(Request {
            reservation: alternative,
            ..request
        });
        self.send_request(cx, cause_of(code));
    }

    /// Makes a stream wait for a random time that doubles with each setback.
    pub(super) fn pause(&mut self, cx: &mut Context, key: StreamKey) -> &mut Setback {
        let setback = self.setbacks.entry(key).or_default();
        let longest =
            (PATH_CHECK.duration() * 2 + cx.timeouts.hop * 4) * (1 << setback.count.min(6));
        setback.until = cx.now + longest / 2 + cx.random_below(longest / 2);
        setback.count = setback.count.saturating_add(1);
        setback
    }

    fn fail(
        &mut self,
        cx: &mut Context,
        next_hop: MacAddress,
        stream: &Stream,
        cause: ReservationLoss,
    ) {
        // The first failures may only come from news that is still on its way.
        let setback = self.pause(cx, key_of(stream));
        if setback.count >= 4 && !std::mem::replace(&mut setback.is_reported, true) {
            let destination = stream.destination;
            cx.report(StationEvent::ReservationFailed {
                destination,
                next_hop,
                cause,
            });
        }
    }

    fn find(&self, partner: MacAddress, is_owned: bool, id: u8) -> Option<Reservation> {
        let found = self
            .held
            .iter()
            .find(|it| (it.partner, it.is_owned, it.id) == (partner, is_owned, id));
        found.map(|it| it.reservation)
    }

    fn establish(&mut self, cx: &mut Context, held: Held) {
        if self.find(held.partner, held.is_owned, held.id) != Some(held.reservation) {
            cx.counters.reservations_made += 1;
            cx.report(StationEvent::Reserved(
                self.describe(cx.config.address, &held),
            ));
        }
        self.held.retain(|it| {
            (it.partner, it.is_owned, it.id) != (held.partner, held.is_owned, held.id)
        });
        self.held.push(held);
    }

    fn new_id(&mut self) -> u8 {
        loop {
            self.last_id = (self.last_id + 1) % INDIVIDUAL_IDS;
            if !self
                .held
                .iter()
                .any(|it| it.is_owned && it.id == self.last_id)
            {
                return self.last_id;
            }
        }
    }

    fn begin_setup(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        clocks: &Clocks,
        partner: MacAddress,
        stream: Stream,
        current: Option<Held>,
    ) {
        if !self.heard.contains_key(&partner) {
            if peers.uses_mda(partner) {
                send(cx, partner, MdaAction::AdvertisementRequest);
            }
            return self.fail(cx, partner, &stream, ReservationLoss::Unsupported);
        }
        match self.choose(
            cx,
            clocks,
            partner,
            &stream,
            current.map(|it| it.reservation),
        ) {
            Ok(reservation) => {
                let id = current.map_or_else(|| self.new_id(), |it| it.id);
                self.request = Some(Request {
                    partner,
                    id,
                    reservation,
                    stream,
                    attempts: 0,
                    deadline: cx.now,
                });
                self.send_request(cx, ReservationLoss::Silent);
            }
            Err(cause) => self.fail(cx, partner, &stream, cause),
        }
    }

    /// Sends the request in hand, or gives it up for `cause` if it has been sent often enough.
    fn send_request(&mut self, cx: &mut Context, cause: ReservationLoss) {
        if let Some(Request {
            partner, stream, ..
        }) = self.request.take_if(|it| it.attempts == MAX_ATTEMPTS)
        {
            self.fail(cx, partner, &stream, cause);
        } else if let Some(request) = &mut self.request {
            request.attempts += 1;
            request.deadline = cx.now + cx.timeouts.reservation_reply;
            let Request {
                id,
                reservation,
                stream,
                ..
            } = *request;
            send(
                cx,
                request.partner,
                MdaAction::SetupRequest {
                    id,
                    reservation,
                    stream: Some(stream),
                },
            );
        }
    }

    /// The frames that `stream` needs room for in a DTIM interval, retries included.
    fn load(&self, cx: &Context, partner: MacAddress, stream: &Stream) -> f64 {
        let errors = cx
            .mac
            .link(partner)
            .map_or(0.0, |it| f64::from(it.error_rate));
        // The spare capacity covers a few errors, and the estimate wavers by as much.
        let attempts = if errors < 0.05 {
            1.0
        } else {
            1.0 / (1.0 - errors.min(0.3))
        };
        self.grid.interval.as_micros() as f64 / f64::from(stream.interval_us.max(1))
            * SPARE
            * attempts
    }

    /// The least and the most useful length of a period, if there are `periodicity` of them.
    fn lengths(
        &self,
        cx: &Context,
        partner: MacAddress,
        stream: &Stream,
        periodicity: u8,
    ) -> [Duration; 2] {
        let frames = (self.load(cx, partner, stream) / f64::from(periodicity))
            .ceil()
            .min(1e4) as u32;
        let psdu_len = usize::from(stream.bytes)
            + FRAME_OVERHEAD
            + Ccmp::OVERHEAD * usize::from(cx.mac.is_secured());
        let [least, with_retry] = [frames, frames + 1].map(|frames| {
            cx.mac
                .period_for(partner, stream.priority.category(), psdu_len, frames)
        });
        let extra = (with_retry.saturating_sub(least) * periodicity.into())
            .div_duration_f64(self.grid.interval);
        [
            least,
            if extra <= RETRY_SHARE {
                with_retry
            } else {
                least
            },
        ]
    }

    /// Whether a reservation still suits its stream and the rate of its link.
    fn still_fits(&self, cx: &Context, held: &Held, stream: &Stream) -> bool {
        let [least, most] = self.lengths(cx, held.partner, stream, held.reservation.periodicity);
        let duration = self.grid.periods(held.reservation).duration;
        let is_young = cx.now < held.since + self.grid.interval * 2;
        held.stream == Some(*stream)
            && (is_young || (least..=most * 2 + self.grid.unit).contains(&duration))
    }

    /// Finds times for `stream`: a period for each packet if that fits, or else more or fewer.
    fn choose(
        &self,
        cx: &mut Context,
        clocks: &Clocks,
        partner: MacAddress,
        stream: &Stream,
        replaces: Option<Reservation>,
    ) -> Result<Reservation, ReservationLoss> {
        // A relay's period follows the one that brings it the packet.
        let upstream = self
            .held
            .iter()
            .find(|it| !it.is_owned && it.stream == Some(*stream));
        let after_upstream =
            upstream.map(|it| it.reservation.offset + u32::from(it.reservation.duration));
        let offset = after_upstream
            .unwrap_or_else(|| cx.rng.random_range(0..self.grid.units(self.grid.interval)));
        let spacing = SHORTEST_SPACING.max(cx.timeouts.hop * 3 / 2);
        let most = self
            .grid
            .interval
            .div_duration_f64(spacing)
            .clamp(1.0, 255.0);
        let natural = self.load(cx, partner, stream).ceil().min(most) as u8;
        let view = self.neighbourhood(cx);
        let taken = view.taken(partner, replaces);
        let beacons = self.beacon_times(cx, clocks, partner);
        let budget = view.headroom().max(0) + i64::from(self.grid.fraction(&replaces));
        let mut cause = ReservationLoss::FractionLimit;
        for periodicity in (natural..=natural.saturating_mul(3).max(12)).chain((1..natural).rev()) {
            let lengths = self
                .lengths(cx, partner, stream, periodicity)
                .into_iter()
                .rev();
            let sized = lengths
                .filter_map(|length| self.grid.duration(length))
                .map(|duration| Reservation {
                    duration,
                    periodicity,
                    offset,
                });
            for wanted in sized.filter(|it| i64::from(self.grid.fraction([it])) <= budget) {
                cause = ReservationLoss::Conflict;
                let mut places = beacons
                    .iter()
                    .filter_map(|spared| self.grid.place(wanted, &[&taken[..], spared].concat()));
                if let Some(placed) = places.next() {
                    return match view.judge(partner, placed, replaces) {
                        ReplyCode::ACCEPT => Ok(placed),
                        code => Err(cause_of(code)),
                    };
                }
            }
        }
        Err(cause)
    }

    /// The beacons that a reservation should spare: all that are heard here; or at least the DTIM
    /// beacons of its two parties; or at worst none.
    fn beacon_times(
        &self,
        cx: &Context,
        clocks: &Clocks,
        partner: MacAddress,
    ) -> [Vec<Reservation>; 3] {
        let (count, airtime) = (cx.config.mac.dtim_period, cx.airtime(BEACON_LEN));
        let own = cx
            .mac
            .next_tbtt()
            .map(|tbtt| self.beacon_time(cx, tbtt, airtime, count));
        let heard = clocks
            .fresh(cx.now)
            .map(|it| self.beacon_time(cx, it.dtim_tbtt, it.airtime, count));
        let own_dtim = cx
            .mac
            .next_dtim_tbtt()
            .map(|tbtt| self.beacon_time(cx, tbtt, airtime, 1));
        let partners_dtim = clocks
            .get(partner)
            .map(|it| self.beacon_time(cx, it.dtim_tbtt, it.airtime, 1));
        [
            heard.chain(own).collect(),
            own_dtim.into_iter().chain(partners_dtim).collect(),
            Vec::new(),
        ]
    }
}

impl Held {
    fn is_for(&self, key: StreamKey) -> bool {
        self.is_owned && self.stream.is_some_and(|it| key_of(&it) == key)
    }
}

const fn cause_of(code: ReplyCode) -> ReservationLoss {
    match code {
        ReplyCode::FRACTION_LIMIT => ReservationLoss::FractionLimit,
        ReplyCode::TRACK_LIMIT => ReservationLoss::TrackLimit,
        _ => ReservationLoss::Conflict,
    }
}
