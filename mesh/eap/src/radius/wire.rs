//! RADIUS packets (RFC 2865), signed as EAP requires (RFC 3579), and the keys in them (RFC 2548).

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use softmesh_mac::Secret;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

const ACCESS_REQUEST: u8 = 1;
pub(super) const ACCESS_ACCEPT: u8 = 2;
pub(super) const ACCESS_REJECT: u8 = 3;
pub(super) const ACCESS_CHALLENGE: u8 = 11;

pub(super) const USER_NAME: u8 = 1;
pub(super) const SERVICE_TYPE: u8 = 6;
pub(super) const FRAMED_MTU: u8 = 12;
pub(super) const REPLY_MESSAGE: u8 = 18;
pub(super) const STATE: u8 = 24;
pub(super) const VENDOR_SPECIFIC: u8 = 26;
pub(super) const SESSION_TIMEOUT: u8 = 27;
pub(super) const CALLED_STATION_ID: u8 = 30;
pub(super) const CALLING_STATION_ID: u8 = 31;
pub(super) const NAS_IDENTIFIER: u8 = 32;
pub(super) const NAS_PORT_TYPE: u8 = 61;
pub(super) const EAP_MESSAGE: u8 = 79;
pub(super) const MESSAGE_AUTHENTICATOR: u8 = 80;

const MICROSOFT: [u8; 4] = 311u32.to_be_bytes();
pub(super) const MPPE_SEND_KEY: u8 = 16;
pub(super) const MPPE_RECV_KEY: u8 = 17;

const HEADER_LEN: usize = 20;
const MAX_PACKET_LEN: usize = 4096;
pub(super) const MAX_VALUE_LEN: usize = 253;

pub(super) type Authenticator = [u8; 16];

/// An Access-Request, unless it would be too long. A long value goes on in further attributes, and
/// an empty one is left out.
pub(super) fn request(
    id: u8,
    authenticator: &Authenticator,
    attributes: &[(u8, &[u8])],
    secret: &[u8],
) -> Option<Vec<u8>> {
    let mut packet = [&[ACCESS_REQUEST, id, 0, 0], &authenticator[..]].concat();
    // In first place, it leaves no room for a chosen-prefix collision of MD5.
    for (kind, value) in [(MESSAGE_AUTHENTICATOR, &[0; 16][..])]
        .iter()
        .chain(attributes)
    {
        for part in value.chunks(MAX_VALUE_LEN) {
            packet.extend([*kind, part.len() as u8 + 2]);
            packet.extend_from_slice(part);
        }
    }
    let len = Some(packet.len()).filter(|len| *len <= MAX_PACKET_LEN)?;
    packet[2..4].copy_from_slice(&(len as u16).to_be_bytes());
    let signature = hmac(secret).chain_update(&packet).finalize().into_bytes();
    packet[HEADER_LEN + 2..][..16].copy_from_slice(&signature);
    Some(packet)
}

/// An answer that is known to come from the server.
pub(super) struct Reply<'a> {
    pub(super) code: u8,
    attributes: Vec<(u8, &'a [u8])>,
    request: &'a Authenticator,
    secret: &'a [u8],
}

impl<'a> Reply<'a> {
    /// Reads the answer to the request that had the authenticator `request`.
    pub(super) fn verify(
        datagram: &'a [u8],
        request: &'a Authenticator,
        secret: &'a [u8],
    ) -> Option<Self> {
        let head @ &[code, _, high, low] = datagram.first_chunk()?;
        let body = datagram.get(HEADER_LEN..u16::from_be_bytes([high, low]).into())?;
        let attributes = split(body)?;
        let mut signature = hmac(secret).chain_update(head).chain_update(request);
        for &(kind, value) in &attributes {
            signature.update(&[kind, value.len() as u8 + 2]);
            signature.update(if kind == MESSAGE_AUTHENTICATOR {
                &[0; 16]
            } else {
                value
            });
        }
        let reply = Self {
            code,
            attributes,
            request,
            secret,
        };
        let digest = md5(&[head, request, body, secret]);
        let is_signed = signature
            .verify_slice(reply.get(MESSAGE_AUTHENTICATOR)?)
            .is_ok();
        (is_signed & bool::from(digest.ct_eq(&datagram[4..HEADER_LEN]))).then_some(reply)
    }

    pub(super) fn get(&self, kind: u8) -> Option<&'a [u8]> {
        self.all(kind).next()
    }

    pub(super) fn all(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> {
        let matching = self.attributes.iter().filter(move |it| it.0 == kind);
        matching.map(|it| it.1)
    }

    /// One half of the MSK (RFC 2548, 2.4.2).
    pub(super) fn mppe_key(&self, kind: u8) -> Option<Secret<32>> {
        let vendors = self.all(VENDOR_SPECIFIC);
        let mut microsofts = vendors
            .filter_map(|it| split(it.strip_prefix(&MICROSOFT)?))
            .flatten();
        let (salt, hidden) = microsofts.find(|it| it.0 == kind)?.1.split_at_checked(2)?;
        let (blocks, []) = hidden.as_chunks::<16>() else {
            return None;
        };
        let mut plain = Zeroizing::new(Vec::with_capacity(hidden.len()));
        let mut pad = md5(&[self.secret, self.request, salt]);
        for block in blocks {
            plain.extend(block.iter().zip(pad.iter()).map(|(a, b)| a ^ b));
            pad = md5(&[self.secret, block]);
        }
        let (&len, key) = plain.split_first()?;
        Secret::from_slice(key.get(..len.into())?)
    }
}

/// Types and values, unless a length is wrong.
fn split(mut bytes: &[u8]) -> Option<Vec<(u8, &[u8])>> {
    let mut attributes = Vec::new();
    while !bytes.is_empty() {
        let &[kind, len] = bytes.first_chunk()?;
        attributes.push((kind, bytes.get(2..len.into())?));
        bytes = &bytes[len.into()..];
    }
    Some(attributes)
}

pub(super) fn hmac(secret: &[u8]) -> Hmac<Md5> {
    Hmac::new_from_slice(secret).expect("HMAC takes a key of any length")
}

pub(super) fn md5(parts: &[&[u8]]) -> Zeroizing<[u8; 16]> {
    let hash = parts.iter().fold(Md5::new(), Md5::chain_update);
    Zeroizing::new(hash.finalize().into())
}
