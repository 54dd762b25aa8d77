//! Flooding group addressed MSDUs (D7.03 9.22.2.3).

use std::collections::VecDeque;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Instant, MacAddress};

use super::duplicates::DuplicateCache;
use super::{deliver, next_hop_copy};
use crate::env::Env;
use crate::interface::Interfaces;
use crate::wire::MeshData;
use crate::{NextHop, PathContext};

/// The most frames that wait out their jitter.
const MAX_WAITING: usize = 256;
/// Frames of up to this length, such as ARP's and DHCP's, can afford to be spread further.
const SHORT_FRAME_LEN: usize = 400;

/// Delivers each group addressed MSDU once, and passes it on once.
#[derive(Debug, Default)]
pub(in crate::routing) struct Flooder {
    seen: DuplicateCache,
    /// In order of arrival, which is kept whatever their jitter. Each has the peer that it came from.
    waiting: VecDeque<(Instant, Mpdu, MacAddress)>,
}

impl Flooder {
    pub(in crate::routing) fn deadline(&self) -> Instant {
        self.waiting.front().map_or(Instant::MAX, |&(due, ..)| due)
    }

    pub(in crate::routing) fn handle_data(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        data: &MeshData<'_>,
    ) {
        if data.mesh_source == mesh.address()
            || !self
                .seen
                .admit(mesh.env, data.mesh_source, data.control.sequence)
        {
            mesh.counters().dropped_duplicate += 1;
            return;
        }
        deliver(mesh, data);
        if !mesh.config().forwarding {
            return;
        }
        let Some(frame) = next_hop_copy(mesh.env, data, data.mesh_destination) else {
            return;
        };
        if self.waiting.len() == MAX_WAITING {
            mesh.counters().dropped_queue_full += 1;
            return;
        }
        // The transmitter's other peers repeat the frame too, except the one that it came from.
        // A chain has no such peers, and a delay there would only make it meet the next frame.
        let not_competing = 1 + u8::from(data.transmitter != data.mesh_source);
        let slots = match mesh.peerings_of(from).saturating_sub(not_competing) {
            0 => 1,
            _ if frame.psdu_len() <= SHORT_FRAME_LEN => 32,
            1 => 8,
            _ => 16,
        };
        let due = mesh.now() + mesh.jitter(frame.psdu_len(), slots);
        self.waiting.push_back((due, frame, from.address));
        self.handle_timeout(mesh.env, mesh.interfaces);
    }

    pub(in crate::routing) fn handle_timeout(
        &mut self,
        env: &mut Env,
        interfaces: &mut Interfaces,
    ) {
        while self.deadline() <= env.now()
            && let Some((_, frame, from)) = self.waiting.pop_front()
        {
            if interfaces.broadcast_data(env, frame, Some(from)).is_ok() {
                env.counters.forwarded += 1;
            }
        }
    }
}
