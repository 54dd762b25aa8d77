//! The mesh-wide floor: path selection, forwarding, gates and proxies, over all interfaces.

mod announcement_timer;
mod forwarding;
mod gate_announcer;
mod hwmp;
mod interworking;
mod null;
mod selection;

use softmesh_mac::wire::{Mpdu, ParseError};
use softmesh_mac::{Instant, MacAddress, TxOutcome};

pub use announcement_timer::AnnouncementTimer;
use forwarding::{Flooder, Forwarder};
use gate_announcer::GateAnnouncer;
use hwmp::Hwmp;
pub(crate) use interworking::Interworking;
pub use interworking::{GateInfo, ProxyInfo};
use interworking::{HostChange, ProxyUpdater};
use selection::{Change, Factory, Shared};
pub use selection::{Obstacle, PathContext, PathSelection, Traffic};

use crate::env::Env;
use crate::interface::{Interfaces, MeshFrame, MultihopMessage};
use crate::wire::{MeshData, MultihopAction, MultihopKind};
use crate::{Msdu, NextHop, PathInfo, SendError};

/// The timers of this floor.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RoutingTimer {
    PathSelection,
    GateAnnouncement,
    ProxyUpdate,
    GroupForwarding,
}

/// The mechanisms that a station has once, however many interfaces it has.
pub(crate) struct Routing {
    shared: Shared,
    forwarder: Forwarder,
    flooder: Flooder,
    announcer: GateAnnouncer,
    updater: ProxyUpdater,
}

/// The floors below, for the length of one call.
pub(crate) type Below<'a> = (&'a mut Env, &'a mut Interfaces);

fn context<'a>((env, interfaces): Below<'a>, shared: &'a mut Shared) -> PathContext<'a> {
    PathContext {
        env,
        interfaces,
        shared,
    }
}

impl Routing {
    pub(crate) fn new(below: Below<'_>) -> Self {
        let mut shared = Shared::default();
        let mesh = &mut context(below, &mut shared);
        for host in mesh.config().hosts.clone() {
            attach_host(mesh, host);
        }
        let protocol = match mesh.config().paths.profile.protocol::<Factory>().cloned() {
            Some(factory) => factory(mesh),
            None => Box::new(Hwmp::new(mesh)),
        };
        Self {
            forwarder: Forwarder::new(mesh.env, protocol),
            flooder: Flooder::default(),
            announcer: GateAnnouncer::new(),
            updater: ProxyUpdater::new(mesh.env),
            shared,
        }
    }

    #[inline(always)]
    pub(crate) fn deadline(&self, timer: RoutingTimer) -> Instant {
        match timer {
            RoutingTimer::PathSelection => self.forwarder.protocol().deadline(),
            RoutingTimer::GateAnnouncement => self.announcer.deadline(),
            RoutingTimer::ProxyUpdate => self.updater.deadline(),
            RoutingTimer::GroupForwarding => self.flooder.deadline(),
        }
    }

    pub(crate) fn handle_timeout(&mut self, below: Below<'_>, timer: RoutingTimer) {
        let mesh = &mut context(below, &mut self.shared);
        match timer {
            RoutingTimer::PathSelection => self.forwarder.protocol_mut().handle_timeout(mesh),
            RoutingTimer::GateAnnouncement => self.announcer.handle_timeout(mesh),
            RoutingTimer::ProxyUpdate => {
                (self.updater).handle_timeout(mesh.env, &mesh.shared.interworking)
            }
            RoutingTimer::GroupForwarding => self.flooder.handle_timeout(mesh.env, mesh.interfaces),
        }
    }

    pub(crate) fn has_steps(&self) -> bool {
        self.shared.has_changes() || self.updater.has_messages()
    }

    /// Follows one change of paths, gates or hosts, and says whether there was any.
    pub(crate) fn step(&mut self, below: Below<'_>) -> bool {
        let change = self.shared.poll_change();
        let mesh = &mut context(below, &mut self.shared);
        let Some(change) = change else {
            let message = self.updater.poll_message();
            return message.is_some_and(|it| {
                self.forwarder.send_multihop(mesh, &it);
                true
            });
        };
        match change {
            Change::DiscoveryEnded(target) => self.forwarder.handle_discovery_end(mesh, target),
            Change::NextHopReplaced(former) if !mesh.is_responsive(former) => {
                let frames = mesh.interfaces[former].reclaim(mesh.env, former.address);
                self.forwarder.reroute(mesh, frames);
            }
            Change::NextHopReplaced(_) => {}
            Change::GateFound(gate) => {
                (self.updater).handle_gate(mesh.env, &mesh.shared.interworking, gate)
            }
            Change::Host(HostChange::Found(host)) => self.forwarder.handle_host_found(mesh, host),
            Change::Host(HostChange::Own { host, previous }) => {
                self.announcer.start(mesh);
                let tables = &mesh.shared.interworking;
                (self.updater).handle_own_host(mesh.env, tables, host, previous);
            }
            Change::ProxyUpdateDue { station, host } => {
                (self.updater).tell(mesh.env, &mesh.shared.interworking, station, host)
            }
        }
        true
    }

    pub(crate) fn handle_peer_up(&mut self, below: Below<'_>, peer: NextHop) {
        let mesh = &mut context(below, &mut self.shared);
        self.forwarder.protocol_mut().handle_peer_up(mesh, peer);
        self.announcer.start(mesh);
    }

