//! A node's configuration file.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use softmesh_mac::wire::fcs;
use softmesh_mac::{MacAddress, Timing};
use softmesh_mesh::{Msdu, StationConfig};
use softmesh_phy::Channel;
use softmesh_radio::{Driver, Profile, RadioConfig};
use softmesh_sim::settings::{self, Fault, NodeSecurity, Section, Value};

use crate::Result;
use crate::frame_link::{self, config::FrameLinkConfig};
use crate::radio::sparse_beacon_interval;

const RADIO_KEYS: &[&str] = &[
    "driver",
    "args",
    "rx_gain",
    "tx_gain",
    "rx_antenna",
    "tx_antenna",
    "clock_source",
    "energy_threshold_dbfs",
];
const INTERFACE_KEYS: &[&str] = &["name", "address", "ip", "mtu", "control_socket"];
/// A VLAN tag comes on top of the MTU.
const MAX_MTU: u16 = Msdu::MAX_PAYLOAD_LEN as u16 - 4;

/// All that a node starts from.
#[non_exhaustive]
pub struct NodeConfig {
    /// `[mesh]`, with the interface's MAC address.
    pub station: StationConfig,
    /// What its security needs beside the station.
    pub security: NodeSecurity,
    /// `[radio]` or `[link]`.
    pub medium: MediumConfig,
    /// `[interface]`.
    pub interface: InterfaceConfig,
}

/// What a node's frames travel over.
#[non_exhaustive]
pub enum MediumConfig {
    /// A software-defined radio.
    Radio {
        /// How it is opened.
        radio: RadioConfig,
        /// The power above which the medium is busy, in place of the receiver's default.
        energy_threshold_dbfs: Option<f32>,
    },
    /// Unix sockets that carry whole frames.
    FrameLink(FrameLinkConfig),
}

/// The TAP device, and the control socket that goes by its name.
#[non_exhaustive]
pub struct InterfaceConfig {
    /// The device's name.
    pub name: String,
    /// An address and the length of its prefix.
    pub ip: Option<(IpAddr, u8)>,
    /// The longest packet, without the Ethernet header.
    pub mtu: u16,
    /// Where the control socket goes, if not to the usual folder.
    pub control_socket: Option<PathBuf>,
}

impl NodeConfig {
    /// Reads a configuration file, and the files of secrets that it names.
    pub fn load(path: &Path) -> Result<Self> {
        let station = StationConfig::new(
            default_address(path),
            "softmesh".parse().expect("a valid mesh ID"),
        );
        let tables = ["mesh", "radio", "link", "interface"];
        Ok(settings::load(path, &tables, home_of, |root| {
            read(root, path, station)
        })?)
    }
}

fn home_of(key: &str) -> Option<&'static str> {
    let homes = [
        (settings::is_mesh_key(key), "in [mesh]"),
        (RADIO_KEYS.contains(&key), "in [radio]"),
        (frame_link::config::KEYS.contains(&key), "in [link]"),
        (INTERFACE_KEYS.contains(&key), "in [interface]"),
    ];
    homes
        .into_iter()
        .find_map(|(is_home, home)| is_home.then_some(home))
}

fn read(root: &Section<'_>, path: &Path, mut station: StationConfig) -> Result<NodeConfig, Fault> {
    let medium = match (root.get("radio"), root.get("link")) {
        (Some(radio), None) => read_with_radio(root, radio, &mut station)?,
        (None, Some(link)) => {
            read_mesh(root, &mut station)?;
            MediumConfig::FrameLink(FrameLinkConfig::read(link, &station.mac)?)
        }
        (Some(_), Some(link)) => return Err(link.fault("takes the place of [radio]: keep one")),
        (None, None) => return Err(root.fault("lacks the key \"radio\", or \"link\" in its place")),
    };
    Ok(NodeConfig {
        interface: read_interface(root, &mut station.address)?,
        security: settings::read_security(root, path, &mut station)?,
        station,
        medium,
    })
}

fn read_mesh(root: &Section<'_>, station: &mut StationConfig) -> Result<(), Fault> {
    (root.read("mesh", |mesh| settings::read_mesh(mesh, station))).map(drop)
}

