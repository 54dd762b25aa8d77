//! The samples of a radio that spans several channels, as a scan takes them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use softmesh_captures::scan::Samples;
use softmesh_node::radio::Troubles;
use softmesh_phy::{Sample, iq};
use softmesh_radio::ring::{Producer, ring};
use softmesh_radio::{Pipeline, SampleTap};

use crate::{interrupt, terminal};

/// What waits for the disk: 0.2 s at 80 MS/s.
const COPY_BLOCKS: usize = 1 << 16;
const COPY_SAMPLES: usize = 1 << 24;
const NAP: Duration = Duration::from_millis(1);

/// Positions count from the radio's first sample. What it has lost is silence, to keep time.
pub(super) struct Feed {
    pub(super) pipeline: Pipeline,
    pub(super) position: u64,
    /// Ends the samples before `end`.
    pub(super) is_over: Arc<AtomicBool>,
    tap: Option<SampleTap>,
    copy: Option<Producer<u64, Sample>>,
    troubles: Troubles,
    origin: u64,
    end: u64,
    block: Vec<Sample>,
    block_start: u64,
}

impl Feed {
    /// Gives at most `len` samples of a pipeline that taps them.
    pub(super) fn new(mut pipeline: Pipeline, origin: u64, len: u64) -> Self {
        Self {
            tap: pipeline.take_tap(),
            pipeline,
            position: 0,
            is_over: Arc::default(),
            copy: None,
            troubles: Troubles::default(),
            origin,
            end: len,
            block: Vec::new(),
            block_start: 0,
        }
    }

    /// A copy of the samples, for the recorder.
    pub(super) fn copy(&mut self) -> SampleTap {
        let (copy, tap) = ring(COPY_BLOCKS, COPY_SAMPLES);
        self.copy = Some(copy);
        tap
    }

    /// Waits for a block that reaches beyond `position`. Returns false at the end.
    fn refill(&mut self) -> bool {
        while self.position < self.end && !self.is_over.load(SeqCst) && !interrupt::is_requested() {
            if self.position < self.block_start + self.block.len() as u64 {
                return true;
            }
            let has_failed = self.pipeline.has_failed();
            match self.tap.as_mut().and_then(|tap| tap.pop(&mut self.block)) {
                Some(start) => self.take_block(start.saturating_sub(self.origin)),
                None if has_failed => break,
                None => thread::sleep(NAP),
            }
            (self.troubles.poll(&self.pipeline).iter()).for_each(terminal::warn);
        }
        false
    }

    fn take_block(&mut self, start: u64) {
        self.block_start = start;
        if (self.copy.as_mut()).is_some_and(|copy| !copy.push(start, &self.block)) {
            (self.pipeline.counters().samples_unrecorded).add(self.block.len() as u64);
        }
    }
}

impl Samples for Feed {
    fn read(&mut self, out: &mut [Sample]) -> Result<usize, iq::Error> {
        if !self.refill() {
            return Ok(0);
        }
        let room = (self.end - self.position).min(out.len() as u64);
        let len = match self.position.checked_sub(self.block_start) {
            Some(taken) => {
                let rest = &self.block[taken as usize..];
                let len = rest.len().min(room as usize);
                out[..len].copy_from_slice(&rest[..len]);
                len
            }
            None => {
                let len = room.min(self.block_start - self.position) as usize;
                out[..len].fill(Sample::ZERO);
                len
            }
        };
        self.position += len as u64;
        Ok(len)
    }
}
