//! The keys that configure a station, in `[mesh]` and in each `[[node]]` of a scenario.

use softmesh_mac::{Access, MacAddress, MacConfig, RateSelection, RateSet, Timing};
use softmesh_mesh::wire::MeshId;
use softmesh_mesh::{PowerMode, Scanning, StationConfig};
use softmesh_phy::{Bandwidth, Channel, Mcs, Rate};

use crate::{Fault, Keys, Section, Value, extensions, handshakes, keys, paths, security};

keys! {
    /// The keys in which the stations of a mesh may differ.
    pub mod key;
    /// the Mesh ID
    id: Custom<MeshId>("1 to 32 bytes", mesh_id) = "softmesh";
    /// nodes on different channels do not hear each other
    channel: Custom<Channel>("1 to 13, 32 to 184", read_channel) = 36;
    /// one radio on each, in place of `channel`
    channels: Custom<Vec<Channel>>("a list of up to 8 different channels", radio_channels), else "`channel` alone";
    /// for individually addressed data
    rate: Custom<RateSelection>("`\"auto\"`, 6, 9, 12, 18, 24, 36, 48, 54", rate_selection) = "auto";
    /// for control frames; management and group frames take the slowest. On channels 1 to 13 also 1, 2, 5.5 and 11
    basic_rates: Custom<RateSet>("a list of rates", rate_set), else "`[6, 12, 24]`";
    /// four access categories, or one backoff for all traffic
    access: Choice<Access>(&[("edca", Access::Edca), ("dcf", Access::Dcf)]) = "edca";
    /// longer frames, in bytes, follow RTS/CTS; 0 for all
    rts_threshold: Integer<usize>(0, 65_536) = 2347;
    /// longer frames are fragmented
    fragmentation_threshold: Integer<usize>(256, 65_536) = 2346;
    /// attempts in one round, for an RTS or for a frame that needs none. If it is 7 or more,
    /// `extra_retries` gives a data frame up to eight further rounds
    short_retry_limit: Integer<u8>(1, 255) = 7;
    /// attempts for a frame beyond `rts_threshold`, in each round; an RTS that fails is not one
    long_retry_limit: Integer<u8>(1, 255) = 4;
    /// how long a frame may stay queued
    frame_lifetime_ms: Time(0.001, 3.6e6, 1e3), else "by `timing`";
    /// data frames that wait for one receiver at one priority. An access category holds four times
    /// as many in all
    queue_limit: Integer<usize>(1, 65_535), else "256; 1,024 if `timing` is `\"stretched\"` or `\"scheduled\"`";
    /// ask peers for Block Ack agreements
    block_ack: Boolean, else "true if `timing` is `\"stretched\"`";
    /// in units of 1.024 ms
    beacon_interval_tu: TimeUnits(1, 65_535) = 100;
    /// how the MAC copes with the host latency
    timing: Choice<Timing>(TIMINGS) = "standard";
    /// give the schedule few and long turns, as radios without a clock need
    long_turns: Boolean = false;
    /// from a sample at the antenna to the earliest answer there
    host_latency_us: Time(0.0, MacConfig::MAX_HOST_LATENCY.as_micros() as f64, 1e6) = 0;
    /// carry other stations' traffic
    forwarding: Boolean = true;
    /// hops that a frame or a PREQ may travel
    ttl: Integer<u8>(1, 255) = 31;
    /// the most peer links
    max_peers: Integer<usize>(1, StationConfig::PEER_LIMIT) = 128;
    /// one beacon in this many is a DTIM
    dtim_period: Integer<u8>(1, 255) = 2;
    /// keep the common mesh time. `mda = true` and scheduled timing imply it
    synchronise: Boolean = false;
    /// report the neighbours' beacon times, and move ours out of a hidden station's way
    beacon_collision_avoidance: Boolean = true;
    /// make and respect reservations. Stations without it ignore them
    mda: Boolean = false;
    /// the most of the time that the station and its neighbours may have reserved
    access_fraction_limit: Number(0.0, 1.0) = 0.5;
    /// tell peers of congestion, and slow down when they do
    congestion_control: Boolean = false;
    /// scan for the mesh on other channels, and bring its parts together
    channel_unification: Boolean = false;
    /// where to look, beside the channel on which the station started
    scan_channels: Custom<Vec<Channel>>("a list of channels", channel_list),
        else "1 to 11, or 36 to 48 and 149 to 165, by band; in a scenario also those on which any node starts";
    /// a passive scan sends nothing on other channels
    scanning: Choice<Scanning>(SCANS) = "active";
    /// the only channels to scan or switch to
    allowed_channels: Custom<Vec<Channel>>("a list of channels", channel_list),
        else "all; on a radio, those of its band and `scan_channels`";
    /// `softmesh ctl power MODE` changes it on a running node
    power: Choice<PowerMode>(POWER_MODES) = "active";
    /// how long a sleeper listens after its DTIM beacon
    awake_window_tu: TimeUnits(1, 65_535),
        else "10, or a tenth of a shorter beacon interval; nine host latencies under `stretched` timing if that is more";
    /// announce this station as a gate. One that has hosts, or whose interface is in a bridge, is a
    /// gate anyway
    gate: Boolean = false;
    /// hosts that are behind it before they have sent anything: names in a scenario's `[[node]]`,
    /// MAC addresses in a node's `[mesh]`
    hosts: Other("a list of up to 1,024"), else "none";
}

