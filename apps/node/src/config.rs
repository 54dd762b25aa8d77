//! A node's configuration file.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use softmesh_mac::MacAddress;
use softmesh_mac::wire::fcs;
use softmesh_mesh::{Msdu, StationConfig};
use softmesh_phy::Channel;
use softmesh_radio::{Args, Cpus, Driver, Gain, Profile, RadioConfig, Without};
use softmesh_settings::security::{self, NodeSecurity};
use softmesh_settings::{Fault, Key, Keys, Section, Value, keys, station};

use crate::Result;
use crate::frame_link::{self, config::FrameLinkConfig};
use crate::radio_timing::{Provisional, RadioTiming};

keys! {
    mod radio_key;
    /// `uhd` (or `usrp`), `hackrf`, `lime`, `bladerf`, `plutosdr`, or another SoapySDR driver
    driver: Custom<Driver>("text", parsed), else "required";
    /// the driver's arguments, such as `serial=31A,type=b200`
    args: Custom<Args>("text", parsed);
    /// `usrp`, `hackrf`, `lime`, `bladerf`, `pluto` or `generic`
    profile: Custom<Profile>("text", parsed), else "the device's";
    /// the radio's samples a second, which are resampled to the channel's and back
    sample_rate: Number(5e6, 500e6), else "the profile's";
    /// in dB overall, or by amplifier as in `"LNA=24,VGA=20"`
    rx_gain: Custom<Gain>("a number, text", gain);
    /// likewise
    tx_gain: Custom<Gain>("a number, text", gain);
    /// the port that receives
    rx_antenna: Text;
    /// the port that transmits
    tx_antenna: Text;
    /// the frequency reference, such as `external`; the radio must lock to it
    clock_source: Text;
    /// the driver's arguments for the receive stream, such as `bufflen=8192`
    rx_stream_args: Custom<Args>("text", parsed);
    /// those for the transmit stream
    tx_stream_args: Custom<Args>("text", parsed);
    /// those for tuning, such as `OFFSET=12e6`
    tune_args: Custom<Args>("text", parsed);
    /// the `args` of a second device that does the sending
    tx_args: Custom<Args>("text", parsed);
    /// the driver of that device
    tx_driver: Custom<Driver>("text", parsed), else "as `driver`";
    /// the priority under `SCHED_FIFO`; it takes `CAP_SYS_NICE`
    realtime_priority: Integer<u8>(1, 99), else "none";
    /// the CPUs to run on, such as `"2,3"` or `"4-7"`
    cpus: Custom<Cpus>("text", parsed), else "all";
    /// the workarounds to switch off, such as `"padding,joining"`
    without: Custom<Without>("text", parsed), else "none";
    /// any signal above it makes the medium busy
    energy_threshold_dbfs: Number(-120.0, 10.0), else "15 dB over the noise floor";
}

keys! {
    mod interface_key;
    /// the interface's name
    name: Custom<String>("1 to 15 characters", interface_name) = "mesh0";
    /// the MAC address of interface and station; do not change it with `ip link`
    address: Custom<MacAddress>("an individual address", mac_address),
        else "from the machine and the file's path";
    /// an IPv4 or IPv6 address with its prefix length
    ip: Custom<(IpAddr, u8)>("text", prefixed_ip), else "none";
    /// the longest packet, without the Ethernet header
    mtu: Integer<u16>(68, MAX_MTU) = 1500;
    /// where `ctl` reaches the node
    control_socket: Custom<PathBuf>("a path", |it| it.text().map(PathBuf::from)),
        else "`softmesh/NAME.sock` in `$XDG_RUNTIME_DIR`, else in `/run`";
    /// where an MKD keeps what `ctl` has revoked
    state_file: Custom<PathBuf>("a path", |it| it.text().map(PathBuf::from)),
        else "this file's path, with `.state` added";
}

