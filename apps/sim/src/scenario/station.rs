//! The keys that configure a station, in `[mesh]` and in each `[[node]]`.

use softmesh_mac::{Access, MacConfig, RateSelection, Timing, Tu};
use softmesh_mesh::{PowerMode, Scanning, StationConfig};
use softmesh_phy::{Bandwidth, Channel, Rate};

use super::error::Fault;
use super::section::{Section, Value, duration};

pub(super) const KEYS: &[&str] = &[
    "id",
    "channel",
    "rate",
    "basic_rates",
    "access",
    "rts_threshold",
    "fragmentation_threshold",
    "short_retry_limit",
    "long_retry_limit",
    "frame_lifetime_ms",
    "queue_limit",
    "block_ack",
    "beacon_interval_tu",
    "dtim_period",
    "synchronise",
    "beacon_collision_avoidance",
    "timing",
    "host_latency_us",
    "forwarding",
    "ttl",
    "max_peers",
    "clock_ppm",
    "clock_tolerance_ppm",
    "mda",
    "access_fraction_limit",
    "congestion_control",
    "channel_unification",
    "allowed_channels",
    "scan_channels",
    "scanning",
    "power",
    "awake_window_tu",
    "path_protocol",
    "dialect",
    "announcement_interval_tu",
    "path_lifetime_tu",
    "hwmp_interval_tu",
    "preq_retries",
    "target_only",
    "link_reports",
    "root",
    "gate",
    "hosts",
];
/// Keys on which all nodes must agree.
pub(super) const MESH_KEYS: &[&str] = &["bandwidth_mhz"];
/// All that `[mesh]` may hold.
pub(super) const MESH_TABLE: &[&[&str]] = &[KEYS, MESH_KEYS, super::security::KEYS];

const RATES: &str = "6, 9, 12, 18, 24, 36, 48 or 54";

/// Lays the keys of `section` over `config`.
pub(super) fn read(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    section.update("id", &mut config.mesh_id, |value| {
        let id = Some(value.text()?)
            .filter(|id| !id.is_empty())
            .and_then(|id| id.parse().ok());
        id.ok_or_else(|| value.expected("1 to 32 bytes long"))
    })?;
    section.update("forwarding", &mut config.forwarding, Value::boolean)?;
    section.update("ttl", &mut config.ttl, |value| value.integer(1..=255))?;
    section.update("max_peers", &mut config.max_peers, |value| {
        value.integer(1..=StationConfig::PEER_LIMIT)
    })?;
    read_radio(section, &mut config.mac)?;
    read_access(section, &mut config.mac)?;
    read_time_sharing(section, config)?;
    super::paths::read(section, config)?;
    (config.validate()).map_err(|error| section.fault(format_args!("cannot work: {error}")))
}

fn read_radio(section: &Section<'_>, mac: &mut MacConfig) -> Result<(), Fault> {
    section.update("channel", &mut mac.channel, channel)?;
    section.update("bandwidth_mhz", &mut mac.bandwidth, |value| {
        let width = value.integer(0..=20).ok().and_then(Bandwidth::from_mhz);
        width.ok_or_else(|| value.expected("20, 10 or 5"))
    })?;
    section.update("rate", &mut mac.rate, |value| {
        match (value.as_str(), rate(value)) {
            (Some("auto"), _) => Ok(RateSelection::Auto),
            (_, Some(rate)) => Ok(RateSelection::Fixed(rate)),
            _ => Err(value.expected(format_args!("\"auto\" or {RATES}"))),
        }
    })?;
    section.update("basic_rates", &mut mac.basic_rates, |value| {
        let items = value
            .list(1..=8, "a list of rates, such as [6, 12, 24]")?
            .into_iter();
        items
            .map(|item| rate(item).ok_or_else(|| item.expected(RATES)))
            .collect()
    })?;
    let timings = [
        ("standard", Timing::Standard),
        ("stretched", Timing::Stretched),
        ("no-ack", Timing::NoAck),
    ];
    section.update("timing", &mut mac.timing, |value| value.choice(&timings))?;
    section.update("host_latency_us", &mut mac.host_latency, |value| {
        let longest_us = MacConfig::MAX_HOST_LATENCY.as_micros() as f64;
        Ok(duration(value.number(0.0..=longest_us)? / 1e6))
    })?;
    section.update("beacon_interval_tu", &mut mac.beacon_interval, |value| {
        value.integer(1..=65_535).map(Tu)
    })
}

