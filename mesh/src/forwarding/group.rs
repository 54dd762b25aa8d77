//! Flooding group addressed MSDUs (D7.03 9.22.2.3).

use std::collections::VecDeque;

use softmesh_mac::Instant;
use softmesh_mac::wire::Mpdu;

use super::duplicates::DuplicateCache;
use super::{deliver, enqueue, next_hop_copy};
use crate::context::Context;
use crate::peering::Peers;
use crate::wire::MeshData;

/// The most frames that wait out their jitter.
const MAX_WAITING: usize = 256;
/// Frames of up to this length, such as ARP's and DHCP's, can afford to be spread further.
const SHORT_FRAME_LEN: usize = 400;

/// Delivers each group addressed MSDU once, and passes it on once.
#[derive(Debug)]
pub(crate) struct Flooder {
    seen: DuplicateCache,
    /// In order of arrival, which is kept whatever their jitter.
    waiting: VecDeque<(Instant, Mpdu)>,
}

impl Flooder {
    pub(crate) fn new(cx: &Context) -> Self {
        Self {
            seen: DuplicateCache::new(cx.timeouts.msdu_lifetime),
            waiting: VecDeque::new(),
        }
    }

    pub(crate) fn wake(&self) -> Instant {
        self.waiting.front().map_or(Instant::MAX, |&(due, _)| due)
    }

    pub(crate) fn handle_data(&mut self, cx: &mut Context, peers: &Peers, data: &MeshData<'_>) {
        if data.mesh_source == cx.config.address
            || !self
                .seen
                .admit(cx.now, data.mesh_source, data.control.sequence)
        {
            cx.counters.dropped_duplicate += 1;
            return;
        }
        deliver(cx, data);
        if !cx.config.forwarding {
            return;
        }
        let Some(frame) = next_hop_copy(cx, data, data.mesh_destination) else {
            return;
        };
        if self.waiting.len() == MAX_WAITING {
            cx.counters.dropped_queue_full += 1;
            return;
        }
        // The transmitter's other peers will repeat the frame too, but for the one it came from.
        // Along a chain that is nobody, and a delay would only run the frame into the next one.
        let not_rivals = 1 + u8::from(data.transmitter != data.mesh_source);
        let slots = match peers
            .peerings_of(data.transmitter)
            .saturating_sub(not_rivals)
        {
            0 => 1,
            _ if frame.psdu_len() <= SHORT_FRAME_LEN => 32,
            1 => 8,
            _ => 16,
        };
        let due = cx.now + cx.jitter(frame.psdu_len(), slots);
        self.waiting.push_back((due, frame));
        self.handle_timeout(cx);
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        while self.wake() <= cx.now
            && let Some((_, frame)) = self.waiting.pop_front()
        {
            if enqueue(cx, frame).is_ok() {
                cx.counters.forwarded += 1;
            }
        }
    }
}
