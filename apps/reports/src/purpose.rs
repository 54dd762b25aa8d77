//! A frame's part in a handshake, for people to read.

use softmesh_mac::wire::{Frame, FrameControl, FrameKind, Header, ManagementSubtype, fcs};
use softmesh_mesh::wire::{MultihopAction, MultihopKind, vendor};

const EAPOL_SNAP: [u8; 8] = [0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0x8e];
/// With both of its further addresses.
const LONGEST_MESH_CONTROL: usize = 18;

/// That of a PSDU, if it has one.
pub(crate) fn of_psdu(psdu: &[u8]) -> Option<&'static str> {
    match Frame::parse(fcs::strip(psdu)?).ok()? {
        Frame::Management { header, body } | Frame::Data { header, body } => of(&header, body),
        Frame::Control(_) => None,
    }
}

/// That of a management or data frame, if it has one.
pub(crate) fn of(header: &Header, body: &[u8]) -> Option<&'static str> {
    use ManagementSubtype::{Action, Authentication, ProbeRequest, ProbeResponse};
    let is_sealed = header.control.has(FrameControl::PROTECTED);
    let FrameKind::Management(subtype) = header.kind() else {
        let mut payloads = (0..=LONGEST_MESH_CONTROL).step_by(6);
        let frame = payloads.find_map(|at| body.get(at..)?.strip_prefix(&EAPOL_SNAP));
        return frame
            .filter(|_| !is_sealed && header.fragment == 0)
            .map(eapol);
    };
    Some(match (subtype, body) {
        (Action, _) if is_sealed => "Protected action",
        (Action, _) => match MultihopAction::parse(header, body) {
            Ok(Some(it)) if it.kind == MultihopKind::KeyHolders => key_holders(it.content),
            _ => action(body),
        },
        (Authentication, [3, 0, 1, 0, 76, 0, ..]) => "SAE Token Request",
        (Authentication, [3, 0, 1, 0, ..]) => "SAE Commit",
        (Authentication, [3, 0, 2, 0, ..]) => "SAE Confirm",
        (Authentication, _) => "Authentication",
        (ProbeRequest, _) => "Probe Request",
        (ProbeResponse, _) => "Probe Response",
        _ => return None,
    })
}

/// Key messages differ in their Key Information (8.5.2).
fn eapol(frame: &[u8]) -> &'static str {
    match *frame {
        [_, 0, _, _, 1, ..] => "EAP Request",
        [_, 0, _, _, 2, ..] => "EAP Response",
        [_, 0, _, _, 3, ..] => "EAP Success",
        [_, 0, _, _, 4, ..] => "EAP Failure",
        [_, 3, _, _, _, high, low, ..] => {
            let [has_mic, is_secure] = [1, 2].map(|bit| high & bit != 0);
            let [is_pairwise, wants_answer] = [0x08, 0x80].map(|bit| low & bit != 0);
            match (is_pairwise, wants_answer) {
                (true, true) if has_mic => "4-Way Handshake 3",
                (true, true) => "4-Way Handshake 1",
                (true, false) if is_secure => "4-Way Handshake 4",
                (true, false) => "4-Way Handshake 2",
                (false, true) => "Group Key Handshake 1",
                (false, false) => "Group Key Handshake 2",
            }
        }
        _ => "EAPOL",
    }
}

/// By the action value of the drafts' MSA category (7.4b.1).
fn key_holders(content: &[u8]) -> &'static str {
    match content.first() {
        Some(0) => "Key Holder Handshake",
        Some(1) => "PMK-MA Notification",
        Some(2) => "PMK-MA Request",
        Some(3) => "PMK-MA Response",
        Some(4) => "PMK-MA Delete",
        Some(5) => "EAP Encapsulation",
        _ => "Key Holder Notice",
    }
}

/// By category and action.
fn action(body: &[u8]) -> &'static str {
    match body {
        [0, 4, ..] => "Channel Switch",
        [3, 0, ..] => "ADDBA Request",
        [3, 1, ..] => "ADDBA Response",
        [3, 2, ..] => "DELBA",
        [13, 0, ..] => "Link Metric Report",
        [13, 1, 126, ..] => "RANN",
        [13, 1, 130, ..] => "PREQ",
        [13, 1, 131, ..] => "PREP",
        [13, 1, 132, ..] => "PERR",
        [13, 2, ..] => "GANN",
        [13, 3, ..] => "Congestion Notification",
        [13, 4, ..] => "MDA Setup Request",
        [13, 5, ..] => "MDA Setup Reply",
        [13, 6, ..] => "MDA Advertisement Request",
        [13, 7, ..] => "MDA Advertisement",
        [13, 8, ..] => "MDA Teardown",
        [13, 9, ..] => "TBTT Adjustment Request",
        [13, 10, ..] => "TBTT Adjustment Response",
        [14, 0, ..] => "Proxy Update",
        [14, 1, ..] => "Proxy Update Confirmation",
        [15, 1, ..] => "Peering Open",
        [15, 2, ..] => "Peering Confirm",
        [15, 3, ..] => "Peering Close",
        [15, 4, ..] => "Group Key Inform",
        [15, 5, ..] => "Group Key Acknowledge",
        _ => match body
            .strip_prefix(&[127])
            .and_then(|it| it.strip_prefix(&vendor::IDENTIFIER))
        {
            Some([1, ..]) => "Beacon Timing Request",
            Some([2, ..]) => "Beacon Timing Response",
            _ => "Action",
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The Key Information of WPA2's messages (8.5.3 and 8.5.4).
    #[test]
    fn key_messages_are_told_apart() {
        for (information, name) in [
            (0x008a_u16, "4-Way Handshake 1"),
            (0x010a, "4-Way Handshake 2"),
            (0x13ca, "4-Way Handshake 3"),
            (0x030a, "4-Way Handshake 4"),
            (0x1382, "Group Key Handshake 1"),
            (0x0302, "Group Key Handshake 2"),
        ] {
            let [high, low] = information.to_be_bytes();
            assert_eq!(eapol(&[2, 3, 0, 95, 2, high, low]), name);
        }
    }
}
