//! Protects OFDM frames from the stations of 802.11b, which cannot hear them (9.13).

use std::time::Duration;

use softmesh_phy::Format;

use super::Mac;
use super::plan::{Frames, Plan};
use crate::Instant;
use crate::wire::{BeaconFields, ControlKind, Element, FrameKind, Header, ManagementSubtype};

/// The bit of the ERP element that asks for protection (7.3.2.13).
const USE_PROTECTION: u8 = 1 << 1;

/// How long a request holds after the last beacon that made it.
const MEMORY: Duration = Duration::from_secs(5);

impl Mac {
    /// Takes note if a beacon asks for protection. It may be any network's on this channel.
    pub(super) fn note_erp(&mut self, header: &Header, body: &[u8]) {
        if header.kind() == FrameKind::Management(ManagementSubtype::Beacon)
            && self.intervals.phy.has_dsss()
            && let Ok((_, elements)) = BeaconFields::parse(body)
            && let Some([flags, ..]) = elements.get(Element::ERP)
            && flags & USE_PROTECTION != 0
        {
            self.protects_until = self.now + MEMORY;
        }
    }

    /// Sends a CTS to this station itself if `plan` needs one, and returns when `plan` can start.
    ///
    /// Unlike an RTS of 802.11b, it needs nothing of the receiver, which may have OFDM alone.
    pub(super) fn send_cts_to_self(&mut self, plan: &Plan, at: Instant) -> Instant {
        let first = match plan.frames {
            Frames::Single { vector, .. } | Frames::NoAck(vector) => plan.rts.unwrap_or(vector),
            Frames::Burst { request, .. } => plan.rts.unwrap_or(request),
        };
        let is_heard_by_all = first.format() == Format::Dsss
            && !matches!(plan.frames, Frames::Burst { .. } if plan.rts.is_none());
        if self.now >= self.protects_until
            || plan.is_protected
            || is_heard_by_all
            || !self.intervals.phy.has_dsss()
        {
            return at;
        }
        let gap = self.intervals.phy.sifs();
        let handshake = plan.rts.map_or(Duration::ZERO, |rts| self.rts_time(rts));
        let vector = self.intervals.protection_vector();
        self.send_control(
            at,
            vector,
            self.address,
            gap + handshake + plan.span,
            ControlKind::Cts,
        );
        self.committed_until + gap
    }
}
