//! Opening and closing links at the user's wish (MLME-ActivePeerLinkOpen, MLME-CancelPeerLink).

use softmesh_mac::MacAddress;

use super::machine::Event;
use super::{Peers, Refusal};
use crate::CommandError;
use crate::context::Context;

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
                self.create_instance(cx, address, cx.now);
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
        self.run(cx, address, Event::Cancel, None);
        Ok(())
    }

    /// Closes every peering.
    pub(crate) fn close_all(&mut self, cx: &mut Context) {
        for address in self.neighbours.keys().copied().collect::<Vec<_>>() {
            self.run(cx, address, Event::Cancel, None);
        }
    }
}
