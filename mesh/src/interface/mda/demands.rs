//! Keeping a reservation on the next hop of every stream that needs one.
//!
//! Every 25 TU each station of a stream looks at its path. When that has moved, the old hop is torn
//! down and a new one set up. After a failure it tries again, with pauses that grow to 3.5 s.

use std::collections::BTreeMap;

use softmesh_mac::{AccessCategory, Backoff, Instant, MacAddress, Tu};

use super::neighbourhood::MAX_OWN;
use super::{Mda, StreamKey, key_of};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::peering::Peers;
use crate::interface::sync::Clocks;
use crate::wire::Stream;
use crate::{CommandError, Msdu, StationEvent};
use crate::{Demand, DemandInfo, ReservationLoss};

/// How often the path of a stream is looked at.
const PATH_CHECK: Tu = Tu(25);

/// Why a stream has to wait with its next setup.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SetupBackoff {
    until: Instant,
    count: u32,
    cause: Option<ReservationLoss>,
    is_reported: bool,
}

impl Mda {
    pub(crate) fn reserve(&mut self, env: &Env, demand: Demand) -> Result<(), CommandError> {
        let Demand {
            destination,
            category,
            bytes,
            packets_per_s,
        } = demand;
        let key = (env.address(), destination, category);
        if destination.is_group() || destination == env.address() {
            return Err(CommandError::Demand(
                "its destination must be one other station",
            ));
        } else if usize::from(bytes) > Msdu::MAX_PAYLOAD_LEN {
            return Err(CommandError::Demand(
                "its packets are longer than a frame can carry",
            ));
        } else if !(0.001..=1e6).contains(&packets_per_s) {
            return Err(CommandError::Demand(
                "its rate must be from 0.001 to a million packets a second",
            ));
        } else if self.demands.len() == MAX_OWN && !self.demands.contains_key(&key) {
            return Err(CommandError::Demand(
                "this station has as many demands as it may",
            ));
        }
        let (source, priority, interval_us) = (
            key.0,
            category.priority(),
            (1e6 / packets_per_s).round() as u32,
        );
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
        self.backoffs.remove(&key);
        self.deadline = env.now();
        Ok(())
    }

    pub(crate) fn release(
        &mut self,
        env: &Env,
        destination: MacAddress,
        category: AccessCategory,
    ) -> Result<(), CommandError> {
        self.deadline = env.now();
        let demand = self.demands.remove(&(env.address(), destination, category));
        demand
            .map(drop)
            .ok_or(CommandError::NoDemand(destination, category))
    }

    pub(crate) fn demands(&self) -> impl Iterator<Item = DemandInfo> {
        self.demands.iter().map(|(key, stream)| DemandInfo {
            demand: Demand {
                destination: stream.destination,
                category: stream.priority.category(),
                bytes: stream.bytes,
                packets_per_s: 1e6 / stream.interval_us as f32,
            },
            is_reserved: self.held_for(*key).is_some(),
            obstacle: self.backoffs.get(key).and_then(|it| it.cause),
        })
    }

    /// The streams that have time reserved to this interface.
    pub(crate) fn incoming(&self) -> impl Iterator<Item = Stream> {
        (self.held.iter().filter(|it| !it.is_owned)).filter_map(|it| it.stream)
    }

    /// Ends the reservation of a stream whose path leaves on another interface.
    pub(crate) fn leave(&mut self, env: &mut Env, egress: &mut Egress, stream: Stream) {
        self.end(env, egress, ReservationLoss::Unneeded, |it| {
            it.is_for(key_of(&stream))
        });
    }

    /// The streams that start here, or have time reserved to here and go on. Reservations for any
    /// other stream end.
    pub(super) fn review_demands(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        arriving: Vec<Stream>,
    ) -> Vec<Stream> {
        let own = env.address();
        let relayed = (self.incoming().chain(arriving))
            .filter(|it| env.config().forwarding && it.source != own && it.destination != own);
        let mut wanted: BTreeMap<_, _> = relayed.map(|it| (key_of(&it), it)).collect();
        wanted.extend(&self.demands);
        self.end(env, egress, ReservationLoss::Unneeded, |it| {
            it.is_owned
                && it
                    .stream
                    .is_none_or(|it| !wanted.contains_key(&key_of(&it)))
        });
        self.backoffs.retain(|key, _| wanted.contains_key(key));
        if self.request.is_some_and(|it| it.deadline <= env.now()) {
            self.send_request(env, egress, ReservationLoss::Silent);
        }
        if !wanted.is_empty() {
            self.deadline = self.deadline.min(env.now() + PATH_CHECK.duration());
        }
        wanted.into_values().collect()
    }

    /// Sees to it that `stream` has a reservation of the right size to `next_hop`, and no other.
    pub(crate) fn serve(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peers: &Peers,
        clocks: &Clocks,
        stream: Stream,
        next_hop: MacAddress,
    ) {
        let key = key_of(&stream);
        self.end(env, egress, ReservationLoss::Unneeded, |it| {
            it.is_for(key) && it.partner != next_hop
        });
        let current = self.held_for(key);
        let is_paused = self
            .backoffs
            .get(&key)
            .is_some_and(|it| env.now() < it.until);
        if self.request.is_none()
            && !is_paused
            && !current.is_some_and(|it| self.still_fits(env, egress.mac(), &it, &stream))
        {
            self.begin_setup(env, egress, peers, clocks, next_hop, stream);
        }
    }

    /// Makes a stream wait for a random time that doubles with each failure.
    pub(super) fn pause(&mut self, env: &mut Env, key: StreamKey) -> &mut SetupBackoff {
        let backoff = self.backoffs.entry(key).or_default();
        let first = PATH_CHECK.duration() * 2 + env.timeouts().hop * 4;
        let longest = Backoff::doubling(first, 6).delay(backoff.count);
        backoff.until = env.now() + longest / 2 + env.random_below(longest / 2);
        backoff.count = backoff.count.saturating_add(1);
        backoff
    }

    /// Makes a stream wait for fresher advertisements, for a random time since others wait too.
    pub(super) fn postpone(&mut self, env: &mut Env, key: StreamKey) {
        let longest = env.config().mac.effective_beacon_interval().duration() * 4;
        self.backoffs.entry(key).or_default().until = env.now() + env.random_below(longest);
    }

    pub(super) fn fail(
        &mut self,
        env: &mut Env,
        next_hop: MacAddress,
        stream: &Stream,
        cause: ReservationLoss,
    ) {
        // The first failures may be due to an advertisement that is still on its way.
        let backoff = self.pause(env, key_of(stream));
        backoff.cause = Some(cause);
        if backoff.count >= 4 && !std::mem::replace(&mut backoff.is_reported, true) {
            let destination = stream.destination;
            env.report(StationEvent::ReservationFailed {
                destination,
                next_hop,
                cause,
            });
        }
    }
}