/// The tables beside `[mesh]`, and how a message points to each.
const TABLES: [(Keys, &str); 3] = [
    (radio_key::ALL, "in [radio]"),
    (frame_link::config::key::ALL, "in [link]"),
    (interface_key::ALL, "in [interface]"),
];
/// A VLAN tag comes on top of the MTU.
const MAX_MTU: u16 = Msdu::MAX_PAYLOAD_LEN as u16 - 4;

/// All that a node starts from.
#[non_exhaustive]
pub struct NodeConfig {
    /// `[mesh]`, with the interface's MAC address.
    pub station: StationConfig,
    /// What its security needs beside the station.
    pub security: NodeSecurity,
    /// `[radio]` or `[link]`, or the first of several.
    pub medium: MediumConfig,
    /// The rest of them, one for each of the station's further channels.
    pub further_media: Vec<MediumConfig>,
    /// `[interface]`.
    pub interface: InterfaceConfig,
    pub(crate) provisional: Provisional,
}

/// What a node's frames travel over.
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a node has few")]
pub enum MediumConfig {
    /// A software-defined radio.
    Radio {
        /// How it is opened.
        radio: RadioConfig,
        /// The power above which the medium is busy, in place of one that follows the noise floor.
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
    /// Where a key distributor keeps its revocations.
    pub state_file: PathBuf,
}

impl NodeConfig {
    /// Reads a configuration file, and the files of secrets that it names.
    pub fn load(path: &Path) -> Result<Self> {
        let station = station::defaults(default_address(path));
        let tables = ["mesh", "radio", "link", "interface"];
        Ok(softmesh_settings::load(path, &tables, home_of, |root| {
            read(root, path, station)
        })?)
    }

    /// The declarations of the keys in `[radio]`, `[link]` and `[interface]`.
    pub fn keys() -> impl Iterator<Item = &'static Key> {
        TABLES.into_iter().flat_map(|table| table.0).copied()
    }

    /// The same keys, under the names of their tables.
    pub fn tables() -> impl Iterator<Item = (&'static str, Keys)> {
        (TABLES.into_iter()).map(|(keys, place)| (place.trim_start_matches("in "), keys))
    }
}

fn home_of(name: &str) -> Option<&'static str> {
    if station::is_mesh_key(name) {
        return Some("in [mesh]");
    }
    let holds = |keys: Keys| keys.iter().any(|key| key.name() == name);
    TABLES.into_iter().find(|it| holds(it.0)).map(|it| it.1)
}

fn read(root: &Section<'_>, path: &Path, mut station: StationConfig) -> Result<NodeConfig, Fault> {
    let mut provisional = Provisional::default();
    let mut further_media = match (root.get("radio"), root.get("link")) {
        (Some(radios), None) => read_with_radios(root, radios, &mut station, &mut provisional)?,
        (None, Some(links)) => {
            let tables =
                one_or_several(links, ["[link]", "[[link]]"], frame_link::config::key::ALL)?;
            read_mesh(root, &tables, &mut station)?;
            let link = |it| FrameLinkConfig::read(it, &station.mac).map(MediumConfig::FrameLink);
            tables.iter().map(link).collect::<Result<_, _>>()?
        }
        (Some(_), Some(link)) => return Err(link.fault("takes the place of [radio]: keep one")),
        (None, None) => return Err(root.fault("lacks the key \"radio\", or \"link\" in its place")),
    };
    Ok(NodeConfig {
        interface: read_interface(root, path, &mut station.address)?,
        security: security::read_live(root, path, &mut station)?,
        station,
        medium: further_media.remove(0),
        further_media,
        provisional,
    })
}

/// One table, or a list of tables that may each name their channel.
fn one_or_several<'a>(
    value: Value<'a>,
    [one, several]: [&'static str; 2],
    keys: Keys,
) -> Result<Vec<Section<'a>>, Fault> {
    const CHANNEL: Keys = &[&station::key::channel];
    if value.list(0..=usize::MAX, "").is_err() {
        return Ok(vec![value.table(one, &[keys])?]);
    }
    let most = StationConfig::RADIO_LIMIT;
    let items = value.list(1..=most, &format!("1 to {most} {several} tables"))?;
    (items
        .into_iter()
        .map(|it| it.table(several, &[keys, CHANNEL])))
    .collect()
}

