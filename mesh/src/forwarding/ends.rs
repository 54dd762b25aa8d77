//! Where an individually addressed MSDU enters and leaves the mesh (D7.03 9.22.2.2, 9.22.3).
//!
//! Its mesh destination may change on the way: a root passes it on, and so does a station that a
//! host has left. Its mesh source and sequence number never do, so duplicates are still recognised.

use std::collections::BTreeMap;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Instant, MacAddress, Priority};

use super::{Forwarder, deliver};
use crate::SendError;
use crate::context::{Change, Context};
use crate::peering::Peers;
use crate::selection::{Obstacle, Sender, Surroundings};
use crate::wire::{AddressExtension, MeshControl, MeshData};

/// A source that asks for room is told to wait once this many of its frames wait for a path.
const PATIENT_SOURCE_FRAMES: usize = 16;
/// The most addresses that are taken to be outside the mesh.
const MAX_OUTSIDERS: usize = 1024;

/// The addresses that nobody answered for, each with the time of its latest search.
#[derive(Debug, Default)]
pub(super) struct Outsiders(BTreeMap<MacAddress, Instant>);

impl Outsiders {
    fn insert(&mut self, now: Instant, address: MacAddress) {
        self.0.insert(address, now);
        if self.0.len() > MAX_OUTSIDERS
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|&(_, sought)| sought)
        {
            self.0.remove(&oldest);
        }
    }

    /// When `address` was last sought in vain, if its frames still go straight to the gates.
    fn sought(&self, cx: &Context, address: MacAddress) -> Option<Instant> {
        let sought = *self.0.get(&address)?;
        (cx.now < sought + cx.timeouts.path_lifetime * 2 && cx.gates.any(cx.now)).then_some(sought)
    }
}

impl Forwarder {
    /// The mesh station that takes frames for `destination`. An unknown one is taken to be a station.
    pub(crate) fn exit_for(&self, cx: &Context, destination: MacAddress) -> MacAddress {
        let proxy = cx.proxies.proxy_of(cx.now, destination);
        let is_host = |_: &_| self.router.next_hop(cx.now, destination).is_none();
        proxy.filter(is_host).unwrap_or(destination)
    }

    pub(crate) fn has_room(
        &self,
        cx: &Context,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        let has_room = |exit| {
            let waiting = self.backlog.len((exit, priority.category()));
            match self.router.next_hop(cx.now, exit) {
                Some(next_hop) => waiting == 0 && cx.has_room(next_hop, priority),
                None => {
                    waiting < PATIENT_SOURCE_FRAMES
                        && !self.backlog.is_full()
                        && self.router.can_seek(exit)
                }
            }
        };
        let exit = self.exit_for(cx, destination);
        if self.router.next_hop(cx.now, exit).is_some() {
            has_room(exit)
        } else if self.outsiders.sought(cx, exit).is_some() {
            cx.gates.iter(cx.now).any(|gate| has_room(gate.address))
        } else {
            has_room(exit) && self.router.detour(cx.now, exit).is_none_or(has_room)
        }
    }

    /// Sends `data` towards its end station, whatever its mesh destination was.
    pub(crate) fn steer(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        data: &MeshData<'_>,
    ) -> Result<(), SendError> {
        let (own, destination) = (cx.config.address, data.destination());
        let exit = self.exit_for(cx, destination);
        if exit == own {
            return Err(SendError::OwnDestination);
        }
        cx.proxies.note_use(cx.now, destination);
        if let Some(sought) = self.outsiders.sought(cx, exit)
            && self.router.next_hop(cx.now, exit).is_none()
        {
            // It may yet join the mesh, or become known to a gate.
            if cx.now >= sought + cx.timeouts.search_interval {
                self.router.route_own(cx, peers, exit);
            }
            return self.send_to_gates(cx, peers, data);
        }
        let is_own = data.mesh_source == own;
        let sender = match data.source() {
            host if is_own && host != own => Sender::Host(host),
            _ => Sender::Own,
        };
        let next_hop = self.router.route_for(cx, peers, exit, sender);
        if next_hop.is_none()
            && is_own
            && !cx.proxies.is_moving(cx.now, destination)
            && self.backlog.len((exit, data.priority.category())) == 0
            && let Some(root) = self.router.detour(cx.now, exit)
        {
            return self.originate(cx, peers, with_exit(data, root));
        }
        self.dispatch(cx, with_exit(data, exit), next_hop)
    }

