//! The sending end of a Block Ack agreement.

use crate::Instant;

/// How far the agreement for a flow has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Agreement {
    #[default]
    None,
    /// An ADDBA Request is out. The flow waits, so that both ends agree on its first frame.
    Requested {
        token: u8,
        deadline: Instant,
    },
    /// The request was refused or is unanswered. Frames go one by one until the next try.
    Failed {
        token: u8,
        retry_at: Instant,
    },
    Active {
        window: u16,
        idle_at: Instant,
    },
}

/// Whether the recipient may be waiting for a frame that will never come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Gap {
    #[default]
    None,
    /// A BlockAckReq is to tell it now.
    ToAnnounce,
    /// It did not respond; the next burst's BlockAckReq will tell it.
    Unannounced,
}

#[derive(Debug, Default)]
pub(crate) struct Originator {
    agreement: Agreement,
    /// Requests for an agreement that failed in a row.
    refusals: u8,
    /// How many frames, at the front of the queue, were sent and await a BlockAck.
    unconfirmed: usize,
    /// BlockAckReq frames in a row that had no response.
    missed_responses: u8,
    gap: Gap,
}

impl Originator {
    pub(crate) fn agreement(&self) -> Agreement {
        self.agreement
    }

    pub(crate) fn set_agreement(&mut self, agreement: Agreement) {
        if let Agreement::Active { .. } = agreement {
            self.refusals = 0;
        }
        self.agreement = agreement;
    }

    /// Counts a failed request for an agreement, and says how many failed in a row before it.
    pub(crate) fn count_refusal(&mut self) -> u32 {
        let earlier = self.refusals;
        self.refusals = earlier.saturating_add(1);
        earlier.into()
    }

    pub(crate) fn unconfirmed(&self) -> usize {
        self.unconfirmed
    }

    /// The first `frames` frames of the queue have been sent in a burst.
    pub(crate) fn sent(&mut self, frames: usize) {
        self.unconfirmed = frames;
    }

    pub(crate) fn missed_responses(&self) -> u8 {
        self.missed_responses
    }

    pub(crate) fn count_missed_response(&mut self) {
        self.missed_responses += 1;
    }

    /// The BlockAckReq gets another round of attempts.
    pub(crate) fn begin_round(&mut self) {
        self.missed_responses = 1;
    }

    pub(crate) fn window(&self) -> Option<u16> {
        match self.agreement {
            Agreement::Active { window, .. } => Some(window),
            _ => None,
        }
    }

    pub(crate) fn holds_flow(&self) -> bool {
        matches!(self.agreement, Agreement::Requested { .. })
    }

    pub(crate) fn deadline(&self) -> Instant {
        match self.agreement {
            Agreement::None => Instant::MAX,
            Agreement::Requested { deadline: at, .. }
            | Agreement::Failed { retry_at: at, .. }
            | Agreement::Active { idle_at: at, .. } => at,
        }
    }

    /// Whether a BlockAckReq is to be sent even with no frame before it.
    pub(crate) fn request_is_due(&self) -> bool {
        self.gap == Gap::ToAnnounce
    }

    pub(crate) fn has_gap(&self) -> bool {
        self.gap != Gap::None
    }

    /// A frame that had a sequence number was given up.
    pub(crate) fn skip_frame(&mut self) {
        if self.window().is_some() {
            self.gap = Gap::ToAnnounce;
        }
    }

    pub(crate) fn block_ack_received(&mut self) {
        (self.unconfirmed, self.missed_responses, self.gap) = (0, 0, Gap::None);
    }

    pub(crate) fn give_up_request(&mut self) {
        (self.unconfirmed, self.missed_responses, self.gap) = (0, 0, Gap::Unannounced);
    }

    /// The agreement was used, so it lasts until `until`.
    pub(crate) fn keep_alive(&mut self, until: Instant) {
        if let Agreement::Active { idle_at, .. } = &mut self.agreement {
            *idle_at = until;
        }
    }
}