/// Reads `[mesh]`, and gives each of `tables` a channel: its own, or else the one at its place in
/// `channels`. Frame links have no air to share, so they get the next free one if need be.
fn read_mesh(
    root: &Section<'_>,
    tables: &[Section<'_>],
    station: &mut StationConfig,
) -> Result<(), Fault> {
    station.further_channels.clear();
    root.read("mesh", |mesh| station::read_live(mesh, station))?;
    let listed: Vec<_> = station.channels().collect();
    if listed.len() > tables.len() {
        let cause = format!(
            "is needed {} times, once for each of \"channels\"",
            listed.len()
        );
        return Err(tables[0].fault(cause));
    }
    let mut channels = Vec::new();
    for (index, table) in tables.iter().enumerate() {
        let mut usual = StationConfig::usual_channels(listed[0].band()).into_iter();
        let free = usual.find(|it| root.get("link").is_some() && !channels.contains(it));
        let channel = table.given(&station::key::channel)?;
        match channel.or(listed.get(index).copied()).or(free) {
            None => {
                return Err(
                    table.fault("needs a \"channel\", or a place in \"channels\" of [mesh]")
                );
            }
            Some(it) if channels.contains(&it) => {
                return Err(table.fault(format_args!("is on channel {it}, like an earlier one")));
            }
            Some(it) if !station.allows(it) => {
                return Err(table.fault(format_args!("is on channel {it}, which is not allowed")));
            }
            Some(it) => channels.push(it),
        }
    }
    (station.mac.channel, station.further_channels) = (channels.remove(0), channels);
    Ok(())
}

fn read_with_radios(
    root: &Section<'_>,
    radios: Value<'_>,
    station: &mut StationConfig,
    provisional: &mut Provisional,
) -> Result<Vec<MediumConfig>, Fault> {
    let tables = one_or_several(radios, ["[radio]", "[[radio]]"], radio_key::ALL)?;
    let drivers = tables.iter().map(|it| it.value(&radio_key::driver));
    let drivers: Vec<_> = drivers.collect::<Result<_, _>>()?;
    read_mesh(root, &tables, station)?;
    // Peers announce switches, and neither the antenna nor the radio need suit another band.
    if station.allowed_channels.is_empty() {
        let all = (1..=u8::MAX).flat_map(|number| Channel::new(number.into()));
        let in_band = all.filter(|it| station.channels().any(|own| own.band() == it.band()));
        station.allowed_channels = in_band.chain(station.scan_channels.clone()).collect();
    }
    let (mut media, mut timings) = (Vec::new(), Vec::new());
    for ((table, driver), channel) in tables.iter().zip(drivers).zip(station.channels()) {
        let frequency_hz = f64::from(channel.center_mhz()) * 1e6;
        let mut radio = RadioConfig::new(driver, frequency_hz, station.mac.bandwidth);
        radio.transmits = true;
        read_radio(table, &mut radio)?;
        timings.push(RadioTiming::expected(&radio));
        let threshold = table.given(&radio_key::energy_threshold_dbfs)?;
        media.push(MediumConfig::Radio {
            energy_threshold_dbfs: threshold.map(|dbfs| dbfs as f32),
            radio,
        });
    }

    let mesh = root.read("mesh", |mesh| mesh.table("[mesh]", station::MESH_TABLE))?;
    let lacks = |key: &Key| mesh.as_ref().is_none_or(|mesh| mesh.get(key).is_none());
    let mac = &mut station.mac;
    *provisional = Provisional {
        timing: lacks(&station::key::timing).then_some(mac.timing),
        long_turns: lacks(&station::key::long_turns).then_some(mac.long_turns),
        host_latency: lacks(&station::key::host_latency_us).then_some(mac.host_latency),
        beacon_interval: lacks(&station::key::beacon_interval_tu)
            .then_some((mac.beacon_interval, mac.beacon_interval)),
    };
    if let Some(suited) = timings.into_iter().reduce(RadioTiming::common) {
        provisional.settle(suited, mac);
    }
    // Reading the table again checks its keys against that timing.
    read_mesh(root, &tables, station)?;
    Ok(media)
}

fn read_radio(table: &Section<'_>, radio: &mut RadioConfig) -> Result<(), Fault> {
    table.set(&radio_key::args, &mut radio.args)?;
    table.set(&radio_key::rx_stream_args, &mut radio.rx_stream_args)?;
    table.set(&radio_key::tx_stream_args, &mut radio.tx_stream_args)?;
    table.set(&radio_key::tune_args, &mut radio.tune_args)?;
    table.set(&radio_key::without, &mut radio.without)?;
    radio.profile = table.given(&radio_key::profile)?;
    radio.sample_rate_hz = table.given(&radio_key::sample_rate)?;
    radio.tx_args = table.given(&radio_key::tx_args)?;
    radio.tx_driver = table.given(&radio_key::tx_driver)?;
    radio.scheduling.realtime_priority = table.given(&radio_key::realtime_priority)?;
    radio.scheduling.cpus = table.given(&radio_key::cpus)?;
    radio.rx_gain = table.given(&radio_key::rx_gain)?;
    radio.tx_gain = table.given(&radio_key::tx_gain)?;
    radio.rx_antenna = table.given(&radio_key::rx_antenna)?;
    radio.tx_antenna = table.given(&radio_key::tx_antenna)?;
    radio.clock_source = table.given(&radio_key::clock_source)?;
    Ok(())
}

fn read_interface(
    root: &Section<'_>,
    path: &Path,
    address: &mut MacAddress,
) -> Result<InterfaceConfig, Fault> {
    let table = root.read("interface", |it| {
        it.table("[interface]", &[interface_key::ALL])
    })?;
    let mut state_file = path.as_os_str().to_owned();
    state_file.push(".state");
    let mut interface = InterfaceConfig {
        name: interface_key::name.value_in(table.as_ref())?,
        ip: None,
        mtu: interface_key::mtu.value_in(table.as_ref())?,
        control_socket: None,
        state_file: state_file.into(),
    };
    if let Some(table) = table {
        table.set(&interface_key::address, address)?;
        interface.ip = table.given(&interface_key::ip)?;
        interface.control_socket = table.given(&interface_key::control_socket)?;
        if let Some(file) = table.given(&interface_key::state_file)? {
            interface.state_file = path.parent().unwrap_or(path).join(file);
        }
    }
    Ok(interface)
}

fn gain(value: Value<'_>) -> Result<Gain, Fault> {
    match value.as_str() {
        Some(_) => parsed(value),
        None => value.number(-200.0..=200.0).map(Gain::Overall),
    }
}

fn parsed<T: FromStr<Err = &'static str>>(value: Value<'_>) -> Result<T, Fault> {
    value.text()?.parse().map_err(|what| value.expected(what))
}

fn interface_name(value: Value<'_>) -> Result<String, Fault> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    match value.text()? {
        name if (1..=15).contains(&name.len()) && name.bytes().all(is_plain) => Ok(name.to_owned()),
        _ => Err(value.expected("1 to 15 letters, digits, - or _")),
    }
}

fn mac_address(value: Value<'_>) -> Result<MacAddress, Fault> {
    match value.as_str().and_then(ip_address) {
        Some(_) => Err(value.fault("is the MAC address; an IP address goes in \"ip\"")),
        None => station::read_address(value),
    }
}

fn prefixed_ip(value: Value<'_>) -> Result<(IpAddr, u8), Fault> {
    let what = "an address with the length of its prefix, such as \"10.0.0.1/24\"";
    ip_address(value.text()?).ok_or_else(|| value.expected(what))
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
