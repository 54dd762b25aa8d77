//! The exchange that makes or changes a reservation (9.21.6).

use softmesh_mac::{Instant, MacAddress};

use super::{Held, Mda, key_of, send};
use crate::ReservationLoss;
use crate::StationEvent;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::interface::sync::Clocks;
use crate::wire::{MdaAction, ReplyCode, Reservation, Stream};

/// The requests of one setup, counting repeats and alternatives.
const MAX_ATTEMPTS: u8 = 16;
/// IDs from this on are for group addressed reservations.
const INDIVIDUAL_IDS: u8 = 128;

/// A setup that awaits its reply.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) partner: MacAddress,
    pub(super) id: u8,
    reservation: Reservation,
    stream: Stream,
    attempts: u8,
    pub(super) deadline: Instant,
}

impl Mda {
    /// The responder's part. A request with the ID of a reservation that stands changes that.
    pub(super) fn answer(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        from: MacAddress,
        id: u8,
        reservation: Reservation,
        stream: Option<Stream>,
    ) {
        if id >= INDIVIDUAL_IDS || reservation.duration == 0 || reservation.periodicity == 0 {
            env.counters.dropped_malformed += 1;
            return;
        }
        let replaces = self.find(from, false, id);
        let mut view = self.neighbourhood(env);
        view.own.extend(self.request.map(|it| it.reservation));
        let code = match replaces {
            Some(same) if same == reservation => ReplyCode::ACCEPT,
            _ if self.risks_the_limit(env, &view, reservation, replaces) => {
                ReplyCode::FRACTION_LIMIT
            }
            _ => view.judge(from, reservation, replaces),
        };
        let alternative = (code == ReplyCode::CONFLICT)
            .then(|| view.place(reservation, &view.taken(from, replaces)));
        send(
            env,
            egress,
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
                since: env.now(),
                teardown_at: None,
            };
            self.establish(env, held);
        } else {
            tracing::debug!(%from, ?code, "refusing a reservation");
            env.counters.reservations_refused += 1;
        }
    }

    pub(super) fn handle_reply(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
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
            self.backoffs.remove(&key_of(&stream));
            let held = Held {
                partner: from,
                is_owned: true,
                id,
                reservation,
                stream: Some(stream),
                since: env.now(),
                teardown_at: None,
            };
            return self.establish(env, held);
        }
        let is_usable = |other: &Reservation| {
            (other.duration, other.periodicity) == (reservation.duration, reservation.periodicity)
                && self
                    .neighbourhood(env)
                    .judge(from, *other, self.find(from, true, id))
                    == ReplyCode::ACCEPT
        };
        let Some(alternative) = alternative.filter(is_usable) else {
            return self.fail(env, from, &stream, ReservationLoss::of_refusal(code));
        };
        // A new ID keeps a late reply to the first choice from being taken for one to the second.
        if self.find(from, true, id).is_none() {
            request.id = self.new_id();
        }
        self.request = Some(Request {
            reservation: alternative,
            ..request
        });
        self.send_request(env, egress, ReservationLoss::of_refusal(code));
    }

    fn find(&self, partner: MacAddress, is_owned: bool, id: u8) -> Option<Reservation> {
        let found = self
            .held
            .iter()
            .find(|it| (it.partner, it.is_owned, it.id) == (partner, is_owned, id));
        found.map(|it| it.reservation)
    }

    fn establish(&mut self, env: &mut Env, held: Held) {
        if self.find(held.partner, held.is_owned, held.id) != Some(held.reservation) {
            self.grown_at = env.now();
            env.counters.reservations_made += 1;
            env.report(StationEvent::Reserved(self.describe(env.address(), &held)));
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

    pub(super) fn begin_setup(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        clocks: &Clocks,
        partner: MacAddress,
        stream: Stream,
    ) {
        if !self.heard.contains_key(&partner) {
            if peers.uses_mda(partner) {
                send(env, egress, partner, MdaAction::AdvertisementRequest);
            }
            return self.fail(env, partner, &stream, ReservationLoss::Unsupported);
        }
        let current = self.held_for(key_of(&stream));
        let replaces = current.map(|it| it.reservation);
        match self.choose(env, egress.mac(), clocks, partner, &stream, replaces) {
            Ok(wanted) if self.risks_the_limit(env, &self.neighbourhood(env), wanted, replaces) => {
                self.postpone(env, key_of(&stream));
            }
            Ok(reservation) => {
                let id = current.map_or_else(|| self.new_id(), |it| it.id);
                self.request = Some(Request {
                    partner,
                    id,
                    reservation,
                    stream,
                    attempts: 0,
                    deadline: env.now(),
                });
                self.send_request(env, egress, ReservationLoss::Silent);
            }
            Err(cause) => self.fail(env, partner, &stream, cause),
        }
    }

    /// Sends the request in hand, or gives it up for `cause` if it has been sent often enough.
    pub(super) fn send_request(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        cause: ReservationLoss,
    ) {
        if let Some(Request {
            partner, stream, ..
        }) = self.request.take_if(|it| it.attempts == MAX_ATTEMPTS)
        {
            self.fail(env, partner, &stream, cause);
        } else if let Some(request) = &mut self.request {
            tracing::debug!(partner = %request.partner, reservation = ?request.reservation, "MDA setup request");
            request.attempts += 1;
            request.deadline = env.now() + env.timeouts().reservation_reply;
            let Request {
                id,
                reservation,
                stream,
                ..
            } = *request;
            send(
                env,
                egress,
                request.partner,
                MdaAction::SetupRequest {
                    id,
                    reservation,
                    stream: Some(stream),
                },
            );
        }
    }
}
