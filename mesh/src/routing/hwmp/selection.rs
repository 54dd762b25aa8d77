//! HWMP as a station's path selection protocol.

use softmesh_mac::{Instant, MacAddress};

use super::Hwmp;
use super::hysteresis::ReceivedPreq;
use crate::wire::HwmpElement;
use crate::{Dialect, NextHop, Obstacle, PathContext, PathInfo, PathSelection, Traffic};

/// A root that is further away is no faster than a discovery, and frames might use up their TTL.
const MAX_ROOT_HOPS: u8 = 7;

impl PathSelection for Hwmp {
    fn paths(&self, now: Instant) -> Vec<PathInfo> {
        self.paths.iter_active(now).map(|path| path.info).collect()
    }

    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<NextHop> {
        let path = self.paths.get(destination)?;
        path.can_originate(now).then_some(path.info.via())
    }

    fn route(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        traffic: Traffic,
    ) -> Option<NextHop> {
        match traffic {
            Traffic::Local => return self.route_own(mesh, destination, None),
            Traffic::Proxied(host) => return self.route_own(mesh, destination, Some(host)),
            Traffic::Transit(precursor) => match self.paths.active_mut(mesh.now(), destination) {
                Some(path) => (path.precursors).add_sender(mesh.now(), precursor, path.lifetime),
                None => self.report_no_path(mesh, precursor, destination),
            },
            _ => {}
        }
        self.use_path(mesh, destination)
    }

    /// The nearest root that passes frames on (11A.8.1.1).
    fn default_relay(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        let paths = self
            .roots
            .relays(now)
            .filter_map(|root| self.paths.get(root));
        let nearest = paths
            .filter(|path| path.can_originate(now) && path.info.hops <= MAX_ROOT_HOPS)
            .min_by_key(|path| path.info.hops)?;
        self.discoveries
            .has_not_failed(destination)
            .then_some(nearest.info.destination)
    }

    fn seek_any_path(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        via: Option<NextHop>,
    ) -> bool {
        self.retrace(mesh, destination, via)
    }

    fn is_discovering(&self, destination: MacAddress) -> bool {
        self.discoveries.contains(destination)
    }

    fn can_discover(&self, destination: MacAddress) -> bool {
        self.has_room_to_discover(destination, self.paths.get(destination).is_none())
    }

    fn handle_host(&mut self, address: MacAddress) {
        self.discoveries.cancel(address);
    }

    /// Keeps the path to `source` alive, if the frame has come along it.
    fn handle_traffic(&mut self, now: Instant, source: MacAddress, via: NextHop) {
        if let Some(path) = self.paths.active_mut(now, source)
            && path.info.via() == via
        {
            path.keep_alive(now);
        }
    }

    /// Answers may come back at any time, so `next_hop` counts as sending to `source`.
    fn handle_relayed(&mut self, now: Instant, source: MacAddress, next_hop: NextHop) {
        if let Some(path) = self.paths.active_mut(now, source) {
            (path.precursors).add_sender(now, next_hop, path.lifetime);
        }
    }

    fn handle_obstacle(
        &mut self,
        mesh: &mut PathContext<'_>,
        precursor: NextHop,
        obstacle: Obstacle,
    ) -> bool {
        match obstacle {
            Obstacle::NoPath(destination) => self.report_no_path(mesh, precursor, destination),
            Obstacle::Ttl(destination) => return self.break_loop(mesh, destination),
            Obstacle::NoHost(host) if mesh.config().paths.dialect == Dialect::Standard => {
                self.report_no_host(mesh, precursor, host)
            }
            _ => return false,
        }
        true
    }

    fn handle_peer_up(&mut self, mesh: &mut PathContext<'_>, _peer: NextHop) {
        self.restart_discoveries(mesh);
        if mesh.config().paths.root.is_some() {
            self.start_announcing(mesh);
        }
    }

    fn handle_peer_down(&mut self, mesh: &mut PathContext<'_>, peer: NextHop) {
        self.withdraw_through(mesh, peer);
    }

    fn handle_elements(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        elements: Vec<HwmpElement>,
    ) {
        let relays = mesh.config().paths.dialect == Dialect::Standard
            || elements.contains(&HwmpElement::RootRelays);
        for element in elements {
            match element {
                HwmpElement::Request(request) => self.handle_preq(
                    mesh,
                    ReceivedPreq {
                        from,
                        request,
                        relays,
                    },
                ),
                HwmpElement::Reply(reply) => self.handle_prep(mesh, from, reply),
                HwmpElement::Error(error) => self.handle_perr(mesh, from, &error),
                HwmpElement::Root(root) => self.handle_rann(mesh, from, root, relays),
                HwmpElement::RootRelays => {}
            }
        }
    }

    fn deadline(&self) -> Instant {
        self.deadline
    }

    fn handle_timeout(&mut self, mesh: &mut PathContext<'_>) {
        self.deadline = Instant::MAX;
        self.send_due_perrs(mesh);
        self.take_waiting_preqs(mesh);
        self.send_due_preps(mesh);
        self.send_due_rebroadcasts(mesh);
        self.maintain_trees(mesh);
        self.run_discoveries(mesh);
    }
}
