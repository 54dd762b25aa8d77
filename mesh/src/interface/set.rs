//! All the interfaces of a station.

use std::ops::{Index, IndexMut};

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Mac, MacAddress};

use super::Interface;
use super::mda::Mda;
use super::msa::Msa;
use crate::env::Env;
use crate::wire::{Action, MeshData, Stream};
use crate::{ConfigError, InterfaceId, NextHop, SendError};

/// The interfaces in order of their IDs. There is always at least one.
pub(crate) struct Interfaces(Vec<Interface>);

impl Interfaces {
    /// An interface for each of the station's channels.
    pub(crate) fn new(env: &mut Env) -> Result<Self, ConfigError> {
        let mut all = Vec::new();
        for id in (0..=env.config().further_channels.len() as u8).map(InterfaceId) {
            env.select(id);
            all.push(Interface::new(env, id)?);
        }
        env.select(InterfaceId::FIRST);
        Ok(Self(all))
    }

    /// Makes `id` the interface that `env` speaks of, and that has the station's keys. It must be
    /// selected for all but sending frames and reading its links.
    #[inline]
    pub(crate) fn select(&mut self, env: &mut Env, id: InterfaceId) {
        if id != env.selected() {
            self.hand_over(env, id);
        }
    }

    fn hand_over(&mut self, env: &mut Env, id: InterfaceId) {
        let secured = self
            .0
            .iter_mut()
            .filter_map(|it| it.peers.security_mut().msa_mut());
        let mut secured: Vec<_> = secured.collect();
        if !secured.is_empty() {
            Msa::hand_over(env, &mut secured, env.selected().index(), id.index());
        }
        env.select(id);
    }

    /// Notes that a frame which came in on `id` has been queued for its next hop.
    pub(crate) fn handle_relayed(&mut self, env: &mut Env, id: InterfaceId, data: &MeshData<'_>) {
        let (interface, siblings) = self.with_siblings(id);
        interface.handle_relayed(env, &siblings, data);
    }

    /// Ends the pauses that shorter queues have made needless.
    pub(crate) fn review_congestion(&mut self, env: &mut Env) {
        for id in self.ids() {
            let (interface, siblings) = self.with_siblings(id);
            interface.review_congestion(env, &siblings);
        }
    }

    fn with_siblings(&mut self, id: InterfaceId) -> (&mut Interface, Vec<&Mac>) {
        let (before, rest) = self.0.split_at_mut(id.index());
        let (own, after) = rest.split_at_mut(1);
        (
            &mut own[0],
            before.iter().chain(&*after).map(Interface::mac).collect(),
        )
    }

    /// The streams that have time reserved to this station on another interface than `id`.
    pub(crate) fn streams_beside(&self, id: InterfaceId) -> Vec<Stream> {
        let others = self.iter().filter(|it| it.id() != id);
        (others
            .flat_map(|it| it.mda.as_deref())
            .flat_map(Mda::incoming))
        .collect()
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

    /// The cheapest peering with the station `address`, among those that answer if any does.
    pub(crate) fn link_to(&self, env: &Env, address: MacAddress) -> Option<NextHop> {
        let peered = self.iter().filter(|it| it.is_peer(address));
        let cheapest = peered.reduce(|best, other| {
            let [incumbent, challenger] = [best, other].map(|it| it.link_metric(env, address));
            let answers = [best, other].map(|it| it.is_responsive(address));
            let is_cheaper = env.metric().is_better(challenger, incumbent);
            match answers == [false, true] || is_cheaper && answers != [true, false] {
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
