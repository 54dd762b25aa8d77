//! One channel as one antenna has heard it, or two.

use softmesh_phy::Sample;
use softmesh_phy::iq::{self, Baseband};

pub(super) struct Antennas {
    first: Baseband,
    second: Option<Second>,
}

struct Second {
    baseband: Baseband,
    /// What was read, and how much of it has been handed out.
    queue: Vec<Sample>,
    given: usize,
    /// It stands in for the first antenna, should that end sooner.
    silence: Vec<Sample>,
}

impl Antennas {
    pub(super) fn new(first: Baseband, second: Option<Baseband>) -> Self {
        let second = second.map(|baseband| Second {
            baseband,
            queue: Vec::new(),
            given: 0,
            silence: Vec::new(),
        });
        Self { first, second }
    }

    pub(super) fn count(&self) -> usize {
        1 + usize::from(self.second.is_some())
    }

    pub(super) fn into_first(self) -> Baseband {
        self.first
    }

    pub(super) fn known_len(&self) -> Option<u64> {
        let second = self
            .second
            .as_ref()
            .map_or(Some(0), |it| it.baseband.known_len());
        Some(self.first.known_len()?.max(second?))
    }

    /// As [`Baseband::fork`].
    pub(super) fn fork(&self, position: u64) -> Option<Self> {
        let second = match &self.second {
            Some(second) => Some(second.baseband.fork(position)?),
            None => None,
        };
        Some(Self::new(self.first.fork(position)?, second))
    }

    /// As many samples of each antenna, or `None` at the end. One antenna gives its own twice, and
    /// one that has ended gives silence.
    pub(super) fn read(&mut self) -> Result<Option<[&[Sample]; 2]>, iq::Error> {
        let first = self.first.read()?;
        let Some(Second {
            baseband,
            queue,
            given,
            silence,
        }) = &mut self.second
        else {
            return Ok(first.map(|it| [it; 2]));
        };
        queue.drain(..std::mem::take(given));
        while queue.len() < first.map_or(1, <[_]>::len)
            && let Some(samples) = baseband.read()?
        {
            queue.extend_from_slice(samples);
        }
        silence.resize(if first.is_none() { queue.len() } else { 0 }, Sample::ZERO);
        let Some(first) = first.or((!silence.is_empty()).then_some(silence)) else {
            return Ok(None);
        };
        *given = first.len();
        queue.resize(queue.len().max(first.len()), Sample::ZERO);
        Ok(Some([first, &queue[..first.len()]]))
    }
}
