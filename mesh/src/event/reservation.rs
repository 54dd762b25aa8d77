//! What the user asks of MDA, and is told of it.

use std::fmt;
use std::time::Duration;

use softmesh_mac::{AccessCategory, MacAddress};

use crate::wire::ReplyCode;

/// Traffic from this station for which time is to be reserved on every hop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Demand {
    /// The station that it goes to.
    pub destination: MacAddress,
    /// Its access category.
    pub category: AccessCategory,
    /// The longest payload.
    pub bytes: u16,
    /// Its rate.
    pub packets_per_s: f32,
}

/// A [`Demand`], and how it stands on its first hop.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct DemandInfo {
    /// What was asked for.
    pub demand: Demand,
    /// Whether time is reserved for it.
    pub is_reserved: bool,
    /// Why the latest attempt to reserve that failed, if it did.
    pub obstacle: Option<ReservationLoss>,
}

/// A reservation that this station is party to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReservationInfo {
    /// The station that sends in it.
    pub owner: MacAddress,
    /// The station that receives.
    pub responder: MacAddress,
    /// Its number among the owner's reservations.
    pub id: u8,
    /// From the start of a DTIM interval of the mesh time to that of the first period.
    pub offset: Duration,
    /// The length of each period.
    pub duration: Duration,
    /// From the start of one to that of the next.
    pub period: Duration,
    /// The source, destination and category of what it carries, if its owner has named them.
    pub traffic: Option<(MacAddress, MacAddress, AccessCategory)>,
}

impl fmt::Display for ReservationInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [duration, period] = [self.duration, self.period].map(|it| it.as_secs_f64() * 1e3);
        write!(
            f,
            "{duration:.2} ms in every {period:.2} ms from {} to {}",
            self.owner, self.responder
        )
    }
}

/// Why a reservation ended, or did not come about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReservationLoss {
    /// Its traffic has ended or takes another path.
    Unneeded,
    /// The other party tore it down, or advertises it no more.
    Withdrawn,
    /// The other party is not heard.
    Silent,
    /// The time is taken.
    Conflict,
    /// An access fraction would exceed its limit, or does.
    FractionLimit,
    /// A station can track no more reservations.
    TrackLimit,
    /// The next hop does not use MDA with our DTIM interval.
    Unsupported,
}

impl ReservationLoss {
    pub(crate) const fn of_refusal(code: ReplyCode) -> Self {
        match code {
            ReplyCode::FRACTION_LIMIT => Self::FractionLimit,
            ReplyCode::TRACK_LIMIT => Self::TrackLimit,
            _ => Self::Conflict,
        }
    }
}

impl fmt::Display for ReservationLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unneeded => "it is needed no more",
            Self::Withdrawn => "the other station gave it up",
            Self::Silent => "the other station is not heard",
            Self::Conflict => "other reservations take the time",
            Self::FractionLimit => "too much of the time would be reserved",
            Self::TrackLimit => "there are too many reservations",
            Self::Unsupported => "that station does not use MDA, or has another DTIM interval",
        })
    }
}