fn read_access(section: &Section<'_>, mac: &mut MacConfig) -> Result<(), Fault> {
    let accesses = [("edca", Access::Edca), ("dcf", Access::Dcf)];
    let attempts = |value: Value<'_>| value.integer(1..=255);
    section.update("access", &mut mac.access, |value| value.choice(&accesses))?;
    section.update("rts_threshold", &mut mac.rts_threshold, |value| {
        value.integer(0..=65_536)
    })?;
    section.update(
        "fragmentation_threshold",
        &mut mac.fragmentation_threshold,
        |value| value.integer(256..=65_536),
    )?;
    section.update("short_retry_limit", &mut mac.short_retry_limit, attempts)?;
    section.update("long_retry_limit", &mut mac.long_retry_limit, attempts)?;
    section.update("frame_lifetime_ms", &mut mac.frame_lifetime, |value| {
        Ok(Some(duration(value.number(0.001..=3.6e6)? / 1e3)))
    })?;
    section.update("queue_limit", &mut mac.queue_limit, |value| {
        value.integer(1..=65_535).map(Some)
    })?;
    section.update("block_ack", &mut mac.block_ack, |value| {
        value.boolean().map(Some)
    })
}

fn read_time_sharing(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    for (key, switch) in [
        ("synchronise", &mut config.synchronise),
        (
            "beacon_collision_avoidance",
            &mut config.beacon_collision_avoidance,
        ),
        ("mda", &mut config.mda),
        ("congestion_control", &mut config.congestion_control),
        ("channel_unification", &mut config.channel_unification),
    ] {
        section.update(key, switch, Value::boolean)?;
    }
    section.update("dtim_period", &mut config.mac.dtim_period, |value| {
        value.integer(1..=255)
    })?;
    section.update(
        "access_fraction_limit",
        &mut config.access_fraction_limit,
        |value| Ok((value.number(0.0..=1.0)? * 255.0) as u8),
    )?;
    let channels = |value: Value<'_>| {
        let items = value.list(1..=255, "a list of channels, such as [36, 40, 44]")?;
        items.into_iter().map(channel).collect()
    };
    section.update("allowed_channels", &mut config.allowed_channels, channels)?;
    section.update("scan_channels", &mut config.scan_channels, channels)?;
    let ways = [("active", Scanning::Active), ("passive", Scanning::Passive)];
    section.update("scanning", &mut config.scanning, |value| {
        value.choice(&ways)
    })?;
    let modes = [
        ("active", PowerMode::Active),
        ("light", PowerMode::Light),
        ("deep", PowerMode::Deep),
    ];
    section.update("power", &mut config.power, |value| value.choice(&modes))?;
    section.update("awake_window_tu", &mut config.awake_window, |value| {
        Ok(Some(Tu(value.integer(1..=65_535)?)))
    })
}

pub(super) fn channel(value: Value<'_>) -> Result<Channel, Fault> {
    let number = value.integer(0..=u32::MAX).ok();
    let channel = number.and_then(|number| Channel::new(number).ok());
    channel.ok_or_else(|| value.expected("1 to 13 (2.4 GHz) or 32 to 184 (5 GHz)"))
}

/// A rate, as a number or in quotes like the `"auto"` that it replaces.
fn rate(value: Value<'_>) -> Option<Rate> {
    let quoted = || value.as_str()?.parse().ok();
    Rate::from_mbps(value.integer(0..=54).ok().or_else(quoted)?)
}
