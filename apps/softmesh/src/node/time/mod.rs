//! The commands and tables of `ctl` for reservations, clocks, channels and power modes.

mod report;
pub(super) mod tables;

use serde::{Deserialize, Serialize};
use softmesh_mac::{AccessCategory, Instant, MacAddress, PowerMode};
use softmesh_mesh::{CommandError, Demand, Station};
use softmesh_phy::Channel;

pub(super) use self::report::{Clock, Reservations, Switch};
use crate::units;

/// A change to a running station, as it is typed and as it is sent.
#[derive(Clone, Copy, Debug, clap::Subcommand, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Change {
    /// Keeps time reserved for traffic on every hop to a station; needs mda = true
    Reserve {
        #[command(flatten)]
        traffic: Traffic,
        /// Its rate
        #[arg(long, value_name = "N", value_parser = rate)]
        packets_per_s: f32,
        /// Its longest packet, without the Ethernet header
        #[arg(long, value_name = "N", default_value_t = 1500)]
        bytes: u16,
    },
    /// Gives reserved time back
    Release(Traffic),
    /// Takes the whole mesh to another channel
    Channel {
        /// Its number
        #[arg(value_parser = |text: &str| units::channel(text).map(Channel::number))]
        number: u8,
    },
    /// Changes the power mode
    Power {
        /// The new mode
        mode: Power,
    },
}

#[derive(Clone, Copy, Debug, clap::Args, Deserialize, Serialize)]
pub(super) struct Traffic {
    /// The MAC address of the station that it goes to
    #[arg(value_parser = |text: &str| text.parse::<MacAddress>().map(|it| it.0))]
    destination: [u8; 6],
    /// Its access category
    #[arg(long, default_value = "be")]
    category: Category,
}

/// In the order of [`AccessCategory::ALL`].
#[derive(Clone, Copy, Debug, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Category {
    Bk,
    Be,
    Vi,
    Vo,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Power {
    Active,
    Light,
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

impl Traffic {
    const fn parts(self) -> (MacAddress, AccessCategory) {
        (
            MacAddress(self.destination),
            AccessCategory::ALL[self.category as usize],
        )
    }
}

fn rate(text: &str) -> Result<f32, &'static str> {
    let rate = text
        .parse()
        .ok()
        .filter(|it: &f32| it.is_finite() && *it > 0.0);
    rate.ok_or("write a number above 0, such as 50")
}
