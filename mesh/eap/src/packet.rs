//! EAP Requests and Responses (RFC 3748, 4.1).

pub(crate) const REQUEST: u8 = 1;
pub(crate) const RESPONSE: u8 = 2;
pub(crate) const SUCCESS: u8 = 3;
pub(crate) const FAILURE: u8 = 4;

pub(crate) const IDENTITY: u8 = 1;
pub(crate) const NOTIFICATION: u8 = 2;
pub(crate) const NAK: u8 = 3;
pub(crate) const TLS: u8 = 13;

const HEADER_LEN: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packet<'a> {
    pub(crate) code: u8,
    pub(crate) id: u8,
    pub(crate) method: u8,
    pub(crate) data: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Bytes beyond the stated length are padding.
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let &[code @ (REQUEST | RESPONSE), id, high, low, method] = bytes.first_chunk()? else {
            return None;
        };
        Some(Self {
            code,
            id,
            method,
            data: bytes.get(HEADER_LEN..u16::from_be_bytes([high, low]).into())?,
        })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let [high, low] = ((HEADER_LEN + self.data.len()) as u16).to_be_bytes();
        [&[self.code, self.id, high, low, self.method], self.data].concat()
    }
}
