//! HWMP as a station's path selection protocol.

use softmesh_mac::{Instant, MacAddress};

use super::Hwmp;
use crate::Dialect;
use crate::selection::{Obstacle, PathInfo, PathProtocol, Sender, Surroundings};
use crate::wire::HwmpElement;

/// A root that is further away is no faster than a search, and frames might use up their TTL.
const MAX_DETOUR_HOPS: u8 = 7;

impl PathProtocol for Hwmp {
    fn paths(&self, now: Instant) -> Vec<PathInfo> {
        self.paths.iter_active(now).map(|path| path.info).collect()
    }

    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        let path = self.paths.get(destination)?;
        path.can_originate(now).then_some(path.info.next_hop)
    }

    fn route(
        &mut self,
        mesh: &mut Surroundings<'_>,
        destination: MacAddress,
        sender: Sender,
    ) -> Option<MacAddress> {
        let Surroundings { cx, peers } = mesh;
        match sender {
            Sender::Own => return self.route_own(cx, peers, destination, None),
            Sender::Host(host) => return self.route_own(cx, peers, destination, Some(host)),
            Sender::Precursor(precursor) => match self.paths.active_mut(cx.now, destination) {
                Some(path) => path.add_precursor(precursor),
                None => self.report_no_path(cx, precursor, destination),
            },
            Sender::Relayed => {}
        }
        self.use_path(cx, peers, destination)
    }

    /// The nearest root that passes frames on (11A.8.1.1).
    fn detour(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        let paths = self
            .roots
            .relays(now)
            .filter_map(|root| self.paths.get(root));
        let nearest = paths
            .filter(|path| path.can_originate(now) && path.info.hops <= MAX_DETOUR_HOPS)
            .min_by_key(|path| path.info.hops)?;
        self.searches
            .is_hopeful(destination)
            .then_some(nearest.info.destination)
    }

    fn is_seeking(&self, destination: MacAddress) -> bool {
        self.searches.contains(destination)
    }

    fn can_seek(&self, destination: MacAddress) -> bool {
        self.has_room_to_seek(destination, self.paths.get(destination).is_none())
    }

    fn handle_host(&mut self, address: MacAddress) {
        self.searches.cancel(address);
    }

    /// Keeps the path to `source` alive, if the frame has come along it.
    fn handle_traffic(&mut self, now: Instant, source: MacAddress, via: MacAddress) {
        if let Some(path) = self.paths.active_mut(now, source)
            && path.info.next_hop == via
        {
            path.keep_alive(now);
        }
    }

    fn handle_obstacle(
        &mut self,
        mesh: &mut Surroundings<'_>,
        precursor: MacAddress,
        obstacle: Obstacle,
    ) -> bool {
        match obstacle {
            Obstacle::NoPath(destination) => self.report_no_path(mesh.cx, precursor, destination),
            Obstacle::Ttl(destination) => return self.break_loop(mesh.cx, destination),
            Obstacle::NoHost(_) if mesh.cx.config.paths.dialect == Dialect::Linux => return false,
            Obstacle::NoHost(host) => self.report_no_host(mesh.cx, precursor, host),
        }
        true
    }

    fn handle_peer_up(&mut self, mesh: &mut Surroundings<'_>, _peer: MacAddress) {
        self.restart_searches(mesh.cx);
        if mesh.cx.config.paths.root.is_some() {
            self.roots.cadence.start(mesh.cx);
            self.wake_by(self.roots.cadence.next);
        }
    }

    fn handle_peer_down(&mut self, mesh: &mut Surroundings<'_>, peer: MacAddress) {
        self.withdraw_through(mesh.cx, peer);
    }

    fn handle_elements(
        &mut self,
        mesh: &mut Surroundings<'_>,
        from: MacAddress,
        elements: Vec<HwmpElement>,
    ) {
        let Surroundings { cx, peers } = mesh;
        let relays = cx.config.paths.dialect == Dialect::Standard
            || elements.contains(&HwmpElement::RootRelays);
        for element in elements {
            match element {
                HwmpElement::Request(request) => {
                    self.handle_request(cx, peers, from, request, relays)
                }
                HwmpElement::Reply(reply) => self.handle_reply(cx, from, reply),
                HwmpElement::Error(error) => self.handle_error(cx, from, &error),
                HwmpElement::Root(root) => self.handle_announcement(cx, from, root, relays),
                HwmpElement::RootRelays => {}
            }
        }
    }

    fn wake(&self) -> Instant {
        self.wake
    }

    fn handle_timeout(&mut self, mesh: &mut Surroundings<'_>) {
        let Surroundings { cx, peers } = mesh;
        self.wake = Instant::MAX;
        self.send_due_errors(cx, peers);
        self.send_due_replies(cx);
        self.send_due_rebroadcasts(cx, peers);
        self.tend_trees(cx, peers);
        self.run_searches(cx, peers);
    }
}
