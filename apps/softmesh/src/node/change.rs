//! The commands of `ctl` for reservations, channels and power modes.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use softmesh_mac::MacAddress;
use softmesh_node::control::{self, Category, Power, Stream};
use softmesh_phy::Channel;

use crate::units;

/// A change to a running station, as it is typed.
#[derive(Clone, Copy, Debug, clap::Subcommand)]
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
        #[arg(value_parser = one_of(&[("active", Power::Active), ("light", Power::Light), ("deep", Power::Deep)]))]
        mode: Power,
    },
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub(super) struct Traffic {
    /// The MAC address of the station that it goes to
    #[arg(value_parser = |text: &str| text.parse::<MacAddress>().map(|it| it.0))]
    destination: [u8; 6],
    /// Its access category
    #[arg(long, default_value = "be", value_parser = one_of(CATEGORIES))]
    category: Category,
}

const CATEGORIES: &[(&str, Category)] = &[
    ("bk", Category::Bk),
    ("be", Category::Be),
    ("vi", Category::Vi),
    ("vo", Category::Vo),
];

impl From<Change> for control::Change {
    fn from(change: Change) -> Self {
        let stream = |it: Traffic| Stream {
            destination: it.destination,
            category: it.category,
        };
        match change {
            Change::Reserve {
                traffic,
                packets_per_s,
                bytes,
            } => Self::Reserve {
                traffic: stream(traffic),
                packets_per_s,
                bytes,
            },
            Change::Release(traffic) => Self::Release(stream(traffic)),
            Change::Channel { number } => Self::Channel { number },
            Change::Power { mode } => Self::Power { mode },
        }
    }
}

fn one_of<T: Copy + Send + Sync>(
    choices: &'static [(&str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|it| it.0)).try_map(|name| {
        let choice = choices.iter().find(|it| it.0 == name);
        choice.map(|it| it.1).ok_or("it is none of the choices")
    })
}

fn rate(text: &str) -> Result<f32, &'static str> {
    let rate = text
        .parse()
        .ok()
        .filter(|it: &f32| it.is_finite() && *it > 0.0);
    rate.ok_or("write a number above 0, such as 50")
}