    /// Withdraws the paths through `peer`, and routes again the frames that were queued for it.
    pub(crate) fn handle_peer_down(&mut self, below: Below<'_>, peer: NextHop) {
        self.shared.forget_peer(peer);
        let mesh = &mut context(below, &mut self.shared);
        self.forwarder.protocol_mut().handle_peer_down(mesh, peer);
        let frames = mesh.interfaces[peer].forget_peer(mesh.env, peer.address);
        self.forwarder.reroute(mesh, frames);
        self.forwarder.drain(mesh);
    }

    /// Takes in a frame from the peer `from`. Returns a message that has arrived for the key holders.
    pub(crate) fn handle_frame<'a>(
        &mut self,
        below: Below<'_>,
        from: NextHop,
        frame: &'a mut MeshFrame,
    ) -> Result<Option<MultihopAction<'a>>, ParseError> {
        let mesh = &mut context(below, &mut self.shared);
        match frame {
            MeshFrame::Data(Mpdu { header, body }) => match MeshData::parse(header, body)? {
                Some(data) if data.mesh_destination.is_group() => {
                    self.flooder.handle_data(mesh, from, &data)
                }
                Some(data) => {
                    self.forwarder.handle_data(mesh, from, &data);
                    (mesh.interfaces).handle_relayed(mesh.env, from.interface, &data);
                }
                None => {}
            },
            MeshFrame::Multihop(Mpdu { header, body }) => {
                let action = MultihopAction::parse(header, body)?;
                let arrived = action.filter(|it| self.forwarder.handle_multihop(mesh, from, it));
                match arrived.map(|it| (it.kind, it.source, it.content)) {
                    Some((MultihopKind::KeyHolders, ..)) => return Ok(arrived),
                    Some((MultihopKind::PROXY_UPDATE, source, content)) => {
                        let tables = &mut mesh.shared.interworking;
                        let changes =
                            (self.updater).handle_pxu(mesh.env, tables, source, content)?;
                        mesh.notify_hosts(changes);
                    }
                    Some((MultihopKind::PROXY_CONFIRMATION, _, content)) => {
                        self.updater.handle_pxuc(mesh.env, content)?
                    }
                    _ => {}
                }
            }
            MeshFrame::PathSelection(elements) => {
                let elements = std::mem::take(elements);
                (self.forwarder.protocol_mut()).handle_elements(mesh, from, elements)
            }
            MeshFrame::GateAnnouncement(gann) => self.announcer.handle_gann(mesh, from, *gann),
            MeshFrame::UnknownAction(body) => {
                (self.forwarder.protocol_mut()).handle_action(mesh, from, body)?
            }
        }
        Ok(None)
    }

    /// Follows up a frame that did not reach `next_hop`.
    pub(crate) fn handle_loss(
        &mut self,
        below: Below<'_>,
        next_hop: NextHop,
        frame: Mpdu,
        outcome: TxOutcome,
    ) {
        let mesh = &mut context(below, &mut self.shared);
        self.forwarder.handle_loss(mesh, next_hop, frame, outcome);
        self.forwarder.drain(mesh);
    }

    /// An interface may have room for frames that wait here.
    pub(crate) fn handle_room(&mut self, below: Below<'_>) {
        self.forwarder.drain(&mut context(below, &mut self.shared));
    }

    /// Sends `msdu`, whose content with its LLC header is `packet`.
    pub(crate) fn send(
        &mut self,
        below: Below<'_>,
        msdu: &Msdu,
        packet: &[u8],
    ) -> Result<(), SendError> {
        (self.forwarder).send(&mut context(below, &mut self.shared), msdu, packet)
    }

    pub(crate) fn send_multihop(&mut self, below: Below<'_>, message: &MultihopMessage) {
        (self.forwarder).send_multihop(&mut context(below, &mut self.shared), message);
    }

    /// The next hop for the traffic of `source`. If that is this station, a discovery may start.
    pub(crate) fn route(
        &mut self,
        below: Below<'_>,
        source: MacAddress,
        destination: MacAddress,
    ) -> Option<NextHop> {
        let mesh = &mut context(below, &mut self.shared);
        self.forwarder.route_from(mesh, Some(source), destination)
    }

    pub(crate) fn has_room(
        &self,
        env: &Env,
        interfaces: &Interfaces,
        destination: MacAddress,
        priority: softmesh_mac::Priority,
    ) -> bool {
        (self.forwarder).has_room(env, interfaces, self.interworking(), destination, priority)
    }

    pub(crate) fn paths(&self, now: Instant) -> Vec<PathInfo> {
        self.forwarder.protocol().paths(now)
    }

    pub(crate) const fn interworking(&self) -> &Interworking {
        &self.shared.interworking
    }

    pub(crate) fn set_bridged(&mut self, below: Below<'_>, is_bridged: bool) {
        self.shared.interworking.set_bridged(is_bridged);
        self.announcer.start(&mut context(below, &mut self.shared));
    }

    pub(crate) fn attach_host(&mut self, below: Below<'_>, host: MacAddress) {
        attach_host(&mut context(below, &mut self.shared), host);
    }

    pub(crate) fn detach_host(&mut self, below: Below<'_>, host: MacAddress) {
        let mesh = &mut context(below, &mut self.shared);
        mesh.forget_host(host, mesh.address());
    }
}

fn attach_host(mesh: &mut PathContext<'_>, host: MacAddress) {
    let changes = mesh.shared.interworking.proxies.attach(mesh.env, host);
    mesh.notify_hosts(changes);
}
