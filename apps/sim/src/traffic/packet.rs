//! The packets of flows: a text, a tag, and filler that follows from the tag.

use super::tcp::{self, Segment};

const TEXT: &[u8; 8] = b"softmesh";
pub(crate) const MIN_BYTES: usize = TEXT.len() + size_of::<u64>();
/// The first of the two EtherTypes that IEEE 802 leaves to local experiments.
pub(crate) const ETHER_TYPE: u16 = 0x88b5;

/// Which packet of which flow this is. A TCP segment has only the low 16 bits of its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag {
    pub(crate) flow: usize,
    pub(crate) number: usize,
}

impl Tag {
    const NUMBER_BITS: u32 = 48;

    pub(crate) fn payload(self, bytes: usize) -> Vec<u8> {
        let mut word = (self.flow as u64) << Self::NUMBER_BITS | self.number as u64;
        let mut payload = Vec::with_capacity(bytes + size_of::<u64>());
        payload.extend_from_slice(TEXT);
        while payload.len() < bytes {
            payload.extend_from_slice(&word.to_be_bytes());
            word = (word ^ word >> 29)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .wrapping_add(1);
        }
        payload.truncate(bytes);
        payload
    }

    pub(crate) fn of_payload(payload: &[u8]) -> Option<Self> {
        let word = u64::from_be_bytes(*payload.strip_prefix(TEXT)?.first_chunk()?);
        Some(Self {
            flow: (word >> Self::NUMBER_BITS) as usize,
            number: (word & ((1 << Self::NUMBER_BITS) - 1)) as usize,
        })
    }

    /// The tag in the body of a data frame, behind Mesh Control in any of its sizes and LLC/SNAP.
    pub(crate) fn of_body(body: &[u8]) -> Option<Self> {
        const SNAP_BEFORE_TYPE: usize = 6;
        let behind = |mesh_control: usize| {
            let (ether_type, payload) = body
                .get(mesh_control + SNAP_BEFORE_TYPE..)?
                .split_first_chunk()?;
            if u16::from_be_bytes(*ether_type) != tcp::ETHER_TYPE {
                return Self::of_payload(payload);
            }
            let Segment { flow, id, .. } = Segment::parse(payload)?;
            Some(Self {
                flow,
                number: id?.into(),
            })
        };
        [6, 12, 18].into_iter().find_map(behind)
    }
}
