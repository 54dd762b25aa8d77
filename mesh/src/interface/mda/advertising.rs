//! Hearing and telling what is reserved (9.21.7), and the schedule that follows from it (9.21.9).
//!
//! Every beacon advertises the station's own times, its neighbours' and its access fraction. A
//! broadcast does so at once when its own times change, and when its access fraction grows beyond
//! half the limit.
//!
//! A stream has to be set up amid the very traffic that drowns its frames. A station that has had
//! no advertisement from a peer for two DTIM intervals therefore asks for one. The peer concludes
//! that its broadcasts are lost there, and sends it copies of its path requests. In a crowd this is
//! done less, since the added frames would cause more losses than they mend.

use std::time::Duration;

use softmesh_mac::{Instant, Mac, MacAddress, Periods, Usage};

use super::neighbourhood::{Heard, MAX_OWN, MAX_TRACKED};
use super::{GRACE_INTERVALS, Mda, send};
use crate::ReservationLoss;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::interface::sync::Clocks;
use crate::wire::{MdaAction, MdaAdvertisement, Reservation};

/// dot11MDAOPtimeout, in DTIM intervals.
const TIMEOUT_INTERVALS: u32 = 10;
/// The DTIM intervals between two Advertisement Requests to one peer.
const REQUEST_INTERVALS: u32 = 8;
/// The most neighbours whose advertisements are kept.
const MAX_HEARD: usize = 256;
/// A protected beacon has this much room on either side, for its backoff and its growth.
const BEACON_MARGIN: Duration = Duration::from_micros(96);
/// All who hear the same news pass it on, each in one of this many spans of this length.
const JITTER_SLOTS: u32 = 16;
const ADVERTISEMENT_LEN: usize = 150;

impl Mda {
    pub(crate) fn handle_advertisement(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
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
            env.counters.dropped_table_full += 1;
            return;
        }
        advertisement.tx_rx.truncate(MAX_TRACKED);
        advertisement.broadcast.truncate(MAX_OWN);
        advertisement.interfering.truncate(MAX_TRACKED);
        let settled = env.now() - self.grid.interval * GRACE_INTERVALS;
        let changing = self.request.filter(|it| it.partner == from).map(|it| it.id);
        self.end(env, egress, ReservationLoss::Withdrawn, |it| {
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
            self.deadline = env.now();
            self.note_growth(env.now(), from, &advertisement);
            let known = self.neighbourhood(env).interfering();
            let news = advertisement.tx_rx.iter().filter(|it| !known.contains(it));
            let room = MAX_TRACKED.saturating_sub(self.news.len());
            self.news.extend(news.take(room).map(|&it| (it, env.now())));
        }
        self.heard.insert(
            from,
            Heard {
                advertisement,
                at: env.now(),
            },
        );
    }

    pub(super) fn expire_neighbours(&mut self, env: &mut Env, egress: &mut Egress, peers: &Peers) {
        let oldest = env.now() - self.grid.interval * TIMEOUT_INTERVALS;
        let is_silent =
            |mac: &Mac, address| mac.link(address).is_none_or(|it| it.last_heard < oldest);
        let partners = self.held.iter().map(|it| it.partner);
        let silent: Vec<_> = partners.filter(|&it| is_silent(egress.mac(), it)).collect();
        self.end(env, egress, ReservationLoss::Silent, |it| {
            silent.contains(&it.partner)
        });
        self.heard.retain(|&address, heard| {
            !is_silent(egress.mac(), address) && (heard.at >= oldest || peers.contains(address))
        });
    }

    /// Asks a peer whose beacons do not get through for its advertisement (9.21.6 a). The more
    /// neighbours there are, the more seldom that is done.
    pub(super) fn request_advertisements(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
    ) {
        let patience = self.grid.interval * GRACE_INTERVALS;
        for peer in peers.addresses().filter(|&it| peers.uses_mda(it)) {
            self.next_request
                .entry(peer)
                .or_insert(env.now() + patience);
        }
        let is_unheard = |peer| {
            self.heard
                .get(peer)
                .is_none_or(|it| it.at + patience < env.now())
        };
        let unheard = self
            .next_request
            .iter()
            .filter(|(peer, _)| is_unheard(peer));
        if let Some((next, peer)) = unheard.map(|(&peer, &next)| (next, peer)).min()
            && next.max(self.requests_after) <= env.now()
        {
            self.requests_after = env.now() + self.grid.interval * env.crowd().neighbours() / 2;
            self.next_request
                .insert(peer, env.now() + self.grid.interval * REQUEST_INTERVALS);
            send(env, egress, peer, MdaAction::AdvertisementRequest);
        }
    }

