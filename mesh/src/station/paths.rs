//! The station's side of path selection and interworking.

use softmesh_mac::{Instant, MacAddress};

use super::Station;
use crate::context::Change;
use crate::interworking::proxies;
use crate::selection::Surroundings;
use crate::wire::{AddressExtension, MeshControl, MeshData};
use crate::{GateInfo, Msdu, ProxyInfo, SendError, forwarding, link_reports};

impl Station {
    /// Says whether the layer above is a bridge, which makes this station a gate.
    pub fn set_bridged(&mut self, now: Instant, is_bridged: bool) {
        self.cx.now = now;
        self.cx.gates.is_bridged = is_bridged;
        self.announcer.start(&mut self.cx);
    }

    /// Says that `host` is behind this station, without waiting for a frame from it.
    pub fn attach_host(&mut self, now: Instant, host: MacAddress) {
        self.cx.now = now;
        proxies::attach(&mut self.cx, host);
        self.settle();
    }

    /// Says that `host` is no longer behind this station.
    pub fn detach_host(&mut self, now: Instant, host: MacAddress) {
        self.cx.now = now;
        let own = self.cx.config.address;
        proxies::leave(&mut self.cx, host, own);
        self.settle();
    }

    /// Whether this station is a gate: by its settings, as part of a bridge, or since it has hosts.
    pub fn is_gate(&self) -> bool {
        self.cx.is_gate()
    }

    /// The other gates that were known at the latest event, in order of address.
    pub fn gates(&self) -> impl Iterator<Item = GateInfo> {
        self.cx.gates.iter(self.cx.now)
    }

    /// The hosts that were known at the latest event, in order of address.
    pub fn proxies(&self) -> impl Iterator<Item = ProxyInfo> {
        self.cx.proxies.iter(self.cx.now)
    }

    /// Sends `msdu`, whose content with its LLC header is `packet`.
    pub(super) fn originate(&mut self, msdu: &Msdu, packet: &[u8]) -> Result<(), SendError> {
        let cx = &mut self.cx;
        let (
            own,
            Msdu {
                destination,
                source,
                priority,
                ..
            },
        ) = (cx.config.address, msdu);
        let (destination, source) = (*destination, *source);
        if source.is_group() {
            return Err(SendError::GroupSource(source));
        }
        // A mesh station's frame can come back through a LAN, but that does not make it a host.
        if source != own && self.forwarder.router.next_hop(cx.now, source).is_none() {
            proxies::learn(cx, source, own);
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
            priority: *priority,
            control: MeshControl {
                ttl: cx.config.ttl,
                sequence: self.forwarder.sequence.next(),
                extension,
            },
            msdu: packet,
        };
        if destination.is_group() {
            forwarding::enqueue(cx, data.to_mpdu())?;
        } else {
            self.forwarder.steer(cx, &self.peers, &data)?;
        }
        self.forwarder.sequence.advance();
        cx.counters.originated += 1;
        Ok(())
    }

    pub(super) fn path_wake(&self) -> Instant {
        let interworking = self.announcer.wake().min(self.updates.wake);
        self.forwarder
            .router
            .wake()
            .min(interworking)
            .min(self.cx.link_reports.wake)
    }

    pub(super) fn handle_path_timeouts(&mut self) {
        let (cx, peers) = (&mut self.cx, &self.peers);
        if self.forwarder.router.wake() <= cx.now {
            self.forwarder
                .router
                .handle_timeout(&mut Surroundings { cx, peers });
        }
        if self.announcer.wake() <= cx.now {
            self.announcer.handle_timeout(cx, peers);
        }
        if self.updates.wake <= cx.now {
            self.updates.handle_timeout(cx);
        }
        if cx.link_reports.wake <= cx.now {
            link_reports::ask_next(cx, peers);
        }
    }

    pub(super) fn follow_path(&mut self, change: Change) {
        let (cx, peers) = (&mut self.cx, &self.peers);
        match change {
            Change::SearchEnded(destination) => {
                self.forwarder.handle_search_end(cx, peers, destination)
            }
            Change::PathLeft(peer) if !peers.is_sound(cx, peer) => {
                let mut stranded = cx.mac.reclaim(cx.now, peer);
                stranded.extend(cx.throttle.forget(peer));
                self.forwarder.reroute(cx, peers, stranded);
            }
            Change::PathLeft(_) => {}
            Change::GateFound(gate) => self.updates.handle_gate(cx, gate),
            Change::HostFound(host) => self.forwarder.handle_host_found(cx, peers, host),
            Change::OwnHost { host, previous } => {
                self.announcer.start(cx);
                self.updates.handle_own_host(cx, host, previous);
            }
            Change::HostAskedFor { station, host } => self.updates.tell(cx, station, host),
        }
    }
}
