//! The one layer of retries above the MAC.
//!
//! The MAC's attempts are over in milliseconds. A peer's doze or its visit to another channel may
//! outlast them. A frame has often crossed several links by then, so it gets further rounds of
//! attempts, within a budget. Those that collisions call for are the MAC's own.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};

use softmesh_mac::wire::Mpdu;

use crate::env::Env;

/// The further service periods for a frame.
const ROUNDS: usize = 2;
/// How many rounds are remembered.
const REMEMBERED: usize = 32;
/// The rounds in a beacon interval for frames that are expected to fail. The number halves with
/// every four neighbours: in a crowd frames fail by contention, which more rounds make worse.
const EXPECTED_ROUNDS: u8 = 48;

/// Why a frame most likely reached its retry limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The peer dozed off during its service period. The frame waits for the next one.
    Doze,
    /// The peer scans, or the frame asks for a reservation against the interference that hit it.
    Expected,
}

#[derive(Debug)]
pub(super) struct Retries {
    expected_left: u8,
    /// The fingerprints of the frames of the latest [`REMEMBERED`] rounds.
    latest: VecDeque<u64>,
}

impl Retries {
    pub(super) fn new() -> Self {
        Self {
            expected_left: EXPECTED_ROUNDS,
            latest: VecDeque::new(),
        }
    }

    pub(super) fn handle_tbtt(&mut self, env: &Env) {
        self.expected_left = EXPECTED_ROUNDS >> (env.crowd().neighbours() / 4).min(7);
    }

    /// Whether `frame` gets another round, which is then counted.
    pub(super) fn admit(&mut self, frame: &Mpdu, failure: Failure) -> bool {
        let mut hasher = DefaultHasher::new();
        (frame.header.receiver, &frame.body).hash(&mut hasher);
        let fingerprint = hasher.finish();
        let has_rounds = self.latest.iter().filter(|&&it| it == fingerprint).count() < ROUNDS;
        let is_admitted = match failure {
            Failure::Expected => {
                let left = self.expected_left.checked_sub(1);
                self.expected_left = left.unwrap_or(0);
                return left.is_some();
            }
            Failure::Doze => has_rounds,
        };
        if is_admitted {
            tracing::debug!(receiver = %frame.header.receiver, ?failure, "another round of attempts");
            self.latest.truncate(REMEMBERED - 1);
            self.latest.push_front(fingerprint);
        }
        is_admitted
    }
}
