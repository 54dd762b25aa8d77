//! The fuzzer's input as a script of what to do to the frames of a running mesh.
//!
//! Stations make the frames, so those are well-formed and come in the right state until the script
//! touches them. Each step of it is five bytes and its data: how many frames to let pass, what to
//! do to the next, a place (two bytes), and the length of the data.

use softmesh_mac::wire::{Frame, fcs};
use softmesh_phy::MAX_PSDU_LEN;

/// How many things a step can do.
pub(crate) const DEEDS: u8 = 8;

pub(crate) struct Tampering<'a> {
    script: &'a [u8],
    passed: u8,
    /// All frames but ACKs, as they were sent.
    pub(crate) seen: Vec<Vec<u8>>,
}

impl<'a> Tampering<'a> {
    pub(crate) fn new(script: &'a [u8]) -> Self {
        Self {
            script,
            passed: 0,
            seen: Vec::new(),
        }
    }

    /// What arrives in place of `frame`.
    pub(crate) fn pass(&mut self, frame: &[u8]) -> Vec<Vec<u8>> {
        let is_ack = matches!(Frame::parse(frame), Ok(it) if it.transmitter().is_none());
        if is_ack {
            return vec![frame.to_vec()];
        }
        self.seen.push(frame.to_vec());
        match *self.script {
            [wait, deed, low, high, len, ref rest @ ..] if wait == self.passed => {
                let (data, rest) = rest.split_at(rest.len().min(len.into()));
                (self.script, self.passed) = (rest, 0);
                let place = u16::from_le_bytes([low, high]).into();
                let mut frames = self.apply(deed, place, data, frame);
                (frames.iter_mut()).for_each(|it| it.truncate(MAX_PSDU_LEN - fcs::LEN));
                frames
            }
            _ => {
                self.passed = self.passed.wrapping_add(1);
                vec![frame.to_vec()]
            }
        }
    }

    fn apply(&self, deed: u8, place: usize, data: &[u8], frame: &[u8]) -> Vec<Vec<u8>> {
        let (head, tail) = frame.split_at(place % (frame.len() + 1));
        let overwritten = || [head, data, tail.get(data.len()..).unwrap_or_default()].concat();
        let earlier = || self.seen[place % self.seen.len()].clone();
        match deed % DEEDS {
            0 => vec![overwritten()],
            1 => vec![overwritten(), frame.to_vec()],
            2 => vec![frame.to_vec(), overwritten()],
            3 => vec![[head, data, tail].concat()],
            4 => vec![[head, data].concat()],
            5 => vec![frame.to_vec(), earlier()],
            6 => vec![earlier()],
            _ => Vec::new(),
        }
    }
}