    /// A peer that has to ask is missing our broadcasts, most likely because a hidden station's
    /// traffic collides with them. It then misses our PREQs too, so no path would lead through it
    /// and no reservation would ever protect it. It therefore gets its own copies of them for a
    /// while, except in a crowd, where other paths exist and copies cost too much.
    pub(super) fn answer_advertisement_request(
        &self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
    ) {
        if !env.crowd().is_dense() {
            let until = env.now() + self.grid.interval * REQUEST_INTERVALS * 2;
            egress.copy_floods_to(peer, until);
        }
        send(
            env,
            egress,
            peer,
            MdaAction::Advertisement(self.advertised.clone()),
        );
    }

    /// The time around a beacon at `tbtt` that lasts `airtime`, `count` times in a DTIM interval.
    pub(super) fn beacon_time(
        &self,
        env: &Env,
        mac: &Mac,
        tbtt: Instant,
        airtime: Duration,
        count: u8,
    ) -> Reservation {
        let start = mac.tsf().mesh_time(tbtt) + self.grid.interval - BEACON_MARGIN;
        let phase = Duration::from_nanos((start.as_nanos() % self.grid.interval.as_nanos()) as u64);
        let span = airtime + BEACON_MARGIN * 2 + self.grid.unit + env.config().mac.host_latency * 2;
        Reservation {
            duration: self.grid.duration(span).unwrap_or(u8::MAX),
            periodicity: count,
            offset: self.grid.units(phase),
        }
    }

    /// Brings our advertisement and the MAC's schedule up to date.
    ///
    /// Beacons carry the advertisement. It is also sent at once if our own times changed, and soon
    /// if so much is reserved that neighbours who did not know could exceed the limit.
    pub(crate) fn publish(&mut self, env: &mut Env, egress: &mut Egress, clocks: &Clocks) {
        let mut advertisement = self.compose(env, egress.mac(), clocks);
        egress
            .mac_mut()
            .set_schedule(env.now(), self.schedule(&advertisement));
        let owned = self.held.iter().filter(|it| it.is_owned);
        let streams = owned.filter_map(|it| Some((it.partner, it.stream?)));
        egress.set_streams(streams.collect());

        let alarming = self.advertised.access_fraction.max(advertisement.limit / 2);
        if advertisement.tx_rx != self.advertised.tx_rx {
            self.advertise_at = env.now();
        } else if advertisement.access_fraction > alarming {
            let soon = env.now() + env.jitter(ADVERTISEMENT_LEN, JITTER_SLOTS);
            self.advertise_at = self.advertise_at.min(soon);
        }
        if advertisement != self.advertised {
            advertisement.sequence = advertisement.sequence.wrapping_add(1);
            self.advertised = advertisement;
        }
        if self.advertise_at <= env.now() {
            self.advertise_at = Instant::MAX;
            let action = MdaAction::Advertisement(self.advertised.clone());
            send(env, egress, MacAddress::BROADCAST, action);
        }
        let reply_due = self.request.map_or(Instant::MAX, |it| it.deadline);
        self.deadline = self.deadline.min(self.advertise_at).min(reply_due);
    }

    fn compose(&self, env: &Env, mac: &Mac, clocks: &Clocks) -> MdaAdvertisement {
        let view = self.neighbourhood(env);
        // A partner's beacons bring its clock and advertisement, so hidden stations are asked to
        // keep its DTIM beacons free.
        let partners = clocks
            .iter()
            .filter(|clock| self.held.iter().any(|it| it.partner == clock.info.address));
        MdaAdvertisement {
            sequence: self.advertised.sequence,
            accepts: view.accepts(),
            access_fraction: view.access_fraction().min(255) as u8,
            limit: view.limit,
            broadcast: partners
                .map(|it| self.beacon_time(env, mac, it.dtim_tbtt, it.airtime, 1))
                .collect(),
            interfering: view.interfering().into_iter().take(MAX_TRACKED).collect(),
            tx_rx: view.own,
        }
    }

    fn schedule(&self, ours: &MdaAdvertisement) -> Vec<(Periods, Usage)> {
        let held = self.held.iter().map(|held| match held.is_owned {
            true => (held.reservation, Usage::Own(held.partner)),
            false => (held.reservation, Usage::Quiet),
        });
        let nearby = ours.interfering.iter().map(|&it| (it, Usage::Quiet));
        let is_further =
            |it: &&Reservation| !ours.interfering.contains(it) && !ours.tx_rx.contains(it);
        let asked = self.heard.iter().flat_map(|(&address, heard)| {
            let theirs = &heard.advertisement;
            let beacons = theirs.broadcast.iter().map(|&it| (it, Usage::Beacons));
            let further = theirs.interfering.iter().filter(is_further);
            beacons.chain(further.map(move |&it| (it, Usage::Avoid(address))))
        });
        (held.chain(nearby).chain(asked))
            .map(|(it, usage)| (self.grid.periods(it), usage))
            .collect()
    }
}
