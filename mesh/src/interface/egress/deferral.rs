//! Keeping a sleeper silent while a peer serves it, where nothing is retried.
//!
//! What a sleeper is handed often calls for an answer. That would contend with the rest of the
//! service period, and under no-ack timing each tie would lose a frame of both.

use std::time::Duration;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{EnqueueError, Instant, MacAddress};

/// The most frames that wait.
const MAX_FRAMES: usize = 256;

/// The frames of this station that wait for the end of a peer's service period.
#[derive(Debug, Default)]
pub(super) struct Deferral {
    frames: Vec<Mpdu>,
    /// When the first of them came.
    since: Instant,
    until: Instant,
}

impl Deferral {
    pub(super) const fn len(&self) -> usize {
        self.frames.len()
    }

    /// When the frames are due, if there are any.
    pub(super) const fn deadline(&self) -> Instant {
        if self.frames.is_empty() {
            Instant::MAX
        } else {
            self.until
        }
    }

    /// Gives `frame` back if it may go now.
    pub(super) fn admit(
        &mut self,
        now: Instant,
        frame: Mpdu,
    ) -> Result<Option<Mpdu>, EnqueueError> {
        match self.frames.len() {
            0 if now >= self.until => return Ok(Some(frame)),
            0 => self.since = now,
            MAX_FRAMES => return Err(EnqueueError::QueueFull),
            _ => {}
        }
        self.frames.push(frame);
        Ok(None)
    }

    /// Takes in how long the station is served, and gives the frames that are due. None waits
    /// beyond `longest`, since a busy peer's period need never end.
    pub(super) fn release(
        &mut self,
        now: Instant,
        served_until: Instant,
        longest: Duration,
    ) -> Vec<Mpdu> {
        self.until = served_until;
        if !self.frames.is_empty() {
            self.until = served_until.min(self.since + longest);
        }
        if now < self.until {
            return Vec::new();
        }
        std::mem::take(&mut self.frames)
    }

    pub(super) fn forget(&mut self, peer: MacAddress) -> impl Iterator<Item = Mpdu> {
        self.frames
            .extract_if(.., move |it| it.header.receiver == peer)
    }
}
