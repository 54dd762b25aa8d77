//! The TAP device.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use softmesh_mac::{MacAddress, Priority};
use softmesh_mesh::Msdu;
use softmesh_radio::Counter;
use softmesh_radio::ring::{Consumer, ring};
use tun_rs::{DeviceBuilder, Layer, SyncDevice};

use crate::{Error, InterfaceConfig, Result};

const RING_PACKETS: usize = 1024;
const RING_BYTES: usize = 1 << 21;

#[derive(Default)]
pub(super) struct Counters {
    /// Packets that the kernel gave us.
    pub(super) packets_in: Counter,
    /// Those of them that found no room, or that the station refused.
    pub(super) dropped_in: Counter,
    /// Packets that the mesh delivered.
    pub(super) packets_out: Counter,
    /// Those of them that the kernel refused, as it does while the interface is down.
    pub(super) dropped_out: Counter,
}

pub(super) struct Tap {
    pub(super) name: String,
    pub(super) counters: Arc<Counters>,
    device: Arc<SyncDevice>,
    packets: Consumer<(), u8>,
    reader: Option<JoinHandle<io::Error>>,
    packet: Vec<u8>,
}

impl Tap {
    /// Makes the interface and brings it up. Each packet unparks the calling thread.
    pub(super) fn create(config: &InterfaceConfig, address: MacAddress) -> Result<Self> {
        let builder = DeviceBuilder::new().layer(Layer::L2).name(&config.name);
        let builder = builder.mac_addr(address.octets()).mtu(config.mtu);
        let builder = match config.ip {
            Some((IpAddr::V4(ip), prefix)) => builder.ipv4(ip, prefix, None),
            Some((IpAddr::V6(ip), prefix)) => builder.ipv6(ip, prefix),
            None => builder,
        };
        let device =
            Arc::new((builder.build_sync()).map_err(|error| explain(&config.name, &error))?);
        let (mut packets_in, packets) = ring(RING_PACKETS, RING_BYTES);
        let counters = Arc::<Counters>::default();
        let (source, counts, station) = (device.clone(), counters.clone(), thread::current());
        let reader = thread::Builder::new()
            .name("tap".to_owned())
            .spawn(move || {
                let mut packet = vec![0; 1 << 16];
                loop {
                    match source.recv(&mut packet) {
                        Ok(len) => {
                            counts.packets_in.add(1);
                            (counts.dropped_in).add((!packets_in.push((), &packet[..len])).into());
                            station.unpark();
                        }
                        Err(error) if error.kind() == ErrorKind::Interrupted => {}
                        Err(error) => return error,
                    }
                }
            })?;
        Ok(Self {
            name: config.name.clone(),
            counters,
            device,
            packets,
            reader: Some(reader),
            packet: Vec::new(),
        })
    }

    /// Whether the interface is a port of a bridge. The address shows that `/sys` is our namespace's.
    pub(super) fn is_bridged(&self) -> bool {
        let folder = Path::new("/sys/class/net").join(&self.name);
        let is_ours = || {
            let listed = std::fs::read_to_string(folder.join("address")).unwrap_or_default();
            listed.trim().parse().ok() == self.device.mac_address().ok().map(MacAddress)
        };
        folder.join("brport").exists() && is_ours()
    }

    /// The next packet from the kernel, if one waits.
    pub(super) fn poll(&mut self) -> Result<Option<Msdu>> {
        while self.packets.pop(&mut self.packet).is_some() {
            match parse(&self.packet) {
                Some(msdu) => return Ok(Some(msdu)),
                None => self.counters.dropped_in.add(1),
            }
        }
        match self
            .reader
            .take_if(|it| it.is_finished())
            .map(JoinHandle::join)
        {
            Some(Ok(error)) => Err(Error::Tap(format!(
                "{} is gone: was it deleted? ({error})",
                self.name
            ))),
            _ => Ok(None),
        }
    }

    pub(super) fn deliver(&mut self, msdu: &Msdu) {
        self.packet.clear();
        self.packet
            .extend([msdu.destination.0, msdu.source.0].as_flattened());
        self.packet.extend(msdu.ether_type.to_be_bytes());
        self.packet.extend(&msdu.payload);
        self.counters.packets_out.add(1);
        (self.counters.dropped_out).add(self.device.send(&self.packet).is_err().into());
    }
}

fn parse(packet: &[u8]) -> Option<Msdu> {
    let (&destination, rest) = packet.split_first_chunk()?;
    let (&source, rest) = rest.split_first_chunk()?;
    let (&ether_type, mut payload) = rest.split_first_chunk()?;
    let ether_type = u16::from_be_bytes(ether_type);
    // Such a field is a length, and what lies beyond it is padding.
    if ether_type < 0x600 {
        payload = payload.get(..ether_type.into())?;
    }
    Some(Msdu {
        destination: MacAddress(destination),
        source: MacAddress(source),
        ether_type,
        priority: Priority::of_ethernet(ether_type, payload),
        payload: payload.to_vec(),
    })
}

fn explain(name: &str, error: &io::Error) -> Error {
    const TUN: &str = "/dev/net/tun";
    let opened = std::fs::OpenOptions::new().read(true).write(true).open(TUN);
    let cause = match (opened.map_err(|error| error.kind()), error.kind()) {
        (Err(ErrorKind::PermissionDenied), _) => {
            format!("it takes the right to read and write {TUN}, and CAP_NET_ADMIN: run as root")
        }
        (Err(_), _) => format!("{TUN} is missing: run modprobe tun, or give it to the container"),
        (_, ErrorKind::PermissionDenied) => "it takes the capability CAP_NET_ADMIN: run as root, \
            or grant it with: setcap cap_net_admin+ep PATH/softmesh"
            .to_owned(),
        (_, ErrorKind::ResourceBusy | ErrorKind::AlreadyExists) => {
            "it is in use: stop the other node, or set another name in [interface]".to_owned()
        }
        _ => error.to_string(),
    };
    Error::Tap(format!("cannot create the interface {name}: {cause}"))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(300))]
        #[test]
        fn a_packet_keeps_its_payload_and_loses_its_padding(field in 0..40u16, rest in vec(any::<u8>(), 0..30), is_length: bool) {
            let field = if is_length { field } else { 0x800 + field };
            let packet = [&[2; 12][..], &field.to_be_bytes(), &rest].concat();
            let expected = if is_length { rest.get(..field.into()) } else { Some(&rest[..]) };
            prop_assert_eq!(super::parse(&packet).map(|msdu| msdu.payload), expected.map(Vec::from));
            prop_assert!(super::parse(&packet[..13]).is_none());
        }
    }
}
