//! Whether a neighbour belongs to our mesh (11A.1.4).

use crate::Refusal;
use crate::wire::{Advertisement, MeshConfiguration};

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
