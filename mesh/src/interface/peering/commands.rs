//! Opening and closing links at the user's wish (MLME-ActivePeerLinkOpen, MLME-CancelPeerLink).

use softmesh_mac::MacAddress;

use super::Peers;
use super::machine::Event;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::{CommandError, Refusal};

impl Peers {
    /// Lifts the bar on `address` and opens a link to it, unless there is one.
    pub(crate) fn open(&mut self, env: &mut Env, address: MacAddress) -> Result<(), CommandError> {
        let has_room = self.has_room(env);
        let neighbour = self.neighbours.get_mut(address);
        let neighbour = neighbour.ok_or(CommandError::UnknownNeighbour(address))?;
        (neighbour.is_barred, neighbour.open_after) = (false, env.now());
        match neighbour.refusal.as_deref().copied() {
            _ if neighbour.instance.is_some() => Ok(()),
            _ if !has_room => Err(CommandError::Refused(address, Refusal::TooManyPeers)),
            Some(refusal) => Err(CommandError::Refused(address, refusal)),
            None => {
                self.begin_handshake(env, address, env.now());
                Ok(())
            }
        }
    }

    /// Closes the link to `address` and keeps it closed.
    pub(crate) fn close(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        address: MacAddress,
    ) -> Result<(), CommandError> {
        let neighbour = self.neighbours.get_mut(address);
        neighbour
            .ok_or(CommandError::UnknownNeighbour(address))?
            .is_barred = true;
        self.cancel(env, egress, address);
        Ok(())
    }

    /// Closes every peering.
    pub(crate) fn close_all(&mut self, env: &mut Env, egress: &mut Egress) {
        self.has_left = true;
        for address in self
            .neighbours
            .values()
            .map(|it| it.address)
            .collect::<Vec<_>>()
        {
            self.cancel(env, egress, address);
        }
    }

    fn cancel(&mut self, env: &mut Env, egress: &mut Egress, peer: MacAddress) {
        let instances = self.entry(env, peer).instances();
        let ids: Vec<_> = instances.map(|it| it.local_id).collect();
        for id in ids.into_iter().rev() {
            self.run(env, egress, LinkInstance { peer, id }, Event::CANCEL, None);
        }
    }
}
