//! All the interfaces of a station.

use std::ops::{Index, IndexMut};

use softmesh_mac::MacAddress;
use softmesh_mac::wire::Mpdu;

use super::Interface;
use crate::env::Env;
use crate::wire::Action;
use crate::{InterfaceId, NextHop, SendError};

/// The interfaces in order of their IDs. There is always at least one.
pub(crate) struct Interfaces(Vec<Interface>);

impl Interfaces {
    pub(crate) fn new(first: Interface) -> Self {
        Self(vec![first])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Interface> {
        self.0.iter()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Interface> {
        self.0.iter_mut()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = InterfaceId> + use<> {
        (0..self.0.len() as u8).map(InterfaceId)
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = NextHop> {
        self.iter()
            .flat_map(|it| it.peers.addresses().map(|peer| NextHop::new(it.id(), peer)))
    }

    pub(crate) fn peer_count(&self) -> usize {
        self.iter().map(|it| it.peers.len()).sum()
    }

    /// The cheapest peering with the station `address`.
    pub(crate) fn link_to(&self, env: &Env, address: MacAddress) -> Option<NextHop> {
        let peered = self.iter().filter(|it| it.is_peer(address));
        let cheapest = peered.reduce(|best, other| {
            let [incumbent, challenger] = [best, other].map(|it| it.link_metric(env, address));
            match env.metric().is_better(challenger, incumbent) {
                true => other,
                false => best,
            }
        })?;
        Some(NextHop::new(cheapest.id(), address))
    }

    pub(crate) fn broadcast_action(&mut self, env: &mut Env, action: &Action) {
        for interface in self.iter_mut() {
            interface.send_action(env, MacAddress::BROADCAST, action);
        }
    }

    /// Sends a group frame, which came `from` a peer or is our own, on every interface. It fails if
    /// any of them has no room.
    pub(crate) fn broadcast_data(
        &mut self,
        env: &mut Env,
        frame: Mpdu,
        from: Option<MacAddress>,
    ) -> Result<(), SendError> {
        let mut result = Ok(());
        for other in &mut self.0[1..] {
            result = result.and(other.send_group_data(env, frame.clone(), from));
        }
        result.and(self.0[0].send_group_data(env, frame, from))
    }
}

impl Index<InterfaceId> for Interfaces {
    type Output = Interface;

    fn index(&self, id: InterfaceId) -> &Interface {
        &self.0[id.index()]
    }
}

impl IndexMut<InterfaceId> for Interfaces {
    fn index_mut(&mut self, id: InterfaceId) -> &mut Interface {
        &mut self.0[id.index()]
    }
}

impl Index<NextHop> for Interfaces {
    type Output = Interface;

    fn index(&self, next_hop: NextHop) -> &Interface {
        &self[next_hop.interface]
    }
}

impl IndexMut<NextHop> for Interfaces {
    fn index_mut(&mut self, next_hop: NextHop) -> &mut Interface {
        &mut self[next_hop.interface]
    }
}
