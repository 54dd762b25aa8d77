//! What a client can ask of a node.

use serde::{Deserialize, Serialize};
use softmesh_mac::{AccessCategory, Instant, MacAddress, PowerMode};
use softmesh_mesh::{CommandError, Demand, Station};
use softmesh_phy::Channel;

/// What a client can ask of a node. Each is answered with a [`Report`](super::Report).
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Request {
    /// Changes nothing.
    Report,
    /// Opens a link to a neighbour, also one that was closed.
    Open {
        /// Its MAC address.
        peer: [u8; 6],
    },
    /// Closes the link to a neighbour, and keeps it closed.
    Close {
        /// Its MAC address.
        peer: [u8; 6],
    },
    /// Changes the reservations, the channel or the power mode.
    Time(Change),
    /// Has a key distributor shut a station out of its domain.
    Revoke {
        /// Its MAC address.
        station: [u8; 6],
    },
    /// Lets a revoked station authenticate again.
    Reinstate {
        /// Its MAC address.
        station: [u8; 6],
    },
}

/// A change to when and where a station is on the air.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    /// Keeps time reserved on every hop to a station.
    Reserve {
        /// What the time is for.
        traffic: Stream,
        /// Its rate.
        packets_per_s: f32,
        /// Its longest packet, without the Ethernet header.
        bytes: u16,
    },
    /// Gives reserved time back.
    Release(Stream),
    /// Takes the whole mesh to another channel.
    Channel {
        /// Its number.
        number: u8,
    },
    /// Changes the power mode.
    Power {
        /// The new mode.
        mode: Power,
    },
}

/// A node's own traffic of one access category to one station.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Stream {
    /// The station's MAC address.
    pub destination: [u8; 6],
    /// The access category.
    pub category: Category,
}

/// An access category, in the order of [`AccessCategory::ALL`].
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Category {
    /// Background.
    Bk,
    /// Best effort.
    Be,
    /// Video.
    Vi,
    /// Voice.
    Vo,
}

/// A power mode.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Power {
    /// Always awake.
    Active,
    /// Dozes, and wakes for its peers' beacons.
    Light,
    /// Dozes, and wakes for its own beacons.
    Deep,
}

impl Change {
    pub(super) fn apply(self, station: &mut Station, now: Instant) -> Result<(), CommandError> {
        match self {
            Self::Reserve {
                traffic,
                packets_per_s,
                bytes,
            } => {
                let (destination, category) = traffic.parts();
                station.reserve(
                    now,
                    Demand {
                        destination,
                        category,
                        bytes,
                        packets_per_s,
                    },
                )
            }
            Self::Release(traffic) => {
                let (destination, category) = traffic.parts();
                station.release(now, destination, category)
            }
            Self::Channel { number } => {
                let channel = Channel::new(number.into());
                let channel = channel.map_err(|_| CommandError::ChannelNotAllowed(number))?;
                station.switch_channel(now, channel)
            }
            Self::Power { mode } => {
                let mode = match mode {
                    Power::Active => PowerMode::Active,
                    Power::Light => PowerMode::Light,
                    Power::Deep => PowerMode::Deep,
                };
                station.set_power_mode(now, mode)
            }
        }
    }
}

impl Stream {
    const fn parts(self) -> (MacAddress, AccessCategory) {
        (
            MacAddress(self.destination),
            AccessCategory::ALL[self.category as usize],
        )
    }
}
