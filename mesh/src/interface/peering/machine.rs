//! The state table of a peer link (11A.2.3). It knows nothing of frames or time.

use crate::wire::Reason;

/// The state of a link instance.
///
/// The draft's LISTEN is no state of its own here: an instance in IDLE accepts an Open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Idle,
    OpenSent,
    ConfirmReceived,
    OpenReceived,
    Established,
    /// Closing, for the reason that every Close repeats.
    Holding(Reason),
}

/// The events of 11A.2.3.2. A frame that is to be ignored makes none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    /// ACTOPN.
    ActiveOpen,
    /// CNCL.
    Cancel(Reason),
    /// OPN_ACPT.
    OpenAccepted,
    /// CNF_ACPT.
    ConfirmAccepted,
    /// CLS_ACPT.
    CloseAccepted,
    /// OPN_RJCT and CNF_RJCT, which every state treats alike.
    Rejected(Reason),
    /// TOR1.
    RetryTimeout,
    /// TOR2.
    RetriesUsedUp,
    /// TOC.
    ConfirmTimeout,
    /// TOH.
    HoldingTimeout,
}

impl Event {
    pub(super) const CANCEL: Self = Self::Cancel(Reason::PEERING_CANCELLED);
}

/// What a transition does. An instance has one timer, so setting it clears the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    SendOpen,
    SendConfirm,
    SendClose,
    SetRetryTimer,
    SetConfirmTimer,
    SetHoldingTimer,
    ClearTimer,
}

/// The next state, and what to do on the way there.
pub(super) fn step(state: State, event: Event) -> (State, &'static [Action]) {
    use {Action::*, Event::*, State::*};
    let close = |reason| (Holding(reason), &[SendClose, SetHoldingTimer][..]);
    match (state, event) {
        (Idle, ActiveOpen) => (OpenSent, &[SendOpen, SetRetryTimer]),
        (Idle, OpenAccepted) => (OpenReceived, &[SendOpen, SendConfirm, SetRetryTimer]),
        (Idle, _) => (Idle, &[]),

        (Holding(_), CloseAccepted | HoldingTimeout) => (Idle, &[ClearTimer]),
        (Holding(_), OpenAccepted | ConfirmAccepted | Rejected(_)) => (state, &[SendClose]),
        (Holding(_), _) => (state, &[]),

        (OpenSent, OpenAccepted) => (OpenReceived, &[SendConfirm]),
        (OpenSent, ConfirmAccepted) => (ConfirmReceived, &[SetConfirmTimer]),
        (OpenSent | OpenReceived, RetryTimeout) => (state, &[SendOpen, SetRetryTimer]),
        (OpenSent | OpenReceived, RetriesUsedUp) => close(Reason::MAX_RETRIES),

        (ConfirmReceived, OpenAccepted) => (Established, &[ClearTimer, SendConfirm]),
        (ConfirmReceived, ConfirmTimeout) => close(Reason::CONFIRM_TIMEOUT),

        (OpenReceived, ConfirmAccepted) => (Established, &[ClearTimer]),
        (OpenReceived | Established, OpenAccepted) => (state, &[SendConfirm]),

        (Established, Rejected(_)) => (state, &[]),
        (_, Rejected(reason) | Cancel(reason)) => close(reason),
        (_, CloseAccepted) => close(Reason::CLOSE_RECEIVED),
        _ => (state, &[]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENTS: [Event; 10] = [
        Event::ActiveOpen,
        Event::CANCEL,
        Event::OpenAccepted,
        Event::ConfirmAccepted,
        Event::CloseAccepted,
        Event::Rejected(Reason::POLICY_VIOLATION),
        Event::RetryTimeout,
        Event::RetriesUsedUp,
        Event::ConfirmTimeout,
        Event::HoldingTimeout,
    ];

    /// 11A.2.3.4 to 11A.2.3.10, a column for each of `EVENTS`. A cell is the next state (`H`
    /// with its reason code), then the frames sent in capitals (Open, Confirm, X for Close) and
    /// the timer (retry, confirm, holding, 0 for cleared).
    #[rustfmt::skip]
    const DRAFT: [(State, &str); 6] = [
        (State::Idle,            "OS:Or .      OR:OCr .    .      .      .     .      .      .  "),
        (State::OpenSent,        ".     H52:Xh OR:C   CR:c H55:Xh H54:Xh OS:Or H56:Xh .      .  "),
        (State::ConfirmReceived, ".     H52:Xh E:0C   .    H55:Xh H54:Xh .     .      H57:Xh .  "),
        (State::OpenReceived,    ".     H52:Xh OR:C   E:0  H55:Xh H54:Xh OR:Or H56:Xh .      .  "),
        (State::Established,     ".     H52:Xh E:C    .    H55:Xh .      .     .      .      .  "),
        (State::Holding(Reason(1)), ".  .      H1:X   H1:X I:0    H1:X   .     .      .      I:0"),
    ];

    fn cell(state: State, event: Event) -> String {
        let (next, actions) = step(state, event);
        if next == state && actions.is_empty() {
            return ".".into();
        }
        let name = match next {
            State::Idle => "I".into(),
            State::OpenSent => "OS".into(),
            State::ConfirmReceived => "CR".into(),
            State::OpenReceived => "OR".into(),
            State::Established => "E".into(),
            State::Holding(reason) => format!("H{}", reason.0),
        };
        let letters = actions.iter().map(|action| match action {
            Action::SendOpen => 'O',
            Action::SendConfirm => 'C',
            Action::SendClose => 'X',
            Action::SetRetryTimer => 'r',
            Action::SetConfirmTimer => 'c',
            Action::SetHoldingTimer => 'h',
            Action::ClearTimer => '0',
        });
        format!("{name}:{}", letters.collect::<String>())
    }

    #[test]
    fn every_state_answers_every_event_as_the_draft_says() {
        for (state, row) in DRAFT {
            let expected: Vec<_> = row.split_whitespace().collect();
            assert_eq!(
                EVENTS.map(|event| cell(state, event))[..],
                expected,
                "{state:?}"
            );
        }
    }
}