keys! {
    /// The keys on which all stations must agree.
    pub mod common;
    /// the channel's width. Rates keep their 20 MHz names
    bandwidth_mhz: Custom<Bandwidth>("20, 10, 5", bandwidth) = 20;
}

keys! {
    /// The keys that only a simulated station has.
    pub mod simulated;
    /// how fast the node's crystal runs
    clock_ppm: Number(-100.0, 100.0) = 0;
    /// each node adds its own draw within plus or minus this
    clock_tolerance_ppm: Number(0.0, 100.0) = 0;
}

/// All that `[mesh]` may hold.
pub const MESH_TABLE: &[Keys] = &[
    common::ALL,
    key::ALL,
    simulated::ALL,
    extensions::key::ALL,
    handshakes::key::ALL,
    paths::key::ALL,
    security::key::ALL,
];
/// Those that a scenario's `[[node]]` may repeat.
pub const NODE_TABLE: &[Keys] = MESH_TABLE.split_at(1).1;

const RATES: &str = "6, 9, 12, 18, 24, 36, 48 or 54";
const TIMINGS: &[(&str, Timing)] = &[
    ("standard", Timing::Standard),
    ("stretched", Timing::Stretched),
    ("no-ack", Timing::NoAck),
    ("scheduled", Timing::Scheduled),
];
const SCANS: &[(&str, Scanning)] = &[("active", Scanning::Active), ("passive", Scanning::Passive)];
const POWER_MODES: &[(&str, PowerMode)] = &[
    ("active", PowerMode::Active),
    ("light", PowerMode::Light),
    ("deep", PowerMode::Deep),
];

/// The station that an empty `[mesh]` describes.
pub fn defaults(address: MacAddress) -> StationConfig {
    let mesh_id = key::id.value_in(None).expect("the default is a Mesh ID");
    StationConfig::new(address, mesh_id)
}

/// Lays the keys of `section` over `config`, but for `hosts` and those of [`security`].
pub fn read(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    section.set(&key::id, &mut config.mesh_id)?;
    section.set(&key::forwarding, &mut config.forwarding)?;
    section.set(&key::ttl, &mut config.ttl)?;
    section.set(&key::max_peers, &mut config.max_peers)?;
    section.set(&key::gate, &mut config.gate)?;
    read_mac(section, &mut config.mac)?;
    read_radios(section, config)?;
    read_time_sharing(section, config)?;
    extensions::read(section, &mut config.extensions)?;
    handshakes::read(section, &mut config.handshakes)?;
    paths::read(section, &mut config.paths)?;
    (config.validate()).map_err(|error| section.fault(format_args!("cannot work: {error}")))
}

