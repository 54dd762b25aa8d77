//! The protocol that a station runs.

use std::fmt;
use std::ops::{Deref, DerefMut};

use softmesh_mac::MacAddress;

use super::{PathProtocol, Sender, Surroundings};
use crate::context::Context;
use crate::peering::Peers;

pub(crate) struct Router(Box<dyn PathProtocol>);

impl Router {
    pub(crate) fn new(cx: &mut Context, peers: &Peers) -> Self {
        let start = cx.config.paths.profile.start;
        Self(start(&mut Surroundings { cx, peers }))
    }

    pub(crate) fn route_for(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
        sender: Sender,
    ) -> Option<MacAddress> {
        self.0
            .route(&mut Surroundings { cx, peers }, destination, sender)
    }

    /// The next hop for a frame of our own. If there is none, a search may start.
    pub(crate) fn route_own(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
    ) -> Option<MacAddress> {
        self.route_for(cx, peers, destination, Sender::Own)
    }

    /// The next hop for a frame that we relay.
    pub(crate) fn route(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
    ) -> Option<MacAddress> {
        self.route_for(cx, peers, destination, Sender::Relayed)
    }
}

impl Deref for Router {
    type Target = dyn PathProtocol;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl DerefMut for Router {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.0
    }
}

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").finish_non_exhaustive()
    }
}
