//! How the radio's time stamps become positions, and what the sender knows of the radio's clock.

use std::time::Instant;

use crate::{Block, Counters, Error};

/// A step back of more than this, 0.1 s at 20 MS/s, means that something has set the clock.
const LONGEST_STEP_BACK: u64 = 1 << 21;

/// Gives each block its position.
///
/// A block is placed by how far its stamp lies from the stamp before it. A rate that reads back a
/// few parts in a billion off then never adds up to a gap or an overlap.
pub(super) struct Timeline {
    follows_stamps: bool,
    /// The position of the sample after the last block.
    next: u64,
    /// That sample's stamp less its position, once a block has had a stamp.
    offset: Option<i64>,
}

impl Timeline {
    pub(super) fn new(follows_stamps: bool) -> Self {
        Self {
            follows_stamps,
            next: 0,
            offset: None,
        }
    }

    pub(super) fn place(&mut self, block: &Block<'_>, counters: &Counters) -> Result<u64, Error> {
        let len = block.samples.len() as u64;
        let position = match (block.position, self.offset) {
            (Some(stamp), Some(offset)) => {
                let expected = self.next.wrapping_add_signed(offset);
                self.next + self.gap(stamp.wrapping_sub(expected) as i64, counters)?
            }
            (Some(stamp), None) => stamp,
            // Nothing says how much was lost, but it was a block at least.
            (None, _) if block.follows_loss => self.next + len,
            (None, _) => self.next,
        };
        let stamp = block.position.map(|it| match self.follows_stamps {
            true => it,
            false => position,
        });
        self.offset = stamp.map(|it| it.wrapping_sub(position) as i64);
        self.next = position + len;
        Ok(position)
    }

    /// The samples that were lost before a block whose stamp is `step` later than expected.
    fn gap(&self, step: i64, counters: &Counters) -> Result<u64, Error> {
        match step {
            // Time stamps are rounded.
            -1..=1 => {}
            2.. => {
                counters.samples_lost.add(step as u64);
                return Ok(step as u64);
            }
            _ if self.follows_stamps && step.unsigned_abs() <= LONGEST_STEP_BACK => {
                counters.clock_steps.add(1);
            }
            _ => return Err(Error::ClockReset),
        }
        Ok(0)
    }

    /// Leaves room for samples that a radio without a clock did not hear.
    pub(super) fn skip(&mut self, samples: u64) {
        self.next += samples;
    }

    /// What turns a position into the radio's stamp for it.
    pub(super) fn stamp_offset(&self) -> i64 {
        self.offset.unwrap_or(0)
    }
}

/// The radio's clock as it was last asked for.
///
/// Samples that were read say only how far the clock has come at least: after a stall they are
/// stale. Asking the radio takes a round trip over its bus. So the host's clock serves to bound
/// the radio's from above, and the radio is asked only when that bound leaves doubt.
pub(super) struct Reading {
    pub(super) position: u64,
    pub(super) asked_at: Instant,
}

impl Reading {
    /// How far a clock of `rate_hz` can have come, if it runs up to 200 ppm fast.
    pub(super) fn bound(&self, rate_hz: f64) -> u64 {
        self.position + (self.asked_at.elapsed().as_secs_f64() * rate_hz * 1.0002) as u64
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use softmesh_phy::Sample;

    use super::*;

    const LEN: u64 = 1020;

    fn block(stamp: u64) -> Block<'static> {
        Block {
            samples: &[Sample::ZERO; LEN as usize],
            position: Some(stamp),
            follows_loss: false,
        }
    }

    /// A LimeSDR stamps at 20 MS/s and reads back 19,999,999.9237.
    fn lime_stamp(sample: u64) -> u64 {
        (sample as f64 * (19_999_999.923_7 / 20e6)).round() as u64
    }

    #[test]
    fn a_rate_that_reads_back_slightly_off_is_harmless_on_any_day() {
        for day in [0, 1, 30] {
            let first = day * 86_400 * 20_000_000;
            let (mut timeline, counters) = (Timeline::new(true), Counters::default());
            // A minute, in which the stamps fall 4.6 samples behind.
            for count in (0..1_200_000_000).step_by(LEN as usize) {
                let stamp = lime_stamp(first + count);
                let position = timeline.place(&block(stamp), &counters).unwrap();
                assert_eq!(position, lime_stamp(first) + count);
                assert_eq!(position.wrapping_add_signed(timeline.stamp_offset()), stamp);
            }
            assert!(counters.troubles().all(|(_, count)| count == 0));
        }
    }

    #[test]
    fn without_the_mend_that_rate_ends_the_run_after_20_seconds() {
        let (mut timeline, counters) = (Timeline::new(false), Counters::default());
        let mut counts = (0..1_200_000_000).step_by(LEN as usize);
        let end = counts.find(|&it| timeline.place(&block(lime_stamp(it)), &counters).is_err());
        assert_eq!(end.map(|count| count / 2_000_000), Some(196));
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn gaps_and_steps_back_are_counted_and_time_never_goes_back(
            steps in vec(prop_oneof![-1..=1i64, -5000..5000i64], 1..50)
        ) {
            let (mut timeline, counters) = (Timeline::new(true), Counters::default());
            let mut stamp = 1 << 20;
            let mut position = timeline.place(&block(stamp), &counters).unwrap();
            for &step in &steps {
                stamp = (stamp + LEN).wrapping_add_signed(step);
                position += LEN + if step > 1 { step as u64 } else { 0 };
                prop_assert_eq!(timeline.place(&block(stamp), &counters), Ok(position));
                prop_assert_eq!(position.wrapping_add_signed(timeline.stamp_offset()), stamp);
            }
            let lost: i64 = steps.iter().filter(|&&step| step > 1).sum();
            let back = steps.iter().filter(|&&step| step < -1).count();
            prop_assert_eq!(counters.samples_lost.get(), lost as u64);
            prop_assert_eq!(counters.clock_steps.get(), back as u64);
        }
    }
}
