//! What a node's frames travel over.

use std::collections::BTreeMap;
use std::thread;

use anyhow::Result;
use softmesh_radio::{Outgoing, Pipeline};

use super::link::FrameLink;
use crate::live::{NAP, troubles};

pub(super) enum Medium {
    Radio(Pipeline),
    Link(FrameLink),
}

impl Medium {
    pub(super) fn radio(&self) -> Option<&Pipeline> {
        match self {
            Self::Radio(pipeline) => Some(pipeline),
            Self::Link(_) => None,
        }
    }

    /// How far its clock has come, in samples.
    pub(super) fn position(&self) -> u64 {
        match self {
            Self::Radio(pipeline) => pipeline.position(),
            Self::Link(link) => link.position(),
        }
    }

    pub(super) fn transmit(&mut self, frame: Outgoing, psdu: &[u8]) {
        match self {
            Self::Radio(pipeline) => pipeline.transmit(frame, psdu),
            Self::Link(link) => link.transmit(frame.at, frame.rate, psdu),
        }
    }

    /// Parks this thread until something is heard, its clock reaches `position`, or a nap is over.
    pub(super) fn wait(&mut self, position: u64) {
        match self {
            Self::Radio(pipeline) => {
                pipeline.set_alarm(position);
                thread::park_timeout(NAP);
            }
            Self::Link(link) => {
                let position = link.next_arrival().map_or(position, |it| it.min(position));
                thread::park_timeout(link.time_to(position).min(NAP));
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
            Self::Link(link) => ("link", link.counters().into()),
        }
    }

    pub(super) fn stop(&mut self) -> Result<()> {
        match self {
            Self::Radio(pipeline) => Ok(pipeline.stop()?),
            Self::Link(_) => Ok(()),
        }
    }

    /// Closes a run with the faults of all of it.
    pub(super) fn summarise(&self) {
        if let Some(pipeline) = self.radio() {
            troubles::summarise(pipeline.counters());
        }
    }
}
