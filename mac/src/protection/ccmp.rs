//! CCMP (8.3.3), with 802.11w's rules for management frames.

use std::fmt;

use aes::Aes128Enc;
use aes::cipher::KeyInit;

use super::ccm::{MIC_LEN, Message};
use crate::Key;
use crate::wire::{FrameControl, Header};

const HEADER_LEN: usize = 8;
const EXTENDED_IV: u8 = 1 << 5;
const NONCE_MANAGEMENT: u8 = 1 << 4;
/// The bits of a data frame's subtype other than QoS.
const DATA_SUBTYPE: u16 = 0b111 << 4;
/// The flags that may change from one attempt to the next.
pub(super) const MUTABLE_FLAGS: u16 =
    FrameControl::RETRY | FrameControl::POWER_MANAGEMENT | FrameControl::MORE_DATA;

/// What opens the body of a protected frame (8.3.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CcmpHeader {
    /// 48 bits that the transmitter never uses twice under one key.
    pub packet_number: u64,
    /// 0 to 3.
    pub key_id: u8,
}

impl CcmpHeader {
    /// Reads the start of a protected body.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let &[a, b, _, flags, c, d, e, f] = body.first_chunk()?;
        (flags & EXTENDED_IV != 0).then(|| Self {
            packet_number: u64::from_le_bytes([a, b, c, d, e, f, 0, 0]),
            key_id: flags >> 6,
        })
    }

    fn to_bytes(self) -> [u8; HEADER_LEN] {
        let [a, b, c, d, e, f, ..] = self.packet_number.to_le_bytes();
        [a, b, 0, self.key_id << 6 | EXTENDED_IV, c, d, e, f]
    }
}

/// The cipher under one temporal key. It keeps no counters: [`Mac`](crate::Mac) does that.
pub struct Ccmp(Box<Aes128Enc>);

impl Ccmp {
    /// The bytes that it adds to a body.
    pub const OVERHEAD: usize = HEADER_LEN + MIC_LEN;

    /// The cipher under `key`.
    pub fn new(key: &Key) -> Self {
        Self(Box::new(Aes128Enc::new(key.expose().into())))
    }

    /// The body that goes on the air after `header`, whose Protected bit is to be set.
    ///
    /// # Panics
    ///
    /// If `body` has 65,536 bytes or more.
    pub fn encrypt(&self, header: &Header, ccmp: CcmpHeader, body: &[u8]) -> Vec<u8> {
        let mut protected = Vec::with_capacity(body.len() + Self::OVERHEAD);
        protected.extend(ccmp.to_bytes());
        protected.extend_from_slice(body);
        let message = Message {
            nonce: nonce(header, ccmp),
            associated: &associated_data(header),
            text: &mut protected[HEADER_LEN..],
        };
        let mic = message.encrypt(&self.0);
        protected.extend(mic.expect("a frame is shorter than CCM's limit"));
        protected
    }

    /// The plaintext of a protected body, if its MIC is right.
    pub fn decrypt(&self, header: &Header, protected: &[u8]) -> Option<Vec<u8>> {
        let nonce = nonce(header, CcmpHeader::parse(protected)?);
        let (text, mic) = protected[HEADER_LEN..].split_last_chunk::<MIC_LEN>()?;
        let mut body = text.to_vec();
        let message = Message {
            nonce,
            associated: &associated_data(header),
            text: &mut body,
        };
        message.decrypt(&self.0, mic).then_some(body)
    }
}

impl fmt::Debug for Ccmp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ccmp(..)")
    }
}

/// 8.3.3.3.3.
fn nonce(header: &Header, ccmp: CcmpHeader) -> [u8; 13] {
    let mut nonce = [0; 13];
    nonce[0] = match header.qos {
        _ if header.is_management() => NONCE_MANAGEMENT,
        qos => qos.map_or(0, |qos| qos.tid()),
    };
    nonce[1..7].copy_from_slice(&header.transmitter.0);
    nonce[7..].copy_from_slice(&ccmp.packet_number.to_be_bytes()[2..]);
    nonce
}

/// The header without all that a retransmission may change (8.3.3.3.2).
fn associated_data(header: &Header) -> Vec<u8> {
    let mut control = (header.control)
        .with(MUTABLE_FLAGS, false)
        .with(FrameControl::PROTECTED, true);
    if !header.is_management() {
        control = control.with(DATA_SUBTYPE, false);
    }
    if header.qos.is_some() {
        control = control.with(FrameControl::ORDER, false);
    }
    let mut data = Vec::with_capacity(30);
    data.extend(control.0.to_le_bytes());
    for address in [header.receiver, header.transmitter, header.address3] {
        data.extend(address.0);
    }
    data.extend([header.fragment, 0]);
    data.extend(header.address4.iter().flat_map(|address| address.0));
    data.extend(header.qos.iter().flat_map(|qos| [qos.tid(), 0]));
    data
}
