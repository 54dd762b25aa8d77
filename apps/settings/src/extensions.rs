//! The keys that switch the departures from the drafts, in `[mesh]` and in each `[[node]]`.

use softmesh_mesh::{Extension, Extensions};

use crate::{Boolean, Fault, Key, Section, keys};

keys! {
    /// The keys.
    pub mod key;
    /// the default of all the keys below. With false a station does plain HWMP and EDCA or DCF
    extensions: Boolean = true;
    /// choose peers and rate links by the beacons that arrive, and by the peers' reports
    link_quality: Boolean, else "as `extensions`";
    /// a path in use gives way only to a better one, and not to any newer one
    path_hysteresis: Boolean, else "as `extensions`";
    /// give a data frame that has reached its retry limit further rounds of attempts
    extra_retries: Boolean, else "as `extensions`";
    /// queue by FQ-CoDel, with equal shares for mesh sources
    fair_queueing: Boolean, else "as `extensions`";
    /// signal congestion to the peers that offer this too, and pause when they do
    back_pressure: Boolean, else "as `extensions`";
    /// use RTS/CTS on a link that loses frames to hidden stations
    adaptive_rts: Boolean, else "as `extensions`";
    /// send group addressed data to a few peers as acknowledged copies
    group_copies: Boolean, else "as `extensions`";
    /// under `no-ack` timing, take only a share of the time
    pacing: Boolean, else "as `extensions`";
    /// send PREQs also to single peers, which acknowledge them
    unicast_preqs: Boolean, else "as `extensions`";
    /// delay PREQs at random before passing them on, pace handshakes, and let the backoff of management frames grow to 127 slots
    crowd_control: Boolean, else "as `extensions`";
}

const SWITCHES: &[(&Key<Boolean>, Extension)] = &[
    (&key::link_quality, Extension::LinkQuality),
    (&key::path_hysteresis, Extension::PathHysteresis),
    (&key::extra_retries, Extension::ExtraRetries),
    (&key::fair_queueing, Extension::FairQueueing),
    (&key::back_pressure, Extension::BackPressure),
    (&key::adaptive_rts, Extension::AdaptiveRts),
    (&key::group_copies, Extension::GroupCopies),
    (&key::pacing, Extension::Pacing),
    (&key::unicast_preqs, Extension::UnicastPreqs),
    (&key::crowd_control, Extension::CrowdControl),
];

pub(crate) fn read(section: &Section<'_>, extensions: &mut Extensions) -> Result<(), Fault> {
    if let Some(is_on) = section.given(&key::extensions)? {
        extensions.set_default(is_on);
    }
    for &(key, extension) in SWITCHES {
        if let Some(is_on) = section.given(key)? {
            extensions.set(extension, is_on);
        }
    }
    Ok(())
}