fn read_with_radio(
    root: &Section<'_>,
    table: Value<'_>,
    station: &mut StationConfig,
) -> Result<MediumConfig, Fault> {
    let table = table.table("[radio]", &[RADIO_KEYS])?;
    let driver: Driver = parsed(table.require("driver")?)?;
    // The profile's timing depends on the channel's width, and the file has the last word.
    read_mesh(root, station)?;
    let (profile, mac) = (Profile::of(&driver), &mut station.mac);
    mac.host_latency = profile.host_latency(mac.bandwidth);
    mac.timing = Timing::Stretched;
    if !profile.acknowledges {
        mac.timing = Timing::NoAck;
        mac.beacon_interval = sparse_beacon_interval(mac.host_latency);
    }
    read_mesh(root, station)?;

    // Peers announce switches, and neither the antenna nor the radio need suit another band.
    if station.allowed_channels.is_empty() {
        let all = (1..=u8::MAX).flat_map(|number| Channel::new(number.into()));
        let in_band = all.filter(|it| it.band() == station.mac.channel.band());
        station.allowed_channels = in_band.chain(station.scan_channels.clone()).collect();
    }
    let frequency_hz = f64::from(station.mac.channel.center_mhz()) * 1e6;
    let mut radio = RadioConfig::new(driver, frequency_hz, station.mac.bandwidth);
    radio.transmits = true;
    read_radio(&table, &mut radio)?;
    let threshold = table.read("energy_threshold_dbfs", |value| value.number(-120.0..=10.0))?;
    Ok(MediumConfig::Radio {
        energy_threshold_dbfs: threshold.map(|dbfs| dbfs as f32),
        radio,
    })
}

fn read_radio(table: &Section<'_>, radio: &mut RadioConfig) -> Result<(), Fault> {
    let gain = |value: Value<'_>| match value.as_str() {
        Some(_) => parsed(value),
        None => value
            .number(-200.0..=200.0)
            .map(softmesh_radio::Gain::Overall),
    };
    let name = |value: Value<'_>| value.text().map(str::to_owned);
    table.read("args", |value| {
        (radio.set_args(value.text()?)).map_err(|what| value.expected(what))
    })?;
    radio.rx_gain = table.read("rx_gain", gain)?;
    radio.tx_gain = table.read("tx_gain", gain)?;
    radio.rx_antenna = table.read("rx_antenna", name)?;
    radio.tx_antenna = table.read("tx_antenna", name)?;
    radio.clock_source = table.read("clock_source", name)?;
    Ok(())
}

fn read_interface(root: &Section<'_>, address: &mut MacAddress) -> Result<InterfaceConfig, Fault> {
    let mut interface = InterfaceConfig {
        name: "mesh0".to_owned(),
        ip: None,
        mtu: 1500,
        control_socket: None,
    };
    let table = root.read("interface", |it| it.table("[interface]", &[INTERFACE_KEYS]))?;
    let Some(table) = table else {
        return Ok(interface);
    };
    table.update("name", &mut interface.name, |value| {
        let name = Some(value.text()?).filter(|name| is_interface_name(name));
        (name.map(str::to_owned)).ok_or_else(|| value.expected("1 to 15 letters, digits, - or _"))
    })?;
    table.update("address", address, |value| {
        match value.as_str().and_then(ip_address) {
            Some(_) => Err(value.fault("is the MAC address; an IP address goes in \"ip\"")),
            None => settings::read_address(value),
        }
    })?;
    table.update("mtu", &mut interface.mtu, |value| {
        value.integer(68..=MAX_MTU)
    })?;
    interface.ip = table.read("ip", |value| {
        let what = "an address with the length of its prefix, such as \"10.0.0.1/24\"";
        ip_address(value.text()?).ok_or_else(|| value.expected(what))
    })?;
    interface.control_socket = table.read("control_socket", |it| it.text().map(PathBuf::from))?;
    Ok(interface)
}

fn parsed<T: FromStr<Err = &'static str>>(value: Value<'_>) -> Result<T, Fault> {
    value.text()?.parse().map_err(|what| value.expected(what))
}

fn is_interface_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    (1..=15).contains(&name.len()) && name.bytes().all(is_plain)
}

fn ip_address(text: &str) -> Option<(IpAddr, u8)> {
    let (address, prefix) = text.split_once('/')?;
    let (address, prefix): (IpAddr, u8) = (address.parse().ok()?, prefix.parse().ok()?);
    (prefix <= if address.is_ipv4() { 32 } else { 128 }).then_some((address, prefix))
}

/// A local address that is the same at each start, and differs between machines and between files.
fn default_address(path: &Path) -> MacAddress {
    let read = |file| std::fs::read(file).unwrap_or_default();
    let path = path.canonicalize().unwrap_or_default().into_os_string();
    let (machine, host) = (read("/etc/machine-id"), read("/proc/sys/kernel/hostname"));
    let mut identity = [machine, host, path.into_encoded_bytes()].concat();
    fcs::append(&mut identity);
    MacAddress::local(
        identity
            .last_chunk()
            .map_or(1, |&sum| u32::from_le_bytes(sum)),
    )
}
