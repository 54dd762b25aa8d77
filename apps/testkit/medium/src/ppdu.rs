//! One transmission.

use std::cell::OnceCell;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_mac::wire::{ControlKind, Frame, Header, Mpdu, fcs};
use softmesh_phy::{Rate, TxVector};

/// A frame on the air.
#[derive(Debug)]
pub struct Ppdu {
    /// The node that sends it.
    pub from: usize,
    /// The start of the preamble.
    pub start: Instant,
    /// The end of the waveform.
    pub end: Instant,
    /// How it is sent.
    pub vector: TxVector,
    /// The frame with its FCS.
    pub psdu: Vec<u8>,
    pub(crate) replacements: OnceCell<Vec<Vec<u8>>>,
}

impl Ppdu {
    /// Has its receivers get these PSDUs in its place. With none, they get a receive error.
    pub fn arrive_as(&self, psdus: Vec<Vec<u8>>) {
        self.replacements.set(psdus).expect("it is replaced once");
    }

    /// The OFDM rate that stands for its vector.
    pub fn rate(&self) -> Rate {
        self.vector.mcs.reference_rate()
    }

    /// The frame as it was sent.
    pub fn frame(&self) -> Frame<'_> {
        let bytes = fcs::strip(&self.psdu).expect("a MAC sends a good FCS");
        Frame::parse(bytes).expect("a MAC sends well-formed frames")
    }

    /// The frame, unless it is a control frame.
    pub fn mpdu(&self) -> Option<Mpdu> {
        match self.frame() {
            Frame::Management { header, body } | Frame::Data { header, body } => {
                let body = body.to_vec();
                Some(Mpdu { header, body })
            }
            Frame::Control(_) => None,
        }
    }

    /// The header, if it is a data frame.
    pub fn data_header(&self) -> Option<Header> {
        match self.frame() {
            Frame::Data { header, .. } => Some(header),
            _ => None,
        }
    }

    /// The kind, if it is a control frame.
    pub fn control(&self) -> Option<ControlKind> {
        match self.frame() {
            Frame::Control(control) => Some(control.kind),
            _ => None,
        }
    }

    /// What its Duration field reserves.
    pub fn reserved(&self) -> Duration {
        Duration::from_micros(self.frame().duration_us().into())
    }

    pub(crate) fn arriving(&self) -> &[Vec<u8>] {
        let as_sent = std::slice::from_ref(&self.psdu);
        self.replacements.get().map_or(as_sent, Vec::as_slice)
    }
}
