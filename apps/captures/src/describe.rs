//! What a frame is, and between whom: for people to read.

use softmesh_mac::wire::{BeaconFields, Element, Frame, fcs};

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
pub fn kind(psdu: &[u8]) -> &'static str {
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
pub fn addresses(psdu: &[u8]) -> [Option<[u8; 6]>; 2] {
    match Frame::parse(&psdu[..psdu.len().saturating_sub(fcs::LEN)]) {
        Ok(frame) => [Some(frame.receiver()), frame.transmitter()].map(|a| Some(a?.octets())),
        Err(_) => [None; 2],
    }
}

/// The Mesh ID or SSID that a beacon or a probe response announces.
pub fn network(psdu: &[u8]) -> Option<String> {
    const MESH_ID: u8 = 114;
    let Frame::Management { body, .. } = Frame::parse(fcs::strip(psdu)?).ok()? else {
        return None;
    };
    let (_, elements) = BeaconFields::parse(body).ok()?;
    let name = elements.get(MESH_ID).or(elements.get(Element::SSID))?;
    let is_announced = matches!(kind(psdu), "Beacon" | "Probe Response") && !name.is_empty();
    is_announced.then(|| String::from_utf8_lossy(name).into_owned())
}
