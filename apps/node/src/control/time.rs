//! What a node reports of its reservations, its neighbours' clocks and its channel.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use softmesh_mac::Instant;
use softmesh_mesh::Station;

/// A station's part in MDA.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Reservations {
    /// The share of time that the station and its neighbours have reserved.
    pub access_fraction: f32,
    /// The most that this share may be.
    pub access_fraction_limit: f32,
    /// The reservations that it owns or responds to.
    pub held: Vec<Held>,
    /// The traffic that it was asked to reserve time for.
    pub demands: Vec<Demand>,
}

/// A reservation between two neighbours.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Held {
    /// The station that sends in it.
    pub owner: String,
    /// The station that receives in it.
    pub responder: String,
    /// The owner's number for it.
    pub id: u8,
    /// Where it starts in its period.
    pub offset_us: u64,
    /// How long it lasts each time.
    pub duration_us: u64,
    /// How often it comes.
    pub period_us: u64,
    /// What it is for, if that is known.
    pub traffic: Option<Traffic>,
}

/// The traffic that a reservation is for.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The station that it comes from.
    pub source: String,
    /// The station that it goes to.
    pub destination: String,
    /// Its access category.
    pub category: String,
}

/// Traffic that a station keeps time reserved for.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Demand {
    /// The station that it goes to.
    pub destination: String,
    /// Its access category.
    pub category: String,
    /// Its longest packet.
    pub bytes: u16,
    /// Its rate.
    pub packets_per_s: f32,
    /// Whether it has its time on the first hop.
    pub is_reserved: bool,
    /// Why it is not reserved as asked.
    pub obstacle: Option<String>,
}

/// A neighbour's clock and beacons.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Clock {
    /// Its MAC address.
    pub address: String,
    /// The offset between its TSF and ours.
    pub offset_us: i64,
    /// Whether it keeps mesh time.
    pub is_synchronising: bool,
    /// Its beacon interval.
    pub beacon_interval_tu: u32,
    /// How long ago its last beacon was due.
    pub last_beacon_ms: u64,
}

/// A channel switch that is under way.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Switch {
    /// The number of the new channel.
    pub channel: u8,
    /// The time that is left.
    pub in_ms: u64,
}

impl Reservations {
    /// `None` if the station does not use MDA.
    pub(super) fn of(station: &Station) -> Option<Self> {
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
    pub(super) fn all(station: &Station, now: Instant) -> Vec<Self> {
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
    pub(super) fn of(station: &Station, now: Instant) -> Option<Self> {
        station.pending_switch().map(|(channel, at)| Self {
            channel: channel.number(),
            in_ms: (at - now).as_millis() as u64,
        })
    }
}
