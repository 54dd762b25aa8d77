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
}

const SWITCHES: &[(&Key<Boolean>, Extension)] = &[
    (&key::link_quality, Extension::LinkQuality),
    (&key::path_hysteresis, Extension::PathHysteresis),
    (&key::extra_retries, Extension::ExtraRetries),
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
