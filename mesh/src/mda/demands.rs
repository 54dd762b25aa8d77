//! Keeping a reservation on the next hop of every stream that needs one.

use std::collections::BTreeMap;

use softmesh_mac::{AccessCategory, Instant, MacAddress, Tu};

use super::neighbourhood::MAX_OWN;
use super::{Demand, DemandInfo, Mda, ReservationLoss, StreamKey, key_of};
use crate::context::Context;
use crate::peering::Peers;
use crate::selection::Router;
use crate::sync::Clocks;
use crate::wire::Stream;
use crate::{CommandError, Msdu, StationEvent};

/// How often the path of a stream is looked at.
const PATH_CHECK: Tu = Tu(25);

/// Why a stream has to wait with its next setup.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Setback {
    until: Instant,
    count: u32,
    cause: Option<ReservationLoss>,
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

    pub(crate) fn demands(&self) -> impl Iterator<Item = DemandInfo> {
        self.demands.iter().map(|(key, stream)| DemandInfo {
            demand: Demand {
                destination: stream.destination,
                category: stream.priority.category(),
                bytes: stream.bytes,
                packets_per_s: 1e6 / stream.interval_us as f32,
            },
            is_reserved: self.held.iter().any(|it| it.is_for(*key)),
            obstacle: self.setbacks.get(key).and_then(|it| it.cause),
        })
    }

    /// Sees to it that each stream that starts here, or has time reserved to here and goes on, has
    /// a reservation of the right size to its next hop, and that there is no other.
    pub(super) fn serve_demands(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        router: &mut Router,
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
                true => router.route_own(cx, peers, stream.destination),
                false => router.route(cx, peers, stream.destination),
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

    /// Makes a stream wait for a random time that doubles with each setback.
    pub(super) fn pause(&mut self, cx: &mut Context, key: StreamKey) -> &mut Setback {
        let setback = self.setbacks.entry(key).or_default();
        let longest =
            (PATH_CHECK.duration() * 2 + cx.timeouts.hop * 4) * (1 << setback.count.min(6));
        setback.until = cx.now + longest / 2 + cx.random_below(longest / 2);
        setback.count = setback.count.saturating_add(1);
        setback
    }

    /// Makes a stream wait for news. The time is random, since others wait for the same.
    pub(super) fn postpone(&mut self, cx: &mut Context, key: StreamKey) {
        let longest = cx.config.mac.effective_beacon_interval().duration() * 4;
        self.setbacks.entry(key).or_default().until = cx.now + cx.random_below(longest);
    }

    pub(super) fn fail(
        &mut self,
        cx: &mut Context,
        next_hop: MacAddress,
        stream: &Stream,
        cause: ReservationLoss,
    ) {
        // The first failures may only come from news that is still on its way.
        let setback = self.pause(cx, key_of(stream));
        setback.cause = Some(cause);
        if setback.count >= 4 && !std::mem::replace(&mut setback.is_reported, true) {
            let destination = stream.destination;
            cx.report(StationEvent::ReservationFailed {
                destination,
                next_hop,
                cause,
            });
        }
    }
}
