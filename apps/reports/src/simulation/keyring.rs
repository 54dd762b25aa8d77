//! Reads a node's encrypted frames with its own keys, so that the page can say what they are.

use std::collections::VecDeque;

use softmesh_mac::wire::Header;
use softmesh_mac::{Ccmp, Key};

/// Two for each of the most peers.
const MAX_KEYS: usize = 512;

/// The latest to be set or used comes first.
#[derive(Default)]
pub(super) struct Keyring(VecDeque<Ccmp>);

impl Keyring {
    pub(super) fn learn(&mut self, key: &Key) {
        self.0.truncate(MAX_KEYS - 1);
        self.0.push_front(Ccmp::new(key));
    }

    pub(super) fn open(&mut self, header: &Header, sealed: &[u8]) -> Option<Vec<u8>> {
        let mut keys = self.0.iter().enumerate();
        let (place, body) =
            keys.find_map(|(place, key)| Some((place, key.decrypt(header, sealed)?)))?;
        let key = self.0.remove(place)?;
        self.0.push_front(key);
        Some(body)
    }
}
