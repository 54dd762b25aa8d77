//! The formats of MSA, among them those that a station reads only behind a MIC.

use softmesh_mac::wire::{Elements, Frame, FrameControl};
use softmesh_mesh::wire::MultihopAction;
use softmesh_mesh::wire::msa::{Eapol, HolderMessage, KeyData, SecurityElements};

use crate::{Target, stations};

/// Category, action and Capability.
const OPEN_FIELDS: usize = 4;

pub(crate) const MSA: Target = Target {
    name: "msa",
    run,
    seeds: || {
        stations::frames()
            .iter()
            .filter_map(|it| content(it))
            .collect()
    },
};

fn run(input: &[u8]) {
    let _ = (
        Eapol::parse(input),
        SecurityElements::parse(&Elements::new(input)),
    );
    let written = KeyData::parse(input).to_bytes();
    assert_eq!(KeyData::parse(&written).to_bytes(), written);
    if let Ok((message, signed)) = HolderMessage::parse(input) {
        let field = signed.map_or(&[][..], |it| &input[it.covered.len()..]);
        let written = [&message.to_bytes(), field].concat();
        assert_eq!(HolderMessage::parse(&written).map(|it| it.0), Ok(message));
    }
}

fn content(frame: &[u8]) -> Option<Vec<u8>> {
    let content = match Frame::parse(frame).ok()? {
        Frame::Data { body, .. } => {
            let ether_type = body.windows(2).position(|it| it == [0x88, 0x8e])?;
            &body[ether_type + 2..]
        }
        Frame::Management { mut header, body } => {
            // These frames come decrypted, but still marked.
            header.control = header.control.with(FrameControl::PROTECTED, false);
            match MultihopAction::parse(&header, body).ok()? {
                Some(action) => action.content,
                None => body.get(OPEN_FIELDS..)?,
            }
        }
        Frame::Control(_) => return None,
    };
    Some(content.to_vec())
}
