//! Noticing that a station which we cannot hear destroys our frames at their receiver.
//!
//! Stations that hear each other collide about as often as they see a slot being taken. What a link
//! loses beyond that is put down to hidden stations, unless it is lost after a CTS too.

/// The weight of one exchange in the estimate.
const GAIN: f32 = 1.0 / 8.0;
/// The same for an exchange that succeeds after a CTS. The estimate then fades, until a frame goes
/// unprotected and shows whether the hidden station is still there.
const FADING: f32 = 1.0 / 256.0;
/// A smaller excess of losses may be chance. The estimate scatters more where collisions are common.
const LEAST_EXCESS: f32 = 0.2;
const EXCESS_PER_COLLISION: f32 = 0.4;

/// The share of a link's unprotected frames that are lost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HiddenLoss(f32);

impl HiddenLoss {
    /// Takes in an exchange that lost the share `lost` of its frames.
    pub(crate) fn update(&mut self, lost: f32, was_protected: bool) {
        self.0 += match was_protected {
            true => -self.0 * (lost * GAIN / 2.0).max(FADING),
            false => GAIN * (lost - self.0),
        };
    }

    /// Whether hidden stations destroy more than the share `cost` of the frames, if the chance of
    /// colliding with a station in range is `collisions`.
    pub(crate) fn exceeds(self, cost: f32, collisions: f32) -> bool {
        let by_chance = LEAST_EXCESS + EXCESS_PER_COLLISION * collisions;
        self.0 - collisions > by_chance.max(cost * (1.0 - collisions))
    }
}
