//! Control frames (7.2.1), with the compressed BlockAck of 802.11n.

use super::{FrameControl, FrameKind, ParseError, Reader, SequenceNumber, fcs};
use crate::MacAddress;

const BLOCK_ACK_REQUEST: u8 = 8;
const BLOCK_ACK: u8 = 9;
const PS_POLL: u8 = 10;
const RTS: u8 = 11;
const CTS: u8 = 12;
const ACK: u8 = 13;
const CF_END: u8 = 14;

/// The variant bits of the BAR Control and BA Control fields, and their value for "compressed".
const VARIANT_MASK: u16 = 0b1_1110;
const COMPRESSED: u16 = 0b0_0100;

/// A control frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ControlFrame {
    /// Duration/ID.
    pub duration_us: u16,
    /// Address 1.
    pub receiver: MacAddress,
    /// The subtype and its fields.
    pub kind: ControlKind,
}

/// The subtype of a control frame, and the fields that come with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ControlKind {
    /// Request to send.
    Rts {
        /// Address 2.
        transmitter: MacAddress,
    },
    /// Clear to send.
    Cts,
    /// Acknowledgement.
    Ack,
    /// A request for a compressed BlockAck.
    BlockAckRequest {
        /// Address 2.
        transmitter: MacAddress,
        /// The TID of the agreement.
        tid: u8,
        /// The oldest frame that the originator still cares about.
        start: SequenceNumber,
    },
    /// A compressed BlockAck.
    BlockAck {
        /// Address 2.
        transmitter: MacAddress,
        /// The TID of the agreement.
        tid: u8,
        /// The frame that bit 0 stands for.
        start: SequenceNumber,
        /// Bit n is set if frame `start + n` was received.
        bitmap: u64,
    },
    /// The end of a contention-free period or a TXOP.
    CfEnd {
        /// Address 2.
        transmitter: MacAddress,
    },
    /// A power-save poll.
    PsPoll {
        /// Address 2.
        transmitter: MacAddress,
    },
    /// A subtype, or a Block Ack variant, whose further fields are not read.
    Other {
        /// The subtype.
        subtype: u8,
    },
}

impl ControlFrame {
    /// The length of an ACK or a CTS, with the FCS.
    pub const ACK_LEN: usize = 14;
    /// The length of an RTS, with the FCS.
    pub const RTS_LEN: usize = 20;
    /// The length of a BlockAckReq, with the FCS.
    pub const BLOCK_ACK_REQUEST_LEN: usize = 24;
    /// The length of a compressed BlockAck, with the FCS.
    pub const BLOCK_ACK_LEN: usize = 32;

    /// Address 2, where the subtype has one.
    pub const fn transmitter(&self) -> Option<MacAddress> {
        match self.kind {
            ControlKind::Rts { transmitter }
            | ControlKind::BlockAckRequest { transmitter, .. }
            | ControlKind::BlockAck { transmitter, .. }
            | ControlKind::CfEnd { transmitter }
            | ControlKind::PsPoll { transmitter } => Some(transmitter),
            ControlKind::Cts | ControlKind::Ack | ControlKind::Other { .. } => None,
        }
    }

    /// Reads what follows Frame Control.
    pub(super) fn parse(subtype: u8, reader: &mut Reader) -> Result<Self, ParseError> {
        Ok(Self {
            duration_us: reader.u16()?,
            receiver: reader.address()?,
            kind: ControlKind::parse(subtype, reader)?,
        })
    }

    /// The frame's bytes with the FCS.
    pub fn to_psdu(&self) -> Vec<u8> {
        let control = FrameControl::new(FrameKind::Control(self.kind.subtype()));
        let mut psdu = Vec::with_capacity(Self::BLOCK_ACK_LEN);
        psdu.extend(control.0.to_le_bytes());
        psdu.extend(self.duration_us.to_le_bytes());
        psdu.extend(self.receiver.0);
        if let Some(transmitter) = self.transmitter() {
            psdu.extend(transmitter.0);
        }
        if let ControlKind::BlockAckRequest { tid, start, .. }
        | ControlKind::BlockAck { tid, start, .. } = self.kind
        {
            psdu.extend((u16::from(tid) << 12 | COMPRESSED).to_le_bytes());
            psdu.extend(start.control().to_le_bytes());
        }
        if let ControlKind::BlockAck { bitmap, .. } = self.kind {
            psdu.extend(bitmap.to_le_bytes());
        }
        fcs::append(&mut psdu);
        psdu
    }
}

impl ControlKind {
    fn parse(subtype: u8, reader: &mut Reader) -> Result<Self, ParseError> {
        Ok(match subtype {
            CTS => Self::Cts,
            ACK => Self::Ack,
            RTS => Self::Rts {
                transmitter: reader.address()?,
            },
            CF_END => Self::CfEnd {
                transmitter: reader.address()?,
            },
            PS_POLL => Self::PsPoll {
                transmitter: reader.address()?,
            },
            BLOCK_ACK_REQUEST | BLOCK_ACK => Self::parse_block_ack(subtype, reader)?,
            _ => Self::Other { subtype },
        })
    }

    fn parse_block_ack(subtype: u8, reader: &mut Reader) -> Result<Self, ParseError> {
        let transmitter = reader.address()?;
        let control = reader.u16()?;
        if control & VARIANT_MASK != COMPRESSED {
            return Ok(Self::Other { subtype });
        }
        let tid = (control >> 12) as u8;
        let start = SequenceNumber::from_control(reader.u16()?);
        Ok(if subtype == BLOCK_ACK {
            Self::BlockAck {
                transmitter,
                tid,
                start,
                bitmap: reader.u64()?,
            }
        } else {
            Self::BlockAckRequest {
                transmitter,
                tid,
                start,
            }
        })
    }

    const fn subtype(self) -> u8 {
        match self {
            Self::Rts { .. } => RTS,
            Self::Cts => CTS,
            Self::Ack => ACK,
            Self::BlockAckRequest { .. } => BLOCK_ACK_REQUEST,
            Self::BlockAck { .. } => BLOCK_ACK,
            Self::CfEnd { .. } => CF_END,
            Self::PsPoll { .. } => PS_POLL,
            Self::Other { subtype } => subtype,
        }
    }
}
