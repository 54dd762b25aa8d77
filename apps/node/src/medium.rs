//! What a node's frames travel over.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use softmesh_phy::TxRequest;
use softmesh_radio::Pipeline;

use crate::frame_link::FrameLink;
use crate::{Notice, Result};

#[allow(clippy::large_enum_variant, reason = "a node has few")]
pub(super) enum Medium {
    Radio(Pipeline),
    FrameLink(FrameLink),
}

impl Medium {
    pub(super) fn radio(&self) -> Option<&Pipeline> {
        match self {
            Self::Radio(pipeline) => Some(pipeline),
            Self::FrameLink(_) => None,
        }
    }

    /// How far its clock has come, in samples.
    pub(super) fn position(&self) -> u64 {
        match self {
            Self::Radio(pipeline) => pipeline.position(),
            Self::FrameLink(link) => link.position(),
        }
    }

    pub(super) fn transmit(&mut self, request: TxRequest<u64, &[u8]>, answers: Option<Instant>) {
        match self {
            Self::Radio(pipeline) => pipeline.queue(request, answers),
            Self::FrameLink(link) => link.transmit(request.at, request.vector, request.psdu),
        }
    }

    /// Lets the frames go that were given to [`Self::transmit`].
    pub(super) fn flush(&mut self) {
        if let Self::Radio(pipeline) = self {
            pipeline.flush();
        }
    }

    pub(super) fn frame_link(&mut self) -> Option<&mut FrameLink> {
        match self {
            Self::Radio(_) => None,
            Self::FrameLink(link) => Some(link),
        }
    }

    /// Has this thread unparked when something is heard or its clock reaches `position`. Gives the
    /// longest that the thread may park, unless this is a radio that is there already.
    pub(super) fn set_alarm(&mut self, position: u64) -> Option<Duration> {
        match self {
            Self::Radio(pipeline) => {
                let is_ahead = pipeline.position() < position;
                pipeline.set_alarm(if is_ahead { position } else { u64::MAX });
                is_ahead.then_some(Duration::MAX)
            }
            Self::FrameLink(link) => {
                let position = link.next_arrival().map_or(position, |it| it.min(position));
                Some(link.time_to(position))
            }
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.radio().is_some_and(Pipeline::has_failed)
    }

    /// The name of its layer, and what it has counted.
    pub(super) fn counters(&self) -> (&'static str, BTreeMap<&'static str, u64>) {
        match self {
            Self::Radio(pipeline) => ("radio", pipeline.counters().iter().collect()),
            Self::FrameLink(link) => ("link", link.counters().into()),
        }
    }

    pub(super) fn stop(&mut self) -> Result<()> {
        match self {
            Self::Radio(pipeline) => Ok(pipeline.stop()?),
            Self::FrameLink(_) => Ok(()),
        }
    }

    pub(super) fn poll_notice(&self) -> Option<Notice> {
        match self {
            Self::Radio(_) => None,
            Self::FrameLink(link) => link.poll_notice(),
        }
    }
}
