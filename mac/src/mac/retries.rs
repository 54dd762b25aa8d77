//! What follows a failure: how wide the next backoff is, and when a frame is given up.
//!
//! The standard takes each failure for a collision with a station in range, and seven in a row for
//! the end of the link. A hidden station is neither. It does not back off in turn, so waiting longer
//! gains nothing, and it can destroy any number of attempts on a sound link. With the extensions
//! the window then stays moderate, and the frame keeps its place for further rounds of attempts.

use std::time::Duration;

use super::Mac;
use super::plan::Plan;
use crate::MacOutput;
use crate::access::Function;
use crate::flow::{FlowId, Queued};
use crate::schedule::Opening;
use crate::wire::FrameControl;

/// The most further rounds for a frame. Each data frame in a row that the link has lost halves this.
const ROUNDS: u8 = 8;
/// So many failures in a row point to a fade, which outlasts attempts that follow at once. From this
/// round on, each is put off twice as long as the one before.
const FIRST_PAUSED_ROUND: u8 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(8);
/// dot11ShortRetryLimit's default. Whoever sets less wants no more attempts.
const USUAL_RETRY_LIMIT: u8 = 7;
/// The contention window against hidden stations, and how many of our exchanges it spans at least.
/// They may be waiting for the same receiver, and must be able to finish theirs.
const HIDDEN_WINDOW: u16 = 63;
const HIDDEN_EXCHANGES: u32 = 3;
/// After this many attempts, the window of any category may grow to `HIDDEN_WINDOW`.
const STUCK_ATTEMPTS: u8 = 3;
/// CWmax for the retries of management frames. One broadcast often calls for answers from many
/// stations, or from hidden ones, and voice's window of 8 slots would never part those.
const MANAGEMENT_WINDOW: u16 = 127;
/// With a higher chance of collisions, the stations in range need the standard's wide windows.
const CROWDED: f32 = 0.25;

impl Mac {
    /// Whether hidden stations destroy more than the share `cost` of a flow's frames.
    pub(super) fn suffers_hidden_stations(&self, id: FlowId, cost: f32) -> bool {
        let FlowId::Data(receiver, priority) = id else {
            return false;
        };
        let collisions = self.contention.collision_chance();
        let neighbour = self.neighbours.get(receiver);
        // A stream's periods are kept free of hidden stations, and have no room for an RTS.
        !priority.is_stream()
            && neighbour.is_some_and(|it| it.hidden_loss.exceeds(cost, collisions))
    }

    /// Notes that the share `lost` of the data frames of `plan` was lost.
    pub(super) fn note_losses(&mut self, plan: &Plan, lost: f32) {
        if plan.flow != FlowId::Management {
            let neighbour = self.neighbours.entry(plan.receiver, &mut self.counters);
            neighbour.hidden_loss.update(lost, plan.is_protected);
        }
    }

    /// Widens the contention window for the next attempt at `plan`.
    pub(super) fn widen_for_retry(&mut self, function: Function, plan: &Plan) {
        let id = plan.flow;
        let is_hidden = self.extensions.adaptive_rts && self.suffers_hidden_stations(id, 0.0);
        let is_crowded = self.contention.collision_chance() > CROWDED;
        let first = self.queues.get(id).and_then(|it| it.frames.front());
        // Two hidden voice stations would go on colliding in their windows of 8 slots.
        let is_stuck = self.extensions.extra_retries
            && !self.intervals.stretched
            && first.is_some_and(|it| self.may_get_rounds(id, it) && it.attempts >= STUCK_ATTEMPTS);
        let least = match id {
            FlowId::Management
                if self.extensions.wide_management_window && !self.intervals.stretched =>
            {
                MANAGEMENT_WINDOW
            }
            _ if is_stuck => HIDDEN_WINDOW,
            _ => 0,
        };
        let spanned = (plan.span * HIDDEN_EXCHANGES).div_duration_f32(self.intervals.slot) as u16;
        let most = if is_hidden && !is_crowded {
            HIDDEN_WINDOW.max(spanned)
        } else if self.intervals.stretched && id != FlowId::Management {
            // Rivals that succeed leave only a few slots between their long TXOPs.
            let rivals = self.neighbours.senders_since(self.now - self.lifetime) as u16;
            if rivals > 0 { 8 * rivals + 7 } else { u16::MAX }
        } else {
            u16::MAX
        };
        self.contention.widen_within(function, least..=most);
    }

    /// Begins another round for a frame that has used up its attempts, and says whether it got one.
    pub(super) fn grant_round(&mut self, id: FlowId, queued: &mut Queued) -> bool {
        let neighbour = self.neighbours.get(queued.frame.header.receiver);
        let failures = neighbour.map_or(0, |it| it.lost_data_frames());
        let rounds = ROUNDS.checked_shr(failures).unwrap_or(0);
        let is_granted = self.may_get_rounds(id, queued) && queued.retries.rounds < rounds;
        if is_granted {
            tracing::debug!(flow = %id, "another round of attempts");
            self.counters.extra_rounds += 1;
            queued.retries.begin_round();
            if let Some(paused) = queued.retries.rounds.checked_sub(FIRST_PAUSED_ROUND)
                && !matches!(id, FlowId::Data(_, priority) if priority.is_stream())
                && !self.is_scheduled()
            {
                let (room, next) = (Duration::ZERO, self.now + FIRST_PAUSE * (1 << paused));
                self.defer(
                    id,
                    Opening {
                        room,
                        next,
                        own: None,
                    },
                );
            }
        }
        is_granted
    }

    /// The same for a flow's first frame, whose receiver has not answered.
    pub(super) fn grant_round_to_first(&mut self, id: FlowId) -> bool {
        let Some(mut first) = self.queues.entry(id).frames.pop_front() else {
            return false;
        };
        let is_granted = self.grant_round(id, &mut first);
        if is_granted {
            (self.outputs).push_back(MacOutput::Unanswered(first.frame.header.receiver));
        }
        self.queues.entry(id).frames.push_front(first);
        is_granted
    }

    fn may_get_rounds(&self, id: FlowId, queued: &Queued) -> bool {
        self.extensions.extra_retries
            && self.config.short_retry_limit >= USUAL_RETRY_LIMIT
            && id != FlowId::Management
            // The receiver of a service period has more likely dozed off.
            && !queued.frame.header.control.has(FrameControl::MORE_DATA)
    }
}
