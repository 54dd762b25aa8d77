//! Where an MSDU enters and leaves the mesh (D7.03 9.22.2.2, 9.22.3).
//!
//! Its mesh destination may change on the way: a root passes it on, and so does a station that a
//! host has left. Its mesh source and sequence number never do, so duplicates are still recognised.

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Instant, MacAddress, Priority};

use super::{Forwarder, deliver};
use crate::env::Env;
use crate::interface::Interfaces;
use crate::routing::interworking::Interworking;
use crate::wire::{AddressExtension, MeshControl, MeshData};
use crate::{Msdu, NextHop, Obstacle, PathContext, SendError, Traffic};

/// `has_room` refuses once this many frames for one destination wait for a path.
const DISCOVERY_QUEUE_FRAMES: usize = 16;

impl Forwarder {
    /// Sends `msdu` from the layer above. Its content with its LLC header is `packet`.
    pub(in crate::routing) fn send(
        &mut self,
        mesh: &mut PathContext<'_>,
        msdu: &Msdu,
        packet: &[u8],
    ) -> Result<(), SendError> {
        let (own, destination, source) = (mesh.address(), msdu.destination, msdu.source);
        if source.is_group() {
            return Err(SendError::GroupSource(source));
        }
        // A mesh station's frame can come back through a LAN, but that does not make it a host.
        if source != own && !self.has_path(mesh.now(), source) {
            mesh.learn_host(source, own);
        }
        let extension = match destination.is_group() {
            true if source == own => AddressExtension::None,
            true => AddressExtension::Source(source),
            false => AddressExtension::Both {
                destination,
                source,
            },
        };
        let data = MeshData {
            receiver: destination,
            transmitter: own,
            mesh_destination: destination,
            mesh_source: own,
            priority: msdu.priority,
            control: MeshControl {
                ttl: mesh.config().ttl,
                sequence: self.sequence.next(),
                extension,
            },
            msdu: packet,
        };
        if destination.is_group() {
            mesh.interfaces
                .broadcast_data(mesh.env, data.to_mpdu(), None)?;
        } else {
            self.send_towards_end(mesh, &data)?;
        }
        self.sequence.advance();
        mesh.counters().originated += 1;
        Ok(())
    }

    fn has_path(&self, now: Instant, destination: MacAddress) -> bool {
        self.protocol.next_hop(now, destination).is_some()
    }

    /// The mesh station that takes frames for `end`. An unknown address is taken to be a station.
    fn mesh_destination(&self, now: Instant, tables: &Interworking, end: MacAddress) -> MacAddress {
        let proxy = tables.proxies.proxy_of(now, end);
        proxy.filter(|_| !self.has_path(now, end)).unwrap_or(end)
    }

    /// Whether a source that can wait should send another MSDU.
    pub(in crate::routing) fn has_room(
        &self,
        env: &Env,
        interfaces: &Interfaces,
        tables: &Interworking,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        let (now, category) = (env.now(), priority.category());
        if destination.is_group() {
            return (interfaces.iter()).all(|it| it.has_room_for_group(env, destination, priority));
        }
        let has_room = |station| {
            let waiting = self.backlog.len((station, category));
            match self.protocol.next_hop(now, station) {
                Some(hop) => {
                    waiting == 0 && interfaces[hop].has_room(hop.address, station, priority)
                }
                None => {
                    waiting < DISCOVERY_QUEUE_FRAMES
                        && !self.backlog.is_full()
                        && self.protocol.can_discover(station)
                }
            }
        };
        let station = self.mesh_destination(now, tables, destination);
        if self.has_path(now, station) {
            has_room(station)
        } else if self.external.since(env, tables, station).is_some() {
            tables.gates.iter(now).any(|gate| has_room(gate.address))
        } else {
            has_room(station)
                && self
                    .protocol
                    .default_relay(now, station)
                    .is_none_or(has_room)
        }
    }

    /// Sends `data` towards its end station, whatever its mesh destination was.
    fn send_towards_end(
        &mut self,
        mesh: &mut PathContext<'_>,
        data: &MeshData<'_>,
    ) -> Result<(), SendError> {
        let (now, own, end) = (mesh.now(), mesh.address(), data.destination());
        let tables = &mut mesh.shared.interworking;
        let station = self.mesh_destination(now, tables, end);
        if station == own {
            return Err(SendError::OwnDestination);
        }
        tables.proxies.note_use(now, end);
        let is_moving = tables.proxies.is_moving(now, end);
        if let Some(failed) = self.external.since(mesh.env, tables, station)
            && !self.has_path(now, station)
        {
            // It may yet join the mesh, or become known to a gate.
            if now >= failed + mesh.timeouts().discovery_interval {
                self.protocol.route(mesh, station, Traffic::Local);
            }
            let mut result = Err(SendError::NoPath);
            for gate in other_gates(mesh, data) {
                result = result.or(self.originate(mesh, addressed_to(data, gate)));
            }
            return result;
        }
        let is_own = data.mesh_source == own;
        let traffic = match data.source() {
            host if is_own && host != own => Traffic::Proxied(host),
            _ => Traffic::Local,
        };
        let next_hop = self.protocol.route(mesh, station, traffic);
        if next_hop.is_none()
            && is_own
            && !is_moving
            && self.backlog.len((station, data.priority.category())) == 0
            && let Some(root) = self.protocol.default_relay(now, station)
        {
            return self.originate(mesh, addressed_to(data, root));
        }
        self.dispatch(mesh, addressed_to(data, station), next_hop)
    }

