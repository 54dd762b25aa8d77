//! How well a neighbour is heard, by its latest beacons.
//!
//! The SNR of the frames that arrive flatters a fading link, since those that fall into a fade are
//! never measured. Beacons come at known times, so the missing ones can be counted.
//!
//! Missed beacons count as fades if the SNR of the others is below 6 dB or deviates by more than 2
//! dB. Otherwise they count as collisions, as do those beyond what Rayleigh fading would take from
//! a link of 9 dB or more.

use std::time::Duration;

use softmesh_mac::Instant;

/// The beacon intervals that are remembered.
const WINDOW: u32 = u64::BITS;
/// A neighbour that is heard this well is good, however many of its beacons collide.
const STRONG_DB: f32 = 12.0;
/// Below this, or if its SNR deviates by more than that, a neighbour's missing beacons have faded.
const WEAK_DB: f32 = 6.0;
const STEADY_DEVIATION_DB: f32 = 2.0;
/// Below this, so many beacons go unheard that the mean SNR of the rest says little.
const MARGINAL_DB: f32 = 9.0;
/// Below this, a long frame has less than 2 dB to spare at the slowest rate.
const FAINT_DB: f32 = 0.5;
/// A beacon needs this SNR.
const OUTAGE_DB: f32 = 3.0;
/// The beacons that show an SNR to be steady.
const STEADY_BEACONS: u32 = 3;
/// The share of beacons that makes a neighbour good, and the share below which it is poor.
const GOOD_SHARE: f32 = 0.625;
const POOR_SHARE: f32 = 0.25;
/// A silence is suspicious once the usual losses explain it with no more than this probability.
const FALSE_ALARMS: f32 = 1e-4;
/// The least and the most beacon intervals of such a silence.
const PATIENCE: [f32; 2] = [2.5, 32.0];
/// What is left of a gap with each further beacon.
const GAP_MEMORY: f32 = 0.98;

#[derive(Debug, Default)]
pub(super) struct Quality {
    /// A bit for each of the latest `span` beacon intervals, set if the beacon was heard.
    heard: u64,
    span: u32,
    latest: Option<Instant>,
    mean_db: f32,
    variance: f32,
    counts_misses: bool,
    /// The longest of the recent gaps between beacons, in those that were listened for.
    longest_gap: f32,
}

impl Quality {
    /// The beacon intervals since the latest beacon, if there was one.
    pub(super) fn intervals_since_beacon(&self, now: Instant, interval: Duration) -> Option<u32> {
        Some(((now - self.latest?).div_duration_f32(interval) + 0.5) as u32)
    }

    /// Notes a beacon, before which `missed` were listened for in vain, if that is known.
    pub(super) fn note(&mut self, now: Instant, missed: Option<u32>, snr_db: f32) {
        self.counts_misses = missed.is_some();
        let step = missed.unwrap_or(0).saturating_add(1);
        self.heard = self.heard.checked_shl(step).unwrap_or(0) | 1;
        self.span = self.span.saturating_add(step).min(WINDOW);
        self.latest = Some(now);
        let gain = 1.0 / self.heard.count_ones().min(16) as f32;
        let error = if snr_db.is_finite() {
            snr_db - self.mean_db
        } else {
            0.0
        };
        self.mean_db += gain * error;
        self.variance = (1.0 - gain) * (self.variance + gain * error * error);
    }

    /// Notes that a beacon has come `gap` of those that were listened for after the one before.
    pub(super) fn note_gap(&mut self, gap: f32) {
        self.longest_gap = gap.max(self.longest_gap * GAP_MEMORY).min(PATIENCE[1]);
    }

    /// The share of the time for which the link is not in a fade.
    pub(super) fn availability(&self) -> f32 {
        let rayleigh = || (-10f32.powf((OUTAGE_DB - self.mean_db) / 10.0)).exp();
        match self.fades() {
            false => 1.0,
            // A sleeper cannot count what is missing.
            true if !self.counts_misses && self.variance > 1.0 => rayleigh(),
            true if self.mean_db < MARGINAL_DB => self.share(),
            // What is missing beyond the outage of Rayleigh fading has collided.
            true => self.share().max(rayleigh()),
        }
    }

    /// Whether it is worth a peering.
    pub(super) fn is_good(&self) -> bool {
        let heard = self.heard.count_ones();
        self.mean_db >= STRONG_DB
            || (heard >= STEADY_BEACONS && !self.fades())
            || heard as f32 >= GOOD_SHARE * (self.span + 1) as f32
    }

    pub(super) fn is_faint(&self) -> bool {
        self.mean_db < FAINT_DB
    }

    /// Whether it has for long been too bad to keep as a peer.
    pub(super) fn is_poor(&self) -> bool {
        self.counts_misses && self.span >= WINDOW / 2 && self.availability() < POOR_SHARE
    }

    /// How many beacon intervals may pass in silence.
    pub(super) fn patience(&self) -> f32 {
        let explained = FALSE_ALARMS.ln() / (1.0 - self.share()).ln();
        (explained.max(2.0 * self.longest_gap)).clamp(PATIENCE[0], PATIENCE[1])
    }

    fn share(&self) -> f32 {
        match self.span {
            0 => 1.0,
            span => self.heard.count_ones() as f32 / span as f32,
        }
    }

    fn fades(&self) -> bool {
        self.mean_db < WEAK_DB || self.variance > STEADY_DEVIATION_DB.powi(2)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn after(beacons: impl IntoIterator<Item = (u32, f32)>) -> Quality {
        let mut quality = Quality::default();
        for (missed, snr_db) in beacons {
            quality.note(Instant::ZERO, Some(missed), snr_db);
        }
        quality
    }

    #[test]
    fn collisions_do_not_count_against_a_steady_link_but_fades_do() {
        let crowded = after([(4, 9.0); 20]);
        assert!(crowded.is_good() && !crowded.is_poor() && crowded.availability() == 1.0);
        let fading = after([(4, 4.0), (4, 11.0)].repeat(10));
        assert!(!fading.is_good() && fading.is_poor());
        assert!(!after([(8, 9.0)]).is_good(), "one lucky beacon");
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]

        #[test]
        fn no_neighbour_is_both_good_and_poor(
            beacons in prop::collection::vec((prop_oneof![0..6u32, any::<u32>()], -10f32..40.0), 0..100),
        ) {
            let quality = after(beacons);
            prop_assert!(!(quality.is_good() && quality.is_poor()));
            prop_assert!((0.0..=1.0).contains(&quality.availability()));
            prop_assert!((PATIENCE[0]..=PATIENCE[1]).contains(&quality.patience()));
        }
    }
}
