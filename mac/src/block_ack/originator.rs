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
    /// It did not answer; the next burst's BlockAckReq will tell it.
    Unannounced,
}

#[derive(Debug, Default)]
pub(crate) struct Originator {
    pub(crate) agreement: Agreement,
    /// Requests for an agreement that failed in a row.
    pub(crate) refusals: u8,
    /// How many frames, at the front of the queue, were sent and await a BlockAck.
    pub(crate) unconfirmed: usize,
    /// BlockAckReq frames in a row that had no answer.
    pub(crate) unanswered: u8,
    gap: Gap,
}

impl Originator {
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

    pub(crate) fn request_was_answered(&mut self) {
        (self.unconfirmed, self.unanswered, self.gap) = (0, 0, Gap::None);
    }

    pub(crate) fn give_up_request(&mut self) {
        (self.unconfirmed, self.unanswered, self.gap) = (0, 0, Gap::Unannounced);
    }

    /// The agreement was used, so it lasts until `until`.
    pub(crate) fn keep_alive(&mut self, until: Instant) {
        if let Agreement::Active { idle_at, .. } = &mut self.agreement {
            *idle_at = until;
        }
    }
}
