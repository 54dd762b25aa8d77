//! The action frames that set up and end Block Ack agreements (7.4.4).

use super::{ParseError, Reader, SequenceNumber};
use crate::Tu;

const ADDBA_REQUEST: u8 = 0;
const ADDBA_RESPONSE: u8 = 1;
const DELBA: u8 = 2;

/// What an agreement is to be: the Block Ack Parameter Set and Timeout Value (7.3.1.14-15).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockAckParameters {
    /// Whether a BlockAck answers its request after one SIFS.
    pub immediate: bool,
    /// The TID that the agreement covers.
    pub tid: u8,
    /// How many frames the recipient can hold, up to 1,023.
    pub buffer_size: u16,
    /// How long the agreement outlives its last use, up to 65,535 TU. Zero is for ever.
    pub timeout: Tu,
}

impl BlockAckParameters {
    fn parse(reader: &mut Reader) -> Result<Self, ParseError> {
        let set = reader.u16()?;
        Ok(Self {
            immediate: set & 0b10 != 0,
            tid: (set >> 2) as u8 & 0xf,
            buffer_size: set >> 6,
            timeout: Tu(reader.u16()?.into()),
        })
    }

    fn emit(&self, out: &mut Vec<u8>) {
        let set =
            u16::from(self.immediate) << 1 | u16::from(self.tid & 0xf) << 2 | self.buffer_size << 6;
        let timeout = u16::try_from(self.timeout.0).unwrap_or(u16::MAX);
        out.extend(set.to_le_bytes());
        out.extend(timeout.to_le_bytes());
    }
}

/// The body of an action frame of the Block Ack category.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockAckAction {
    /// ADDBA Request.
    Request {
        /// Ties the response to this request.
        dialog_token: u8,
        /// What the originator proposes.
        parameters: BlockAckParameters,
        /// The first frame under the agreement.
        start: SequenceNumber,
    },
    /// ADDBA Response.
    Response {
        /// That of the request.
        dialog_token: u8,
        /// A status code; 0 accepts.
        status: u16,
        /// What the recipient grants.
        parameters: BlockAckParameters,
    },
    /// DELBA.
    Delete {
        /// Whether the agreement's originator sends this.
        from_originator: bool,
        /// The TID of the agreement.
        tid: u8,
        /// A reason code.
        reason: u16,
    },
}

impl BlockAckAction {
    /// The category octet that these bodies start with.
    pub const CATEGORY: u8 = 3;

    /// Reads an action frame's body, from its category on.
    pub fn parse(body: &[u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(body);
        match reader.array()? {
            [Self::CATEGORY, ADDBA_REQUEST] => Ok(Self::Request {
                dialog_token: reader.u8()?,
                parameters: BlockAckParameters::parse(&mut reader)?,
                start: SequenceNumber::from_control(reader.u16()?),
            }),
            [Self::CATEGORY, ADDBA_RESPONSE] => Ok(Self::Response {
                dialog_token: reader.u8()?,
                status: reader.u16()?,
                parameters: BlockAckParameters::parse(&mut reader)?,
            }),
            [Self::CATEGORY, DELBA] => {
                let set = reader.u16()?;
                Ok(Self::Delete {
                    from_originator: set & 1 << 11 != 0,
                    tid: (set >> 12) as u8,
                    reason: reader.u16()?,
                })
            }
            _ => Err(ParseError::Invalid("Block Ack action")),
        }
    }

    /// The action frame's body, from its category on.
    pub fn to_body(&self) -> Vec<u8> {
        let mut body = vec![Self::CATEGORY];
        match *self {
            Self::Request {
                dialog_token,
                parameters,
                start,
            } => {
                body.extend([ADDBA_REQUEST, dialog_token]);
                parameters.emit(&mut body);
                body.extend(start.control().to_le_bytes());
            }
            Self::Response {
                dialog_token,
                status,
                parameters,
            } => {
                body.extend([ADDBA_RESPONSE, dialog_token]);
                body.extend(status.to_le_bytes());
                parameters.emit(&mut body);
            }
            Self::Delete {
                from_originator,
                tid,
                reason,
            } => {
                let set = u16::from(from_originator) << 11 | u16::from(tid) << 12;
                body.push(DELBA);
                body.extend(set.to_le_bytes());
                body.extend(reason.to_le_bytes());
            }
        }
        body
    }
}
