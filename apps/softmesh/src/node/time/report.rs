//! What a node tells `ctl` of its reservations, its neighbours' clocks and its channel.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use softmesh_mac::Instant;
use softmesh_mesh::Station;

#[derive(Deserialize, Serialize)]
pub(in crate::node) struct Reservations {
    /// The share of time that the station and its neighbours have reserved, and its limit.
    pub(super) access_fraction: f32,
    pub(super) access_fraction_limit: f32,
    pub(super) held: Vec<Held>,
    pub(super) demands: Vec<Demand>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Held {
    pub(super) owner: String,
    pub(super) responder: String,
    pub(super) id: u8,
    pub(super) offset_us: u64,
    pub(super) duration_us: u64,
    pub(super) period_us: u64,
    pub(super) traffic: Option<Traffic>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Traffic {
    pub(super) source: String,
    pub(super) destination: String,
    pub(super) category: String,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Demand {
    pub(super) destination: String,
    pub(super) category: String,
    pub(super) bytes: u16,
    pub(super) packets_per_s: f32,
    /// On the first hop.
    pub(super) is_reserved: bool,
    pub(super) obstacle: Option<String>,
}

#[derive(Deserialize, Serialize)]
pub(in crate::node) struct Clock {
    pub(super) address: String,
    pub(super) offset_us: i64,
    pub(super) is_synchronising: bool,
    pub(super) beacon_interval_tu: u32,
    pub(super) last_beacon_ms: u64,
}

/// A channel switch that is under way.
#[derive(Deserialize, Serialize)]
pub(in crate::node) struct Switch {
    pub(in crate::node) channel: u8,
    pub(in crate::node) in_ms: u64,
}

impl Reservations {
    /// `None` if the station does not use MDA.
    pub(in crate::node) fn of(station: &Station) -> Option<Self> {
        let micros = |time: Duration| time.as_micros() as u64;
        let held = station.reservations().map(|it| Held {
            owner: it.owner.to_string(),
            responder: it.responder.to_string(),
            id: it.id,
            offset_us: micros(it.offset),
            duration_us: micros(it.duration),
            period_us: micros(it.period),
            traffic: it.traffic.map(|(source, destination, category)| Traffic {
                source: source.to_string(),
                destination: destination.to_string(),
                category: category.to_string(),
            }),
        });
        let demands = station.demands().map(|it| Demand {
            destination: it.demand.destination.to_string(),
            category: it.demand.category.to_string(),
            bytes: it.demand.bytes,
            packets_per_s: (it.demand.packets_per_s * 1e3).round() / 1e3,
            is_reserved: it.is_reserved,
            obstacle: it.obstacle.map(|cause| cause.to_string()),
        });
        station.config().mda.then(|| Self {
            access_fraction: station.access_fraction(),
            access_fraction_limit: f32::from(station.config().access_fraction_limit) / 255.0,
            held: held.collect(),
            demands: demands.collect(),
        })
    }
}

impl Clock {
    pub(in crate::node) fn all(station: &Station, now: Instant) -> Vec<Self> {
        let clocks = station.clocks().map(|it| Self {
            address: it.address.to_string(),
            offset_us: it.offset_us,
            is_synchronising: it.is_synchronising,
            beacon_interval_tu: it.interval.0,
            last_beacon_ms: (now - it.tbtt).as_millis() as u64,
        });
        clocks.collect()
    }
}

impl Switch {
    pub(in crate::node) fn of(station: &Station, now: Instant) -> Option<Self> {
        station.pending_switch().map(|(channel, at)| Self {
            channel: channel.number(),
            in_ms: (at - now).as_millis() as u64,
        })
    }
}
