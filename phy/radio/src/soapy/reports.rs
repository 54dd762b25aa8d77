//! Matches what a radio reports to the bursts that it was given.

use std::collections::VecDeque;
use std::ops::Range;

/// The most bursts that are remembered.
const MAX_BURSTS: usize = 256;
/// How much longer than a burst lasts the reports of its packets may go on: 1 ms at 20 MS/s.
const REPORT_SPREAD: u64 = 20_000;

struct Burst {
    span: Range<u64>,
    /// When the radio first called it late.
    late_at: Option<u64>,
}

/// The bursts that the radio has not confirmed, oldest first. Times are in the channel's samples.
#[derive(Default)]
pub(super) struct Ledger(VecDeque<Burst>);

impl Ledger {
    pub(super) fn begin(&mut self, start: u64) {
        if self.0.len() == MAX_BURSTS {
            self.0.pop_front();
        }
        self.0.push_back(Burst {
            span: start..start,
            late_at: None,
        });
    }

    /// Notes that the latest burst has grown to `len` samples.
    pub(super) fn extend_to(&mut self, len: u64) {
        if let Some(burst) = self.0.back_mut() {
            burst.span.end = burst.span.start + len;
        }
    }

    /// Forgets the latest burst, which the driver has refused.
    pub(super) fn retract(&mut self) {
        self.0.pop_back();
    }

    /// The radio says that a burst has left at `time`.
    pub(super) fn confirm(&mut self, time: Option<u64>) {
        let has_begun = |burst: &&Burst| time.is_some_and(|time| burst.span.start < time);
        let done = self.0.iter().take_while(has_begun).count();
        self.0.drain(..done.max(1).min(self.0.len()));
    }

    /// The radio says at `time` that a packet is late. Returns whether that is news of its burst:
    /// a USRP says so for each packet.
    pub(super) fn blame(&mut self, time: Option<u64>) -> bool {
        let time = time.unwrap_or_else(|| self.0.back().map_or(0, |it| it.span.start));
        let begun = self.0.iter().rposition(|burst| burst.span.start <= time);
        for burst in self.0.iter_mut().skip(begun.unwrap_or(0)) {
            let spread = burst.span.end - burst.span.start + REPORT_SPREAD;
            match burst.late_at {
                Some(first) if time <= first + spread => return false,
                Some(_) => {}
                None => {
                    burst.late_at = Some(time);
                    return true;
                }
            }
        }
        false
    }

    /// Where the last burst ends, if it has been neither confirmed nor called late.
    pub(super) fn pending_until(&self) -> Option<u64> {
        let last = self.0.back().filter(|burst| burst.late_at.is_none());
        last.map(|burst| burst.span.end)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn a_late_burst_counts_once_however_many_packets_say_so(
            bursts in vec((1..60u64, 100..30_000u64, any::<bool>(), any::<bool>()), 1..400)
        ) {
            let (mut ledger, mut start) = (Ledger::default(), 0);
            for (packets, gap, is_late, is_confirmed) in bursts {
                let len = 2040 * packets;
                ledger.begin(start);
                ledger.extend_to(len);
                prop_assert_eq!(ledger.pending_until(), Some(start + len));
                let reports = (0..packets * u64::from(is_late)).map(|n| start + 50 + 2040 * n);
                let counted = reports.filter(|&time| ledger.blame(Some(time))).count();
                prop_assert_eq!(counted, usize::from(is_late));
                if is_confirmed {
                    ledger.confirm(Some(start + len));
                }
                prop_assert_eq!(ledger.pending_until().is_none(), is_late || is_confirmed);
                prop_assert!(ledger.0.len() <= MAX_BURSTS);
                start += len + gap;
            }
        }
    }
}
