//! The formats of frames and of their bodies. What is read must come back the same once written.

use softmesh_mac::CcmpHeader;
use softmesh_mac::wire::{
    BeaconFields, BlockAckAction, ControlFrame, ControlKind, Elements, Frame, fcs,
};
use softmesh_mesh::wire::{
    Action, Beacon, MeshData, MultihopAction, ProbeRequest, ProxyConfirmation, ProxyUpdate,
};

use crate::{Target, stations};

pub(crate) const FRAME: Target = Target {
    name: "frame",
    run: frame,
    seeds: stations::frames,
};

pub(crate) const ELEMENT: Target = Target {
    name: "element",
    run: management_body,
    seeds: || {
        let body = |frame: &Vec<u8>| match Frame::parse(frame) {
            Ok(Frame::Management { body, .. }) => Some(body.to_vec()),
            _ => None,
        };
        stations::frames().iter().filter_map(body).collect()
    },
};

fn frame(input: &[u8]) {
    let Ok(frame) = Frame::parse(input) else {
        return;
    };
    let psdu = match frame {
        // Of a kind that the MAC does not use, only the first fields are read.
        Frame::Control(ControlFrame {
            kind: ControlKind::Other { .. },
            ..
        }) => return,
        Frame::Control(control) => control.to_psdu(),
        Frame::Management { header, body } => {
            if let Ok(Some(action)) = MultihopAction::parse(&header, body) {
                let again = action.to_mpdu();
                assert_eq!(
                    MultihopAction::parse(&again.header, &again.body),
                    Ok(Some(action))
                );
            }
            header.to_psdu(body)
        }
        Frame::Data { header, body } => {
            let _ = (MeshData::parse(&header, body), CcmpHeader::parse(body));
            header.to_psdu(body)
        }
    };
    assert_eq!(fcs::strip(&psdu).map(Frame::parse), Some(Ok(frame)));
}

fn management_body(body: &[u8]) {
    let _ = (
        BlockAckAction::parse(body),
        ProxyConfirmation::parse_all(body),
    );
    for update in ProxyUpdate::parse_all(body).unwrap_or_default() {
        assert_eq!(ProxyUpdate::parse_all(&update.to_bytes()), Ok(vec![update]));
    }
    // The rest may be read without Supported Rates but are written with them. So it is the bytes of
    // two writings that must agree.
    if let Ok(Some(action)) = Action::parse(body) {
        let written = action.to_bytes();
        assert_eq!(
            Action::parse(&written).unwrap().unwrap().to_bytes(),
            written
        );
    }
    if let Ok(Some(request)) = ProbeRequest::parse(body) {
        let written = request.to_bytes();
        assert_eq!(
            ProbeRequest::parse(&written).unwrap().unwrap().to_bytes(),
            written
        );
    }
    if let Ok((_, elements)) = BeaconFields::parse(body)
        && let Ok(Some(beacon)) = Beacon::parse(&elements)
    {
        let (mut written, mut again) = (Vec::new(), Vec::new());
        beacon.emit(&mut written);
        let read = Beacon::parse(&Elements::new(&written));
        read.unwrap().unwrap().emit(&mut again);
        assert_eq!(again, written);
    }
}