/// Lays the `[mesh]` table of a station on a real radio over `config`, but for its security.
pub fn read_live(mesh: Value<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    let mesh = mesh.table("[mesh]", MESH_TABLE)?;
    mesh.update(key::hosts, &mut config.hosts, |value| {
        let hosts = host_list(value, "MAC addresses")?;
        hosts.into_iter().map(read_address).collect()
    })?;
    match simulated::ALL.iter().find_map(|key| mesh.get(key)) {
        Some(value) => Err(value.fault("is for simulations: a radio has a crystal of its own")),
        None => read(&mesh, config),
    }
}

/// Whether `name` belongs in `[mesh]`.
pub fn is_mesh_key(name: &str) -> bool {
    (MESH_TABLE.iter().copied().flatten()).any(|key| key.name() == name)
}

fn read_mac(section: &Section<'_>, mac: &mut MacConfig) -> Result<(), Fault> {
    section.set(&key::channel, &mut mac.channel)?;
    section.set(&common::bandwidth_mhz, &mut mac.bandwidth)?;
    section.set(&key::rate, &mut mac.rate)?;
    section.set(&key::basic_rates, &mut mac.basic_rates)?;
    section.set(&key::timing, &mut mac.timing)?;
    section.set(&key::long_turns, &mut mac.long_turns)?;
    section.set(&key::host_latency_us, &mut mac.host_latency)?;
    section.set(&key::beacon_interval_tu, &mut mac.beacon_interval)?;
    section.set(&key::dtim_period, &mut mac.dtim_period)?;
    section.set(&key::access, &mut mac.access)?;
    section.set(&key::rts_threshold, &mut mac.rts_threshold)?;
    section.set(
        &key::fragmentation_threshold,
        &mut mac.fragmentation_threshold,
    )?;
    section.set(&key::short_retry_limit, &mut mac.short_retry_limit)?;
    section.set(&key::long_retry_limit, &mut mac.long_retry_limit)?;
    section.set(&key::frame_lifetime_ms, &mut mac.frame_lifetime)?;
    section.set(&key::queue_limit, &mut mac.queue_limit)?;
    section.set(&key::block_ack, &mut mac.block_ack)
}

/// Either key replaces what the other has set in an outer table.
fn read_radios(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    match (
        section.get(key::channel),
        section.given(&key::channels)?.as_deref(),
    ) {
        (Some(one), Some(_)) => return Err(one.fault("cannot stand beside \"channels\": keep one")),
        (Some(_), None) => config.further_channels.clear(),
        (None, Some([first, further @ ..])) => {
            (config.mac.channel, config.further_channels) = (*first, further.to_vec());
        }
        (None, _) => {}
    }
    Ok(())
}

fn read_time_sharing(section: &Section<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    section.set(&key::synchronise, &mut config.synchronise)?;
    section.set(
        &key::beacon_collision_avoidance,
        &mut config.beacon_collision_avoidance,
    )?;
    section.set(&key::mda, &mut config.mda)?;
    if let Some(fraction) = section.given(&key::access_fraction_limit)? {
        config.access_fraction_limit = (fraction * 255.0) as u8;
    }
    section.set(&key::congestion_control, &mut config.congestion_control)?;
    section.set(&key::channel_unification, &mut config.channel_unification)?;
    section.set(&key::allowed_channels, &mut config.allowed_channels)?;
    section.set(&key::scan_channels, &mut config.scan_channels)?;
    section.set(&key::scanning, &mut config.scanning)?;
    section.set(&key::power, &mut config.power)?;
    section.set(&key::awake_window_tu, &mut config.awake_window)
}

/// A station's own address.
pub fn read_address(value: Value<'_>) -> Result<MacAddress, Fault> {
    match value.text()?.parse::<MacAddress>() {
        Ok(address) if !address.is_group() => Ok(address),
        Ok(_) => Err(value.expected("an individual address, whose first byte is even")),
        Err(_) => Err(value.expected("a MAC address such as \"02:00:00:00:00:01\"")),
    }
}

