//! Whether a neighbour belongs to our mesh (11A.1.4).

use std::fmt;

use softmesh_mac::RateSet;

use crate::wire::{Advertisement, MeshConfiguration, MeshId, PathIdentifiers};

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
        /// Its rates, or `None` if one is no OFDM rate.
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

/// The first thing in which `theirs` differs from `ours` that must be the same.
pub(super) fn compare(ours: &Advertisement, theirs: &Advertisement) -> Option<Refusal> {
    type Identifier = fn(&MeshConfiguration) -> u8;
    #[rustfmt::skip]
    const PROTOCOLS: [(&str, &[&str], Identifier); 5] = [
        ("path selection protocol", &["reserved", "HWMP"], |c| c.path_protocol),
        ("path selection metric", &["reserved", "airtime"], |c| c.path_metric),
        ("congestion control", &["none", "signalling"], |c| c.congestion_control),
        ("synchronisation", &["none", "neighbour offset"], |c| c.synchronisation),
        ("authentication", &["none", "SAE", "802.1X"], |c| c.authentication),
    ];

    if ours.mesh_id != theirs.mesh_id {
        let (theirs, ours) = (theirs.mesh_id, ours.mesh_id);
        return Some(Refusal::MeshId { theirs, ours });
    }
    for (field, names, identifier) in PROTOCOLS {
        let (theirs, ours) = (
            identifier(&theirs.configuration),
            identifier(&ours.configuration),
        );
        if theirs != ours {
            return Some(Refusal::Protocol {
                field,
                names,
                theirs,
                ours,
            });
        }
    }
    if let Some(ours) = ours
        .path_identifiers
        .filter(|&it| Some(it) != theirs.path_identifiers)
    {
        let theirs = theirs.path_identifiers;
        return Some(Refusal::PathProfile { theirs, ours });
    }
    let (theirs, ours) = (theirs.basic_rates, ours.basic_rates);
    (theirs != ours).then_some(Refusal::BasicRates { theirs, ours })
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
        return "not all OFDM rates".to_owned();
    };
    let listed: Vec<_> = set.iter().map(|rate| rate.mbps().to_string()).collect();
    if listed.is_empty() {
        return "none".to_owned();
    }
    format!("{} Mb/s", listed.join(", "))
}
