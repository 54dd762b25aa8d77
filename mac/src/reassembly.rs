//! Putting fragments back together (9.5).

use std::time::Duration;

use softmesh_phy::MAX_PSDU_LEN;

use crate::protection::PacketId;
use crate::wire::{FrameControl, Header, Mpdu};
use crate::{Instant, MacAddress, MacCounters};

/// The most frames that can be incomplete at once.
const MAX_PARTIAL: usize = 64;

#[derive(Debug)]
struct Partial {
    frame: Mpdu,
    fragments: u8,
    /// That of the latest fragment.
    packet_id: Option<PacketId>,
    expires: Instant,
}

impl Partial {
    /// A sender has one fragmented frame under way for each priority, and one management frame.
    /// Anyone can send a fragment in the clear, so those are kept apart from the protected ones.
    fn is_in_stream_of(&self, header: &Header, packet_id: Option<PacketId>) -> bool {
        let stream = |header: &Header| (header.transmitter, header.qos.map(|qos| qos.tid()));
        stream(&self.frame.header) == stream(header)
            && self.frame.header.kind() == header.kind()
            && self.packet_id.is_some() == packet_id.is_some()
    }
}

#[derive(Debug)]
pub(crate) struct Reassembly {
    /// The one that was added to longest ago is first.
    partial: Vec<Partial>,
    lifetime: Duration,
}

impl Reassembly {
    pub(crate) fn new(lifetime: Duration) -> Self {
        let partial = Vec::new();
        Self { partial, lifetime }
    }

    /// Takes a frame or a fragment, and gives the frame that it completes.
    pub(crate) fn push(
        &mut self,
        now: Instant,
        header: Header,
        body: &[u8],
        packet_id: Option<PacketId>,
        counters: &mut MacCounters,
    ) -> Option<Mpdu> {
        let found = self
            .partial
            .iter()
            .position(|p| p.is_in_stream_of(&header, packet_id));
        let earlier = found.map(|index| self.partial.remove(index));
        let mut partial = match earlier {
            Some(partial)
                if partial.frame.header.sequence == header.sequence
                    && partial.fragments == header.fragment
                    && partial.frame.body.len() + body.len() <= MAX_PSDU_LEN
                    && partial.packet_id.map(PacketId::next) == packet_id
                    && now < partial.expires =>
            {
                partial
            }
            abandoned => {
                counters.fragment_drops += abandoned.map_or(0, |p| u64::from(p.fragments));
                if header.fragment != 0 {
                    counters.fragment_drops += 1;
                    return None;
                }
                let body = Vec::new();
                Partial {
                    frame: Mpdu { header, body },
                    fragments: 0,
                    packet_id,
                    expires: now + self.lifetime,
                }
            }
        };
        partial.frame.body.extend_from_slice(body);
        partial.fragments += 1;
        partial.packet_id = packet_id;
        if !header.control.has(FrameControl::MORE_FRAGMENTS) {
            let control = &mut partial.frame.header.control;
            *control = control.with(FrameControl::MORE_FRAGMENTS, false);
            return Some(partial.frame);
        }
        if self.partial.len() == MAX_PARTIAL {
            // Anyone can send fragments in the clear, so those never displace a protected one.
            let oldest_clear = self.partial.iter().position(|it| it.packet_id.is_none());
            let Some(index) = oldest_clear.or(packet_id.map(|_| 0)) else {
                counters.fragment_drops += u64::from(partial.fragments);
                return None;
            };
            counters.fragment_drops += u64::from(self.partial.remove(index).fragments);
        }
        self.partial.push(partial);
        None
    }

    pub(crate) fn forget(&mut self, transmitter: MacAddress, counters: &mut MacCounters) {
        let is_theirs = |partial: &mut Partial| partial.frame.header.transmitter == transmitter;
        for partial in self.partial.extract_if(.., is_theirs) {
            counters.fragment_drops += u64::from(partial.fragments);
        }
    }
}
