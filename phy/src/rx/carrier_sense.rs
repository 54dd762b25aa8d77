//! Clear channel assessment (17.3.10.5): busy by energy, by a preamble, or by an announced length.

use super::detector::{BLOCK, first_lanes};
use super::event::{CarrierSense, RxEvent};
use crate::simd::{Floats, Isa, LANES};

/// Energy holds the medium until it has fallen to this share of the threshold.
const HYSTERESIS: f32 = 0.5;

/// Energy that ends this soon after a frame is the frame's own, blurred by blocks and echoes.
const FRAME_TAIL: i64 = 3 * BLOCK;

#[derive(Clone, Debug)]
pub(super) struct ClearChannel {
    threshold: f32,
    loud: bool,
    /// Whether a preamble is sensed: one of OFDM, and one of 802.11b.
    sensing: bool,
    sensing_dsss: bool,
    busy_since: Option<i64>,
    /// Where energy or a preamble last let go of the medium.
    released: i64,
    held_until: i64,
}

impl ClearChannel {
    pub(super) fn new(threshold_dbfs: f32) -> Self {
        Self {
            threshold: 10f32.powf(threshold_dbfs / 10.0),
            loud: false,
            sensing: false,
            sensing_dsss: false,
            busy_since: None,
            released: 0,
            held_until: 0,
        }
    }

    pub(super) fn set_threshold(&mut self, dbfs: f32) {
        self.threshold = 10f32.powf(dbfs / 10.0);
    }

    /// Whether none of the first `count` block powers crosses the threshold.
    #[inline(always)]
    pub(super) fn is_steady<I: Isa>(&self, isa: I, powers: &[f32; LANES], count: usize) -> bool {
        let above = isa.load(powers).above(isa.splat(self.level()));
        (if self.loud { !above } else { above }) & first_lanes(count) == 0
    }

    /// Takes in the block that ends at `now`.
    #[inline(always)]
    pub(super) fn observe(&mut self, now: i64, power: f32, sensing: bool) {
        let loud = power > self.level();
        if self.loud && !loud {
            self.released = self.released.max(now - 2 * BLOCK);
        }
        if self.sensing && !sensing {
            self.released = now;
        }
        (self.loud, self.sensing) = (loud, sensing);
    }

    pub(super) fn sense_dsss(&mut self, now: i64, sensing: bool) {
        if self.sensing_dsss && !sensing {
            self.released = now;
        }
        self.sensing_dsss = sensing;
    }

    /// A header has announced that the medium is in use until `end`.
    pub(super) fn hold_until(&mut self, end: i64) {
        self.held_until = self.held_until.max(end);
        (self.sensing, self.sensing_dsss) = (false, false);
    }

    pub(super) fn is_held(&self, now: i64) -> bool {
        now <= self.held_until
    }

    /// The change of state, if there is one.
    #[inline(always)]
    pub(super) fn poll(&mut self, now: i64, receiving: bool) -> Option<RxEvent<'static>> {
        let by_preamble = self.sensing || self.sensing_dsss || receiving || now < self.held_until;
        match (self.busy_since, by_preamble || self.loud) {
            (None, true) => {
                self.busy_since = Some(now);
                let cause = if by_preamble {
                    CarrierSense::Preamble
                } else {
                    CarrierSense::Energy
                };
                Some(RxEvent::Busy {
                    since: now as u64,
                    cause,
                })
            }
            (Some(busy_since), false) => {
                self.busy_since = None;
                let with_frame = self.released <= self.held_until + FRAME_TAIL;
                let since = if with_frame {
                    self.held_until
                } else {
                    self.released
                };
                Some(RxEvent::Idle {
                    since: since.max(busy_since) as u64,
                })
            }
            _ => None,
        }
    }

    /// Forgets the medium, as the stream stops at `now`.
    pub(super) fn stop(&mut self, now: i64) -> Option<RxEvent<'static>> {
        let frame_just_ended = !self.sensing && (now - FRAME_TAIL..now).contains(&self.held_until);
        self.released = if frame_just_ended {
            self.held_until
        } else {
            now
        };
        (self.loud, self.sensing, self.sensing_dsss, self.held_until) =
            (false, false, false, self.released);
        self.poll(now, false)
    }

    fn level(&self) -> f32 {
        if self.loud {
            HYSTERESIS * self.threshold
        } else {
            self.threshold
        }
    }
}
