//! Tampering by someone who has the keys of the links, as any member of the mesh could.

use softmesh_mac::wire::{Frame, FrameControl};
use softmesh_mac::{Ccmp, CcmpHeader, Key};

use crate::air::GoBetween;

#[derive(Default)]
pub(crate) struct Insider {
    /// Oldest first.
    keys: Vec<Ccmp>,
}

impl Insider {
    pub(crate) fn learn(&mut self, key: &Key) {
        self.keys.push(Ccmp::new(key));
    }

    /// Shows `go_between` a management frame decrypted, and encrypts what comes back. Data stays
    /// as it is, so that none can be forged.
    pub(crate) fn pass(&self, frame: &[u8], go_between: GoBetween<'_>) -> Vec<Vec<u8>> {
        let Some((key, ccmp, plain)) = self.decrypt(frame) else {
            return go_between(frame);
        };
        let encrypt = |frame: Vec<u8>| match Frame::parse(&frame) {
            Ok(Frame::Management { header, body })
                if header.control.has(FrameControl::PROTECTED) =>
            {
                [
                    &frame[..header.wire_len()],
                    &key.encrypt(&header, ccmp, body),
                ]
                .concat()
            }
            _ => frame,
        };
        go_between(&plain).into_iter().map(encrypt).collect()
    }

    fn decrypt(&self, frame: &[u8]) -> Option<(&Ccmp, CcmpHeader, Vec<u8>)> {
        let Ok(Frame::Management { header, body }) = Frame::parse(frame) else {
            return None;
        };
        let is_protected = header.control.has(FrameControl::PROTECTED);
        let ccmp = CcmpHeader::parse(body).filter(|_| is_protected)?;
        self.keys.iter().rev().find_map(|key| {
            let plain = [&frame[..header.wire_len()], &key.decrypt(&header, body)?].concat();
            Some((key, ccmp, plain))
        })
    }
}
