//! The keys of path selection and of gates, in `[mesh]` and in each `[[node]]`.

use softmesh_mac::Tu;
use softmesh_mesh::{Dialect, PathProfile, RootMode, StationConfig};

use super::error::Fault;
use super::section::{Section, Value};

pub(super) fn read(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    let paths = &mut config.paths;
    let protocols: [(_, fn() -> PathProfile); 2] =
        [("hwmp", PathProfile::default), ("null", PathProfile::null)];
    section.update("path_protocol", &mut paths.profile, |value| {
        Ok(value.choice(&protocols)?())
    })?;
    let dialects = [("linux", Dialect::Linux), ("standard", Dialect::Standard)];
    section.update("dialect", &mut paths.dialect, |value| {
        value.choice(&dialects)
    })?;
    let modes = [
        ("none", None),
        ("rann", Some(RootMode::Announcement)),
        ("preq", Some(RootMode::Request)),
        ("preq-prep", Some(RootMode::RequestWithReply)),
    ];
    section.update("root", &mut paths.root, |value| value.choice(&modes))?;
    for (key, time, range) in [
        (
            "announcement_interval_tu",
            &mut paths.announcement_interval,
            100..=600_000,
        ),
        ("path_lifetime_tu", &mut paths.lifetime, 1000..=3_000_000),
        ("hwmp_interval_tu", &mut paths.element_interval, 1..=65_535),
    ] {
        section.update(key, time, |value| Ok(Some(Tu(value.integer(range)?))))?;
    }
    section.update("preq_retries", &mut paths.request_retries, |value| {
        value.integer(0..=16)
    })?;
    section.update("target_only", &mut paths.target_only, Value::boolean)?;
    section.update("link_reports", &mut paths.link_reports, Value::boolean)?;
    section.update("gate", &mut config.gate, Value::boolean)
}
