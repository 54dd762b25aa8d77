//! The keys of path selection, in `[mesh]` and in each `[[node]]` of a scenario.

use softmesh_mesh::{Dialect, PathConfig, PathProfile, RootMode};

use crate::{Fault, Section, keys};

keys! {
    /// The keys.
    pub mod key;
    /// whether the station is a root, and how it says so
    root: Choice<Option<RootMode>>(ROOT_MODES) = "none";
    /// whom to follow where Linux and the standard disagree
    dialect: Choice<Dialect>(DIALECTS) = "linux";
    /// with `"null"`, stations reach their peers only, and forward nothing
    path_protocol: Choice<fn() -> PathProfile>(PROTOCOLS) = "hwmp";
    /// false: any station with a path may answer the first PREQ of a path discovery. The target
    /// answers too
    target_only: Boolean = true;
    /// ask each peer once a second what the link costs from its side, and count the worse direction
    link_reports: Boolean = false;
    /// between the announcements of a root or a gate
    announcement_interval_tu: TimeUnits(100, 600_000), else "2,000";
    /// how long an unused path lasts
    path_lifetime_tu: TimeUnits(1000, 3_000_000), else "5,000";
    /// the least time between a station's own PREQs, and between its PERRs
    hwmp_interval_tu: TimeUnits(1, 65_535), else "10";
    /// how often a PREQ without an answer is repeated
    preq_retries: Integer<u8>(0, 16) = 5;
}

type Protocol = fn() -> PathProfile;

const PROTOCOLS: &[(&str, Protocol)] =
    &[("hwmp", PathProfile::default), ("null", PathProfile::null)];
const DIALECTS: &[(&str, Dialect)] = &[("linux", Dialect::Linux), ("standard", Dialect::Standard)];
const ROOT_MODES: &[(&str, Option<RootMode>)] = &[
    ("none", None),
    ("rann", Some(RootMode::Announcement)),
    ("preq", Some(RootMode::Request)),
    ("preq-prep", Some(RootMode::RequestWithReply)),
];

pub(crate) fn read(section: &Section<'_>, paths: &mut PathConfig) -> Result<(), Fault> {
    if let Some(profile) = section.given(&key::path_protocol)? {
        paths.profile = profile();
    }
    section.set(&key::dialect, &mut paths.dialect)?;
    section.set(&key::root, &mut paths.root)?;
    section.set(
        &key::announcement_interval_tu,
        &mut paths.announcement_interval,
    )?;
    section.set(&key::path_lifetime_tu, &mut paths.lifetime)?;
    section.set(&key::hwmp_interval_tu, &mut paths.element_interval)?;
    section.set(&key::preq_retries, &mut paths.request_retries)?;
    section.set(&key::target_only, &mut paths.target_only)?;
    section.set(&key::link_reports, &mut paths.link_reports)
}