    /// Takes in a new MSDU whose mesh path ends here.
    pub(super) fn handle_arrival(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        data: &MeshData<'_>,
    ) {
        let (now, own, end) = (mesh.now(), mesh.address(), data.destination());
        let station = self.mesh_destination(now, &mesh.shared.interworking, end);
        if station == own {
            return deliver(mesh, data);
        }
        let is_known = station != end || self.has_path(now, station);
        let has_left = mesh.shared.interworking.proxies.is_moving(now, end);
        // A root has promised to find the destination, and a host's last proxy is expected to.
        let must_discover = has_left || mesh.config().paths.root.is_some();
        // A source that took us for the host's proxy is corrected, by a PERR or else by a PXU.
        let is_misdirected = !is_known && (has_left || !(mesh.is_gate() || must_discover));
        if station != end
            || (is_misdirected
                && !self
                    .protocol
                    .handle_obstacle(mesh, from, Obstacle::NoHost(end)))
        {
            mesh.send_proxy_update(data.mesh_source, end);
        }
        let is_for_lan = !is_known && mesh.is_gate();
        if is_for_lan {
            deliver(mesh, data);
        }
        if !(mesh.config().forwarding && (is_known || must_discover)) {
            mesh.counters().dropped_no_path += u64::from(!is_for_lan);
        } else if data.control.ttl <= 1 {
            mesh.counters().dropped_ttl += 1;
        } else {
            let control = MeshControl {
                ttl: data.control.ttl - 1,
                ..data.control
            };
            let onward = MeshData {
                transmitter: own,
                control,
                ..*data
            };
            let is_sent = self.send_towards_end(mesh, &onward).is_ok();
            mesh.counters().forwarded += u64::from(is_sent);
        }
    }

    /// Gives the frames that waited for a path to `host` to its proxy.
    pub(in crate::routing) fn handle_host_found(
        &mut self,
        mesh: &mut PathContext<'_>,
        host: MacAddress,
    ) {
        let own = mesh.address();
        let proxy = self.mesh_destination(mesh.now(), &mesh.shared.interworking, host);
        if proxy == host {
            return;
        }
        self.external.remove(host);
        self.protocol.handle_host(host);
        for frame in self.backlog.take(host) {
            match MeshData::parse(&frame.header, &frame.body) {
                Ok(Some(data)) if proxy == own && data.mesh_source != own => deliver(mesh, &data),
                Ok(Some(data)) if proxy != own => {
                    self.requeue(mesh.env, addressed_to(&data, proxy))
                }
                _ => mesh.counters().dropped_no_path += 1,
            }
        }
        self.drain(mesh);
    }

    /// Gives the frames for an address that nobody answered for to the gates.
    pub(super) fn handle_no_path(&mut self, mesh: &mut PathContext<'_>, address: MacAddress) {
        let (now, tables) = (mesh.now(), &mut mesh.shared.interworking);
        if tables.gates.iter(now).any(|gate| gate.address != address) {
            self.external.insert(now, address);
        }
        // Its hosts may be within reach of another station.
        tables.proxies.forget_behind(address);
        for frame in self.backlog.take(address) {
            let data = MeshData::parse(&frame.header, &frame.body).ok().flatten();
            let data = data.filter(|data| data.destination() == address);
            let gates = data.map(|it| other_gates(mesh, &it)).unwrap_or_default();
            mesh.counters().dropped_no_path += u64::from(gates.is_empty());
            for (gate, data) in gates.into_iter().zip(data.iter().cycle()) {
                self.requeue(mesh.env, addressed_to(data, gate));
            }
        }
    }
}

/// The gates that may have the destination of `data` behind them.
fn other_gates(mesh: &PathContext<'_>, data: &MeshData<'_>) -> Vec<MacAddress> {
    let gates = mesh.shared.interworking.gates.iter(mesh.now());
    (gates.map(|gate| gate.address))
        .filter(|&gate| gate != data.mesh_source && gate != data.destination())
        .collect()
}

/// The frame that takes `data` to the mesh station `station`, with six addresses only if needed.
fn addressed_to(data: &MeshData<'_>, station: MacAddress) -> Mpdu {
    let (destination, source) = (data.destination(), data.source());
    let extension = if (destination, source) == (station, data.mesh_source) {
        AddressExtension::None
    } else {
        AddressExtension::Both {
            destination,
            source,
        }
    };
    let control = MeshControl {
        extension,
        ..data.control
    };
    MeshData {
        receiver: station,
        mesh_destination: station,
        control,
        ..*data
    }
    .to_mpdu()
}