/// A channel, by its number.
pub fn read_channel(value: Value<'_>) -> Result<Channel, Fault> {
    let number = value.integer(0..=u32::MAX).ok();
    let channel = number.and_then(|number| Channel::new(number).ok());
    channel.ok_or_else(|| value.expected("1 to 13 (2.4 GHz) or 32 to 184 (5 GHz)"))
}

/// The items of `hosts`, which an error calls `of`.
pub fn host_list<'a>(value: Value<'a>, of: &str) -> Result<Vec<Value<'a>>, Fault> {
    let most = StationConfig::HOST_LIMIT;
    value.list(0..=most, &format!("a list of up to {most} {of}"))
}

fn channel_list(value: Value<'_>) -> Result<Vec<Channel>, Fault> {
    let items = value.list(1..=255, "a list of channels, such as [36, 40, 44]")?;
    items.into_iter().map(read_channel).collect()
}

fn radio_channels(value: Value<'_>) -> Result<Vec<Channel>, Fault> {
    let most = StationConfig::RADIO_LIMIT;
    let what = format!("a list of 1 to {most} channels, such as [36, 44]");
    let mut channels = Vec::new();
    for item in value.list(1..=most, &what)? {
        let channel = read_channel(item)?;
        if channels.contains(&channel) {
            return Err(item.fault(format_args!(
                "has {channel} twice: each radio needs its own"
            )));
        }
        channels.push(channel);
    }
    Ok(channels)
}

fn mesh_id(value: Value<'_>) -> Result<MeshId, Fault> {
    let id = Some(value.text()?).filter(|id| !id.is_empty());
    (id.and_then(|id| id.parse().ok())).ok_or_else(|| value.expected("1 to 32 bytes long"))
}

fn bandwidth(value: Value<'_>) -> Result<Bandwidth, Fault> {
    let width = value.integer(0..=20).ok().and_then(Bandwidth::from_mhz);
    width.ok_or_else(|| value.expected("20, 10 or 5"))
}

fn rate_selection(value: Value<'_>) -> Result<RateSelection, Fault> {
    match (value.as_str(), one_rate(value)) {
        (Some("auto"), _) => Ok(RateSelection::Auto),
        (_, Some(rate)) => Ok(RateSelection::Fixed(rate)),
        _ => Err(value.expected(format_args!("\"auto\" or {RATES}"))),
    }
}

fn rate_set(value: Value<'_>) -> Result<RateSet, Fault> {
    let items = value.list(1..=12, "a list of rates, such as [6, 12, 24]")?;
    items.into_iter().try_fold(RateSet::default(), |set, item| {
        let mbps = item
            .number(1.0..=11.0)
            .ok()
            .or_else(|| item.as_str()?.parse().ok());
        let dsss = RateSet::DSSS.dsss().find(|it| Some(it.mbps()) == mbps);
        let rate = one_rate(item).map(Mcs::from).or(dsss.map(Mcs::from));
        Ok(set.with(rate.ok_or_else(|| {
            item.expected(format_args!("{RATES}, or at 2.4 GHz 1, 2, 5.5 or 11"))
        })?))
    })
}

/// A rate, as a number or in quotes like the `"auto"` that it replaces.
fn one_rate(value: Value<'_>) -> Option<Rate> {
    let quoted = || value.as_str()?.parse().ok();
    Rate::from_mbps(value.integer(0..=54).ok().or_else(quoted)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text;

    /// The defaults belong to the mesh and the MAC, so the declarations could drift from them.
    #[test]
    fn writing_a_declared_default_changes_nothing() {
        let untouched = defaults(MacAddress::local(1));
        for key in MESH_TABLE.iter().copied().flatten() {
            let Some(default) = key.default() else {
                continue;
            };
            let line = format!("{} = {default}", key.name());
            let document = text::parse(&line, "").unwrap();
            let mut config = untouched.clone();
            read(
                &Section::root(&document, &[key], |_| None).unwrap(),
                &mut config,
            )
            .unwrap();
            assert_eq!(format!("{config:?}"), format!("{untouched:?}"), "{line}");
        }
    }
}
