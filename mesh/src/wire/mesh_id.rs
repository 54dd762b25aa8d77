//! The name of a mesh.

use std::fmt::{self, Write};
use std::str::FromStr;

use softmesh_mac::wire::{Elements, ParseError, Reader};

use super::field::Field;
use super::id;

/// A Mesh ID: up to 32 bytes, which need not be text. It displays quoted and escaped.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct MeshId {
    bytes: [u8; Self::MAX_LEN],
    len: u8,
}

/// A name that does not fit into a Mesh ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a mesh ID has at most 32 bytes, but this one has {0}")]
pub struct MeshIdTooLong(usize);

impl MeshId {
    /// The longest Mesh ID, in bytes.
    pub const MAX_LEN: usize = 32;

    /// The Mesh ID `name`. An empty one is the wildcard, which names no mesh.
    pub fn new(name: &[u8]) -> Result<Self, MeshIdTooLong> {
        let mut bytes = [0; Self::MAX_LEN];
        let used = bytes
            .get_mut(..name.len())
            .ok_or(MeshIdTooLong(name.len()))?;
        used.copy_from_slice(name);
        Ok(Self {
            bytes,
            len: name.len() as u8,
        })
    }

    /// The name.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    pub(super) fn required_in(elements: &Elements<'_>) -> Result<Self, ParseError> {
        Self::find(elements, id::MESH_ID)?.ok_or(ParseError::Invalid("Mesh ID"))
    }
}

impl Field for MeshId {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Self::new(reader.rest()).map_err(|_| ParseError::Invalid("Mesh ID"))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.as_bytes());
    }
}

impl FromStr for MeshId {
    type Err = MeshIdTooLong;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::new(name.as_bytes())
    }
}

impl fmt::Display for MeshId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for chunk in self.as_bytes().utf8_chunks() {
            let (text, other) = (chunk.valid().escape_debug(), chunk.invalid().escape_ascii());
            write!(f, "{text}{other}")?;
        }
        f.write_char('"')
    }
}

impl fmt::Debug for MeshId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
