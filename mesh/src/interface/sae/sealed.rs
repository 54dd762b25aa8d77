//! The AMPE element (9.4.2.117), and its place behind the MIC element under AES-SIV (14.5.3).

use aes_siv::KeyInit;
use aes_siv::siv::Aes128Siv;
use softmesh_mac::wire::{ParseError, Reader};
use softmesh_mac::{Key, MacAddress, Secret};
use zeroize::Zeroizing;

use super::derive::Nonce;

const AMPE: u8 = 139;
/// The ID and length of the MIC element.
const MIC: [u8; 2] = [140, 16];
const MAX_LEN: usize = 130;

/// GTKdata and IGTKdata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct GroupKeys {
    pub(super) mgtk: Key,
    /// The last packet number that the sender has used.
    pub(super) counter: u64,
    pub(super) expires_in_s: u32,
    pub(super) igtk: Option<Igtk>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Igtk {
    pub(super) id: u8,
    pub(super) counter: u64,
    pub(super) key: Key,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Ampe {
    /// The pairwise cipher. Group key frames leave it blank.
    pub(super) suite: [u8; 4],
    pub(super) sender_nonce: Nonce,
    /// Zeros until it is known.
    pub(super) receiver_nonce: Nonce,
    /// Only group key frames have it.
    pub(super) replay_counter: Option<u64>,
    pub(super) keys: Option<GroupKeys>,
}

impl Ampe {
    pub(super) fn parse(element: &[u8], has_counter: bool) -> Result<Self, ParseError> {
        let mut reader = Reader::new(element);
        let [AMPE, len] = reader.array()? else {
            return Err(ParseError::Invalid("AMPE element"));
        };
        let reader = &mut Reader::new(reader.bytes(len.into())?);
        Ok(Self {
            suite: reader.array()?,
            sender_nonce: reader.array()?,
            receiver_nonce: reader.array()?,
            replay_counter: has_counter.then(|| reader.u64()).transpose()?,
            keys: if_any(reader, GroupKeys::read)?,
        })
    }

    pub(super) fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        // Growing would leave a copy of the keys behind.
        let mut out = Zeroizing::new(Vec::with_capacity(MAX_LEN));
        out.extend([AMPE, 0]);
        out.extend(self.suite);
        out.extend([self.sender_nonce, self.receiver_nonce].as_flattened());
        out.extend(self.replay_counter.iter().flat_map(|it| it.to_le_bytes()));
        if let Some(keys) = &self.keys {
            out.extend(keys.mgtk.expose());
            out.extend(keys.counter.to_le_bytes());
            out.extend(keys.expires_in_s.to_le_bytes());
            if let Some(igtk) = &keys.igtk {
                out.extend([igtk.id, 0]);
                out.extend(&igtk.counter.to_le_bytes()[..6]);
                out.extend(igtk.key.expose());
            }
        }
        out[1] = out.len() as u8 - 2;
        out
    }
}

impl GroupKeys {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            mgtk: Key::new(reader.array()?),
            counter: reader.u64()?,
            expires_in_s: reader.u32()?,
            igtk: if_any(reader, |reader| match reader.array()? {
                [id @ (4 | 5), 0, a, b, c, d, e, f] => Ok(Igtk {
                    id,
                    counter: u64::from_le_bytes([a, b, c, d, e, f, 0, 0]),
                    key: Key::new(reader.array()?),
                }),
                _ => Err(ParseError::Invalid("IGTK key ID")),
            })?,
        })
    }
}

fn if_any<T>(
    reader: &mut Reader<'_>,
    read: impl FnOnce(&mut Reader<'_>) -> Result<T, ParseError>,
) -> Result<Option<T>, ParseError> {
    (!reader.rest().is_empty())
        .then(|| read(reader))
        .transpose()
}

/// One direction between two stations, under their AEK.
pub(super) struct Envelope<'a> {
    pub(super) aek: &'a Secret<32>,
    pub(super) sender: MacAddress,
    pub(super) receiver: MacAddress,
}

impl Envelope<'_> {
    /// Completes a frame's `body` with the MIC element and the encrypted `element`.
    pub(super) fn seal(&self, body: &[u8], element: &[u8]) -> Vec<u8> {
        let sealed = Aes128Siv::new(self.aek.expose().into())
            .encrypt([&self.sender.0[..], &self.receiver.0, body], element)
            .expect("AES-SIV takes three headers");
        [body, &MIC, &sealed].concat()
    }

    /// The element in `sealed`, if that and the part of the body before it are authentic.
    pub(super) fn open(&self, covered: &[u8], sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let headers = [&self.sender.0[..], &self.receiver.0, covered];
        let mut cipher = Aes128Siv::new(self.aek.expose().into());
        let element = cipher.decrypt(headers, sealed.strip_prefix(&MIC)?);
        element.ok().map(Zeroizing::new)
    }
}
