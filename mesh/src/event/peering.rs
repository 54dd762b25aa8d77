//! Why a peering does not come about, or ends.

use std::fmt;

use softmesh_mac::RateSet;

use crate::wire::{MeshId, PathIdentifiers, Reason};

/// Why a neighbour cannot be a peer. It displays as a sentence about the neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// It is in another mesh.
    MeshId {
        /// Its mesh.
        theirs: MeshId,
        /// This station's.
        ours: MeshId,
    },
    /// It runs another protocol.
    Protocol {
        /// The field of the Mesh Configuration that differs, in words.
        field: &'static str,
        /// The names of that field's identifiers, from 0 on.
        names: &'static [&'static str],
        /// Its identifier.
        theirs: u8,
        /// This station's.
        ours: u8,
    },
    /// It runs another vendor's path selection protocol or metric.
    PathProfile {
        /// What it names, if anything.
        theirs: Option<PathIdentifiers>,
        /// This station's.
        ours: PathIdentifiers,
    },
    /// Its basic rates differ.
    BasicRates {
        /// Its rates, or `None` if one is no rate of 802.11a, b or g.
        theirs: Option<RateSet>,
        /// This station's.
        ours: Option<RateSet>,
    },
    /// Its security settings or its password differ, as the text says.
    Security(&'static str),
    /// It takes no more peers.
    NotAccepting,
    /// This station takes no more peers.
    TooManyPeers,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::MeshId { theirs, ours } => write!(f, "its mesh ID is {theirs}, ours is {ours}"),
            Self::Protocol {
                field,
                names,
                theirs,
                ours,
            } => {
                let name = |identifier: u8| match names.get(usize::from(identifier)) {
                    Some(&name) => name.to_owned(),
                    None if identifier == u8::MAX && field == "authentication" => {
                        "vendor-specific (as MSA is)".to_owned()
                    }
                    None if identifier == u8::MAX => "vendor-specific".to_owned(),
                    None => format!("number {identifier}"),
                };
                write!(f, "its {field} is {}, ours is {}", name(theirs), name(ours))
            }
            Self::PathProfile { theirs, ours } => {
                let name = |it: PathIdentifiers| format!("{} and {}", it.protocol, it.metric);
                let theirs = theirs.map_or_else(|| "unknown".to_owned(), name);
                write!(
                    f,
                    "its path selection protocol and metric are {theirs}, ours are {}",
                    name(ours)
                )
            }
            Self::BasicRates { theirs, ours } => {
                write!(
                    f,
                    "its basic rates are {}, ours are {}",
                    rates(theirs),
                    rates(ours)
                )
            }
            Self::Security(difference) => f.write_str(difference),
            Self::NotAccepting => f.write_str("it takes no more peers"),
            Self::TooManyPeers => f.write_str("this station has as many peers as it may"),
        }
    }
}

fn rates(set: Option<RateSet>) -> String {
    let Some(set) = set else {
        return "not all rates of 802.11a, b or g".to_owned();
    };
    let listed: Vec<_> = set
        .all()
        .map(|rate| (rate.nominal_kbps() as f32 / 1e3).to_string())
        .collect();
    if listed.is_empty() {
        return "none".to_owned();
    }
    format!("{} Mb/s", listed.join(", "))
}

/// Why a peering ended, or did not come about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PeerLoss {
    /// The neighbour sent a Close with this reason.
    ClosedByPeer(Reason),
    /// This station sent a Close with this reason.
    Closed(Reason),
    /// The peer was not heard any more and answered no probe.
    Silent,
    /// The peer opened a new peering, as it does after a reboot.
    Restarted,
    /// The neighbour did not complete SAE.
    Unauthenticated,
    /// The peer did not acknowledge our new group keys. Peering again gives them to it.
    StaleGroupKey,
    /// Few of the peer's beacons arrive, and both stations have other peers.
    Weak,
}

impl fmt::Display for PeerLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ClosedByPeer(reason) => write!(f, "it closed the link ({reason})"),
            Self::Closed(reason) => reason.fmt(f),
            Self::Silent => f.write_str("it fell silent"),
            Self::Weak => f.write_str("it is heard too seldom"),
            Self::Restarted => f.write_str("it started over"),
            Self::Unauthenticated => f.write_str("it did not complete SAE"),
            Self::StaleGroupKey => f.write_str("it did not acknowledge our new group keys"),
        }
    }
}
