//! Opening and closing links at the user's wish (MLME-ActivePeerLinkOpen, MLME-CancelPeerLink).

use softmesh_mac::MacAddress;

use super::machine::Event;
use super::{Peers, Refusal};
use crate::CommandError;
use crate::context::Context;
use crate::security::Link;

impl Peers {
    /// Lifts the bar on `address` and opens a link to it, unless there is one.
    pub(crate) fn open(
        &mut self,
        cx: &mut Context,
        address: MacAddress,
    ) -> Result<(), CommandError> {
        let has_room = self.has_room(cx);
        let neighbour = self.neighbours.get_mut(&address);
        let neighbour = neighbour.ok_or(CommandError::UnknownNeighbour(address))?;
        (neighbour.is_barred, neighbour.open_after) = (false, cx.now);
        match neighbour.refusal {
            _ if neighbour.instance.is_some() => Ok(()),
            _ if !has_room => Err(CommandError::Refused(address, Refusal::TooManyPeers)),
            Some(refusal) => Err(CommandError::Refused(address, refusal)),
            None => {
                if self.guard.may_open(cx, address) {
                    let link = self.new_link(cx, address);
                    self.create_instance(cx, link, cx.now);
                }
                Ok(())
            }
        }
    }

    /// Closes the link to `address` and keeps it closed.
    pub(crate) fn close(
        &mut self,
        cx: &mut Context,
        address: MacAddress,
    ) -> Result<(), CommandError> {
        let neighbour = self.neighbours.get_mut(&address);
        neighbour
            .ok_or(CommandError::UnknownNeighbour(address))?
            .is_barred = true;
        self.cancel(cx, address);
        Ok(())
    }

    /// Closes every peering.
    pub(crate) fn close_all(&mut self, cx: &mut Context) {
        self.has_left = true;
        for address in self.neighbours.keys().copied().collect::<Vec<_>>() {
            self.cancel(cx, address);
        }
    }

    fn cancel(&mut self, cx: &mut Context, peer: MacAddress) {
        let instances = self.entry(cx, peer).instances();
        let ids: Vec<_> = instances.map(|it| it.local_id).collect();
        for id in ids.into_iter().rev() {
            self.run(cx, Link { peer, id }, Event::CANCEL, None);
        }
    }
}
