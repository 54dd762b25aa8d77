//! Which frames of a secured mesh are protected, and how.

use super::{Ccmp, bip};
use crate::wire::{FrameKind, Header, ManagementSubtype, Mpdu};

const MESH: u8 = 13;
const MULTIHOP: u8 = 14;
const SELF_PROTECTED: u8 = 15;
const VENDOR_SPECIFIC: u8 = 127;

const SNAP_EAPOL: [u8; 8] = [0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0x8e];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Protection {
    Clear,
    Ccmp,
    Bip,
}

impl Protection {
    /// What a frame needs. CCMP may stand in for BIP.
    pub(crate) fn of(frame: &Mpdu) -> Self {
        use ManagementSubtype::{Action, Authentication, Beacon, ProbeRequest, ProbeResponse};
        let header = &frame.header;
        match (header.kind(), frame.body.first().copied()) {
            (FrameKind::Management(Beacon | ProbeRequest | ProbeResponse | Authentication), _)
            | (FrameKind::Management(Action), Some(SELF_PROTECTED)) => Self::Clear,
            // The standard's "group addressed privacy", which our own actions get too.
            (FrameKind::Management(Action), Some(MESH | MULTIHOP | VENDOR_SPECIFIC)) => Self::Ccmp,
            (FrameKind::Management(_), _) if header.receiver.is_group() => Self::Bip,
            // The standard protects no Null frame, as it has no body.
            _ if frame.is_null() || frame.is_eapol() => Self::Clear,
            _ => Self::Ccmp,
        }
    }

    /// The bytes that it adds to each fragment.
    pub(crate) const fn overhead(self) -> usize {
        match self {
            Self::Clear => 0,
            Self::Ccmp => Ccmp::OVERHEAD,
            Self::Bip => bip::OVERHEAD,
        }
    }
}

impl Mpdu {
    pub(crate) const fn is_null(&self) -> bool {
        !self.header.is_management() && !self.header.carries_data() && self.body.is_empty()
    }

    /// Whether this is an EAPOL frame from a mesh station to its neighbour. In a secured mesh these
    /// travel in the clear: either end may have lost its keys.
    pub fn is_eapol(&self) -> bool {
        let Header { qos, address4, .. } = self.header;
        self.header.carries_data()
            && qos.is_some_and(|qos| qos.has_mesh_control() && !qos.is_a_msdu())
            && !self.header.receiver.is_group()
            && self.header.address3 == self.header.receiver
            && address4 == Some(self.header.transmitter)
            && matches!(self.body.split_first_chunk::<6>(),
                Some(([0, ..], msdu)) if msdu.starts_with(&SNAP_EAPOL))
    }
}
