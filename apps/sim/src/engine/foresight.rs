//! Loading stations into the cache before they are told of a frame.
//!
//! In a large mesh each frame finds its hearers' state in main memory, behind a chain of pointers.
//! Following each link of that chain for all hearers at once overlaps their waits.

use softmesh_mac::wire::{FrameControl, FrameKind};
use softmesh_mac::{Foresight, MacAddress, prefetch};
use softmesh_phy::Indication;

use super::Engine;
use crate::medium::{CACHED_RADIOS, Sensed};
use crate::scenario::RadioId;

impl Engine<'_> {
    /// Loads what is needed of all who have noticed something. If that is a management frame for all,
    /// it gives the sender. Such a frame needs so much of a station that each is loaded in its turn.
    pub(super) fn foresee_all(&self, noticed: &[(RadioId, Sensed)]) -> Option<MacAddress> {
        if self.nodes.len() <= CACHED_RADIOS {
            return None;
        }
        let node = |radio| &self.nodes[self.scenario.radios.node(radio)];
        if let Indication::Busy { .. } = noticed.first()?.1 {
            noticed.iter().for_each(|it| node(it.0).foresee());
            noticed
                .iter()
                .for_each(|it| prefetch(&node(it.0).radios[0]));
            for foresight in [Foresight::Station, Foresight::Carrier] {
                noticed.iter().for_each(|it| self.foresee(it.0, foresight));
            }
            return None;
        }
        let receptions = noticed.iter().filter_map(|(radio, sensed)| match sensed {
            Indication::Received(ppdu) => Some((*radio, &*ppdu.psdu)),
            _ => None,
        });
        let (_, psdu) = receptions.clone().next()?;
        let sender = MacAddress(*psdu.get(10..)?.first_chunk()?);
        let is_management = matches!(
            FrameControl(psdu[0].into()).kind(),
            FrameKind::Management(_)
        );
        let is_for_all = is_management && psdu[4] & 1 == 1;
        for foresight in [
            Foresight::Slot { sender, is_for_all },
            Foresight::Entry { sender, is_for_all },
        ] {
            (receptions.clone()).for_each(|(radio, _)| self.foresee(radio, foresight));
        }
        is_for_all.then_some(sender)
    }

    #[inline(always)]
    pub(super) fn foresee(&self, radio: RadioId, foresight: Foresight) {
        let (node, index) = self.scenario.radios.locate(radio);
        let running = &self.nodes[node];
        if let Some(station) = &running.station {
            station.foresee(running.radios[index].interface, foresight);
        }
    }
}
