//! Finding out which flow's packet a frame on the air carries, even if it is encrypted.
//!
//! The stations export their keys to the simulator for this. Nothing goes back to any station.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use softmesh_mac::wire::{Frame, FrameControl, Header, Subframe, fcs};
use softmesh_mac::{Ccmp, Key, MacAddress};

use crate::traffic::packet::Tag;

/// Enough for two keys for each of 255 peers, old and new.
const MAX_KEYS: usize = 1024;
/// Far more than a station has on their way to its radio or awaiting a retry.
const MAX_TAGS: usize = 1024;

/// Reads the tags in one node's frames, with the keys that the node has exported.
#[derive(Default)]
pub(super) struct TagReader {
    /// Newest first.
    keys: VecDeque<Rc<Ccmp>>,
    /// The key that last fitted a frame for each receiver.
    last_used: BTreeMap<MacAddress, Rc<Ccmp>>,
    /// By MIC. Packet numbers would repeat from radio to radio.
    tags: BTreeMap<[u8; 8], Vec<Tag>>,
    /// The keys of `tags`, oldest first.
    order: VecDeque<[u8; 8]>,
}

impl TagReader {
    pub(super) fn learn(&mut self, key: &Key) {
        self.keys.truncate(MAX_KEYS - 1);
        self.keys.push_front(Rc::new(Ccmp::new(key)));
    }

    /// The tags in a frame that the node is about to send.
    pub(super) fn note(&mut self, header: &Header, body: &[u8]) -> Option<Vec<Tag>> {
        if !header.control.has(FrameControl::PROTECTED) {
            return tags_in(header, body);
        }
        let likeliest = self.last_used.get(&header.receiver);
        let (key, plaintext) = (likeliest.into_iter().chain(&self.keys))
            .find_map(|key| Some((Rc::clone(key), key.decrypt(header, body)?)))?;
        self.last_used.insert(header.receiver, key);
        let tags = tags_in(header, &plaintext)?;
        let mic = *body.last_chunk()?;
        if self.tags.insert(mic, tags.clone()).is_none() {
            self.order.push_back(mic);
        }
        if self.order.len() > MAX_TAGS {
            self.tags.remove(&self.order.pop_front()?);
        }
        Some(tags)
    }

    /// The tags in a frame that the node has sent.
    pub(super) fn recall(&self, header: &Header, body: &[u8]) -> Option<Vec<Tag>> {
        match header.control.has(FrameControl::PROTECTED) {
            true => self.tags.get(body.last_chunk::<8>()?).cloned(),
            false => tags_in(header, body),
        }
    }
}

fn tags_in(header: &Header, plaintext: &[u8]) -> Option<Vec<Tag>> {
    if !header.qos.is_some_and(|it| it.is_a_msdu()) {
        return Some(vec![Tag::of_body(plaintext)?]);
    }
    let subframes = Subframe::parse_all(plaintext).ok()?.into_iter();
    Some(subframes.filter_map(|it| Tag::of_body(it.body)).collect())
}

/// The header and the body of a data frame that could start a packet.
pub(super) fn first_fragment(psdu: &[u8]) -> Option<(Header, &[u8])> {
    // Most frames are none, which the type field tells without parsing.
    psdu.first().filter(|&control| control & 0x0c == 0x08)?;
    match Frame::parse(&psdu[..psdu.len().checked_sub(fcs::LEN)?]).ok()? {
        Frame::Data { header, body } if header.fragment == 0 => Some((header, body)),
        _ => None,
    }
}
