//! Handshake messages in the test's own hands.

use std::time::Duration;

use softmesh_mac::Timing;
use softmesh_mac::wire::Mpdu;
use softmesh_mesh::wire::msa::{Eapol, KeyFrame, KeyMessage};
use softmesh_mesh::wire::{Action, PeeringKind, SecuredPeering};

use super::{line, settings};
use crate::air::{Air, address};

/// Mesh Control and LLC/SNAP.
const EAPOL_OFFSET: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Open,
    Confirm,
    Close,
    Key(KeyMessage),
}

pub(super) fn key_frame(frame: &Mpdu) -> Option<KeyFrame> {
    match frame
        .is_eapol()
        .then(|| Eapol::parse(&frame.body[EAPOL_OFFSET..]))?
    {
        Ok(Eapol::Key(key)) => Some(key),
        _ => None,
    }
}

/// The kind of a handshake message, and whether it has a MIC.
pub(super) fn classify(frame: &Mpdu) -> Option<(Kind, bool)> {
    if let Some(KeyFrame { message, .. }) = key_frame(frame) {
        return Some((Kind::Key(message), message != KeyMessage::First));
    }
    let is_clear = !frame
        .header
        .control
        .has(softmesh_mac::wire::FrameControl::PROTECTED);
    if !is_clear || !frame.header.is_management() || frame.header.receiver.is_group() {
        return None;
    }
    let Ok(Some(Action::Peering(peering))) = Action::parse(&frame.body) else {
        return None;
    };
    let kind = match peering.kind {
        PeeringKind::Open { .. } => Kind::Open,
        PeeringKind::Confirm { .. } => Kind::Confirm,
        PeeringKind::Close { .. } => Kind::Close,
    };
    Some((
        kind,
        !SecuredPeering::parse(&frame.body).ok()?.sealed.is_empty(),
    ))
}

pub(super) fn reflected(frame: &Mpdu) -> Mpdu {
    let mut frame = frame.clone();
    let header = &mut frame.header;
    std::mem::swap(&mut header.receiver, &mut header.transmitter);
    header.address3 = header
        .address4
        .map_or(header.transmitter, |_| header.receiver);
    header.address4 = header.address4.map(|_| header.transmitter);
    frame
}

/// The frame cut at every length, and with each protected bit changed.
pub(super) fn damaged(frame: &Mpdu) -> impl Iterator<Item = Mpdu> {
    let start = if frame.is_eapol() { EAPOL_OFFSET } else { 0 };
    let cut = (start..frame.body.len()).map(|len| frame.body[..len].to_vec());
    let flipped = (8 * start..8 * frame.body.len()).map(|bit| {
        let mut body = frame.body.clone();
        body[bit / 8] ^= 1 << (bit % 8);
        body
    });
    cut.chain(flipped).map(|body| Mpdu {
        header: frame.header,
        body,
    })
}

/// Two stations that hear only what the test hands them.
pub(super) struct Courier {
    pub(super) air: Air,
    pub(super) carried: usize,
}

impl Courier {
    pub(super) fn new() -> Self {
        let mut air = line(1, 2, 0.0, |_, config| {
            config.mac.timing = Timing::NoAck;
            settings(config).group_key_lifetime = Duration::from_secs(2);
        });
        air.cut(0, 1);
        Self { air, carried: 0 }
    }

    /// Carries frames up to the next that `is_wanted`, which is handed out with its receiver.
    #[track_caller]
    pub(super) fn until(&mut self, is_wanted: impl Fn(Kind, bool) -> bool) -> (usize, Mpdu) {
        let limit = self.air.now + Duration::from_secs(5);
        loop {
            assert!(self.air.now < limit, "{}", self.air.account());
            if let Some((to, frame)) = self.next() {
                match classify(&frame) {
                    Some((kind, is_signed)) if is_wanted(kind, is_signed) => return (to, frame),
                    _ => self.air.inject(to, &frame),
                }
            }
        }
    }

    fn next(&mut self) -> Option<(usize, Mpdu)> {
        let Some(signal) = self.air.log.get(self.carried) else {
            self.air.run_ms(1);
            return None;
        };
        self.carried += 1;
        Some((1 - signal.from, signal.mpdu()?))
    }

    pub(super) fn carry(&mut self, millis: u64) {
        let end = self.air.now + Duration::from_millis(millis);
        while self.air.now < end {
            if let Some((to, frame)) = self.next() {
                self.air.inject(to, &frame);
            }
        }
    }

    /// Hands `frame` to a station, which must count it as dropped and keep its keys.
    #[track_caller]
    pub(super) fn assert_refused(&mut self, to: usize, frame: &Mpdu) {
        let state = |air: &Air| {
            let counters = air.nodes[to].station.counters();
            let dropped = counters.dropped_handshake + counters.dropped_malformed;
            (dropped, air.handshakes(to), air.peers(to))
        };
        let (dropped, handshakes, peers) = state(&self.air);
        self.air.inject(to, frame);
        let after = state(&self.air);
        // Peering drops a frame for another instance before MSA sees it, and counts nothing.
        assert!(after.0 > dropped || !frame.is_eapol(), "{frame:02x?}");
        assert_eq!((after.1, after.2), (handshakes, peers), "{frame:02x?}");
    }

    /// Ends the link, so that the next one comes from the Abbreviated Handshake.
    pub(super) fn reopen(&mut self) {
        let now = self.air.now;
        self.air.nodes[0]
            .station
            .close_link(now, address(1))
            .unwrap();
        self.air.collect(0);
        self.carry(300);
        assert!(self.air.peers(1).is_empty());
        let now = self.air.now;
        self.air.nodes[0]
            .station
            .open_link(now, address(1))
            .unwrap();
    }
}