    fn send_to_gates(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        data: &MeshData<'_>,
    ) -> Result<(), SendError> {
        let mut result = Err(SendError::NoPath);
        for gate in other_gates(cx, data) {
            result = result.or(self.originate(cx, peers, with_exit(data, gate)));
        }
        result
    }

    /// Takes in a new MSDU whose mesh path ends here.
    pub(super) fn handle_arrival(&mut self, cx: &mut Context, peers: &Peers, data: &MeshData<'_>) {
        let (own, destination) = (cx.config.address, data.destination());
        let exit = self.exit_for(cx, destination);
        if exit == own {
            return deliver(cx, data);
        }
        let is_known = exit != destination || self.router.next_hop(cx.now, exit).is_some();
        let has_left = cx.proxies.is_moving(cx.now, destination);
        // A root has promised to find the destination, and a host's last proxy is expected to.
        let seeks = has_left || cx.config.paths.root.is_some();
        // A source that took us for the host's proxy is put right.
        if exit != destination {
            cx.changes.push_back(Change::HostAskedFor {
                station: data.mesh_source,
                host: destination,
            });
        } else if !is_known && (has_left || !(cx.is_gate() || seeks)) {
            let mesh = &mut Surroundings { cx, peers };
            if !self
                .router
                .handle_obstacle(mesh, data.transmitter, Obstacle::NoHost(destination))
            {
                cx.changes.push_back(Change::HostAskedFor {
                    station: data.mesh_source,
                    host: destination,
                });
            }
        }
        let is_for_lan = !is_known && cx.is_gate();
        if is_for_lan {
            deliver(cx, data);
        }
        if !(cx.config.forwarding && (is_known || seeks)) {
            cx.counters.dropped_no_path += u64::from(!is_for_lan);
        } else if data.control.ttl <= 1 {
            cx.counters.dropped_ttl += 1;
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
            cx.counters.forwarded += u64::from(self.steer(cx, peers, &onward).is_ok());
        }
    }

    /// Gives the frames that waited for `host`, as if it were a station, to its proxy.
    pub(crate) fn handle_host_found(&mut self, cx: &mut Context, peers: &Peers, host: MacAddress) {
        let exit = self.exit_for(cx, host);
        if exit == host {
            return;
        }
        self.outsiders.0.remove(&host);
        self.router.handle_host(host);
        for frame in self.backlog.take(host) {
            match MeshData::parse(&frame.header, &frame.body) {
                Ok(Some(data)) if exit == cx.config.address && data.mesh_source != exit => {
                    deliver(cx, &data)
                }
                Ok(Some(data)) if exit != cx.config.address => {
                    self.hold(cx, with_exit(&data, exit))
                }
                _ => cx.counters.dropped_no_path += 1,
            }
        }
        self.drain(cx, peers);
    }

    /// Gives the frames for an address that nobody answered for to the gates.
    pub(super) fn handle_no_path(&mut self, cx: &mut Context, address: MacAddress) {
        if cx.gates.iter(cx.now).any(|gate| gate.address != address) {
            self.outsiders.insert(cx.now, address);
        }
        // Its hosts may be within reach of another station.
        cx.proxies.forget_behind(address);
        for frame in self.backlog.take(address) {
            let data = MeshData::parse(&frame.header, &frame.body).ok().flatten();
            let data = data.filter(|data| data.destination() == address);
            let gates = data.map(|data| other_gates(cx, &data)).unwrap_or_default();
            cx.counters.dropped_no_path += u64::from(gates.is_empty());
            for (gate, data) in gates.into_iter().zip(data.iter().cycle()) {
                self.hold(cx, with_exit(data, gate));
            }
        }
    }
}

/// The gates that may have the destination of `data` behind them.
fn other_gates(cx: &Context, data: &MeshData<'_>) -> Vec<MacAddress> {
    let gates = cx.gates.iter(cx.now).map(|gate| gate.address);
    gates
        .filter(|&gate| gate != data.mesh_source && gate != data.destination())
        .collect()
}

/// The frame that takes `data` to the mesh station `exit`: with six addresses only if it needs them.
fn with_exit(data: &MeshData<'_>, exit: MacAddress) -> Mpdu {
    let (destination, source) = (data.destination(), data.source());
    let extension = if (destination, source) == (exit, data.mesh_source) {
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
        receiver: exit,
        mesh_destination: exit,
        control,
        ..*data
    }
    .to_mpdu()
}
