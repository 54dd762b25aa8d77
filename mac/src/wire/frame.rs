//! Whole frames (7.2).

use super::{ControlFrame, FrameControl, FrameKind, Header, ParseError, Reader, fcs};
use crate::MacAddress;

/// A frame, read in place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// A management frame.
    Management {
        /// Its header.
        header: Header,
        /// Its fixed fields and elements.
        body: &'a [u8],
    },
    /// A control frame.
    Control(ControlFrame),
    /// A data frame.
    Data {
        /// Its header.
        header: Header,
        /// What follows the header.
        body: &'a [u8],
    },
}

impl<'a> Frame<'a> {
    /// Reads a frame that has no FCS.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(bytes);
        let control = FrameControl(reader.u16()?);
        if control.version() != 0 {
            return Err(ParseError::Invalid("protocol version"));
        }
        match control.kind() {
            FrameKind::Management(_) => Ok(Self::Management {
                header: Header::parse(control, &mut reader)?,
                body: reader.rest(),
            }),
            FrameKind::Control(subtype) => {
                ControlFrame::parse(subtype, &mut reader).map(Self::Control)
            }
            FrameKind::Data(_) => Ok(Self::Data {
                header: Header::parse(control, &mut reader)?,
                body: reader.rest(),
            }),
            FrameKind::Extension(_) => Err(ParseError::Invalid("frame type")),
        }
    }

    /// The Duration/ID field.
    pub const fn duration_us(&self) -> u16 {
        match self {
            Self::Management { header, .. } | Self::Data { header, .. } => header.duration_us,
            Self::Control(frame) => frame.duration_us,
        }
    }

    /// Address 1.
    pub const fn receiver(&self) -> MacAddress {
        match self {
            Self::Management { header, .. } | Self::Data { header, .. } => header.receiver,
            Self::Control(frame) => frame.receiver,
        }
    }

    /// Address 2, which CTS and ACK lack.
    pub const fn transmitter(&self) -> Option<MacAddress> {
        match self {
            Self::Management { header, .. } | Self::Data { header, .. } => Some(header.transmitter),
            Self::Control(frame) => frame.transmitter(),
        }
    }
}

/// A data or management frame that owns its body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mpdu {
    /// Its header.
    pub header: Header,
    /// What follows the header.
    pub body: Vec<u8>,
}

impl Mpdu {
    /// Its length with the FCS, in bytes.
    pub fn psdu_len(&self) -> usize {
        self.header.wire_len() + self.body.len() + fcs::LEN
    }

    /// Its bytes with the FCS.
    pub fn to_psdu(&self) -> Vec<u8> {
        self.header.to_psdu(&self.body)
    }
}
