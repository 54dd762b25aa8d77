//! What a frame is, and between whom: for people to read.

use softmesh_mac::wire::{
    BeaconFields, Element, Frame, FrameControl, FrameKind, ManagementSubtype, fcs,
};
use softmesh_mesh::wire::vendor;

/// By type and subtype (7.1.3.1.2), with those of later amendments that real captures hold.
const KINDS: [[&str; 16]; 3] = [
    [
        "Association Request",
        "Association Response",
        "Reassociation Request",
        "Reassociation Response",
        "Probe Request",
        "Probe Response",
        "Timing Advertisement",
        "Management",
        "Beacon",
        "ATIM",
        "Disassociation",
        "Authentication",
        "Deauthentication",
        "Action",
        "Action No Ack",
        "Management",
    ],
    [
        "Control",
        "Control",
        "Trigger",
        "Control",
        "Beamforming Report Poll",
        "NDP Announcement",
        "Control",
        "Control Wrapper",
        "Block Ack Request",
        "Block Ack",
        "PS-Poll",
        "RTS",
        "CTS",
        "ACK",
        "CF-End",
        "CF-End",
    ],
    [
        "Data",
        "Data",
        "Data",
        "Data",
        "Null",
        "CF-Ack",
        "CF-Poll",
        "CF-Poll",
        "QoS Data",
        "QoS Data",
        "QoS Data",
        "QoS Data",
        "QoS Null",
        "Data",
        "QoS CF-Poll",
        "QoS CF-Poll",
    ],
];

/// The frame's type in the standard's words.
pub(crate) fn kind(psdu: &[u8]) -> &'static str {
    const SHORTEST_FRAME: usize = 14;
    match psdu.first() {
        Some(control) if psdu.len() >= SHORTEST_FRAME && control & 3 == 0 => {
            let subtypes = KINDS.get(usize::from(control >> 2 & 3));
            subtypes.map_or("Extension", |names| names[usize::from(control >> 4)])
        }
        _ => "Unknown",
    }
}

/// The receiver and the transmitter, as far as the frame names them.
pub(super) fn addresses(psdu: &[u8]) -> [Option<[u8; 6]>; 2] {
    match Frame::parse(&psdu[..psdu.len().saturating_sub(fcs::LEN)]) {
        Ok(frame) => [Some(frame.receiver()), frame.transmitter()].map(|a| Some(a?.octets())),
        Err(_) => [None; 2],
    }
}

/// The Mesh ID or SSID that a beacon or a probe response announces.
pub(super) fn network(psdu: &[u8]) -> Option<String> {
    const MESH_ID: u8 = 114;
    let Frame::Management { body, .. } = Frame::parse(fcs::strip(psdu)?).ok()? else {
        return None;
    };
    let (_, elements) = BeaconFields::parse(body).ok()?;
    let name = elements.get(MESH_ID).or(elements.get(Element::SSID))?;
    let is_announced = matches!(kind(psdu), "Beacon" | "Probe Response") && !name.is_empty();
    is_announced.then(|| String::from_utf8_lossy(name).into_owned())
}

/// The frame's part in a handshake, if it has one.
pub(crate) fn purpose(psdu: &[u8]) -> Option<&'static str> {
    use ManagementSubtype::{Action, Authentication, ProbeRequest, ProbeResponse};
    let Frame::Management { header, body } = Frame::parse(psdu).ok()? else {
        return None;
    };
    let FrameKind::Management(subtype) = header.control.kind() else {
        return None;
    };
    Some(match (subtype, body) {
        (Action, _) if header.control.has(FrameControl::PROTECTED) => "Protected action",
        (Action, _) => action(body),
        (Authentication, [3, 0, 1, 0, ..]) => "SAE Commit",
        (Authentication, [3, 0, 2, 0, ..]) => "SAE Confirm",
        (Authentication | ProbeRequest | ProbeResponse, _) => kind(psdu),
        _ => return None,
    })
}

/// By category and action, which can be read also where the rest is encrypted.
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
