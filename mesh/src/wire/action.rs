//! The bodies of action frames.

use softmesh_mac::wire::{Elements, ParseError, Reader};

use super::field::{Field, ReadFields, put, whole_elements};
use super::{ChannelSwitch, HwmpElement, PeeringFrame, id, peering};

const SPECTRUM_MANAGEMENT: u8 = 0;
const MESH: u8 = 13;
const SELF_PROTECTED: u8 = 15;

const CHANNEL_SWITCH: [u8; 2] = [SPECTRUM_MANAGEMENT, 4];
const LINK_METRIC_REPORT: [u8; 2] = [MESH, 0];
const PATH_SELECTION: [u8; 2] = [MESH, 1];

/// The body of an action frame that concerns the mesh.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Mesh Peering Open, Confirm or Close.
    Peering(PeeringFrame),
    /// HWMP Mesh Path Selection.
    PathSelection(Vec<HwmpElement>),
    /// Mesh Link Metric Report.
    LinkMetric(LinkMetricReport),
    /// Channel Switch Announcement.
    ChannelSwitch(ChannelSwitch),
}

impl Action {
    /// `None` for any other action.
    pub fn parse(body: &[u8]) -> Result<Option<Self>, ParseError> {
        let mut reader = Reader::new(body);
        Ok(match reader.array()? {
            [SELF_PROTECTED, action @ peering::OPEN..=peering::CLOSE] => {
                Some(Self::Peering(PeeringFrame::parse(action, &mut reader)?))
            }
            PATH_SELECTION => {
                let mut found = Vec::new();
                for element in Elements::new(reader.rest()) {
                    let element = element?;
                    found.extend(HwmpElement::parse(element.id, element.body)?);
                }
                Some(Self::PathSelection(found))
            }
            LINK_METRIC_REPORT => {
                let report = Field::find(&whole_elements(reader.rest())?, id::LINK_METRIC_REPORT)?;
                Some(Self::LinkMetric(
                    report.ok_or(ParseError::Invalid("Link Metric Report"))?,
                ))
            }
            CHANNEL_SWITCH => {
                ChannelSwitch::parse(&whole_elements(reader.rest())?)?.map(Self::ChannelSwitch)
            }
            _ => None,
        })
    }

    /// The frame body.
    ///
    /// # Panics
    ///
    /// If a PREQ or a PERR lists more than its element can hold.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::with_capacity(64);
        let out = &mut body;
        match self {
            Self::Peering(frame) => {
                put!(out; SELF_PROTECTED);
                frame.emit(out);
            }
            Self::PathSelection(elements) => {
                put!(out; PATH_SELECTION);
                elements.iter().for_each(|element| element.emit(out));
            }
            Self::LinkMetric(report) => {
                put!(out; LINK_METRIC_REPORT);
                report.write_element(id::LINK_METRIC_REPORT, out);
            }
            Self::ChannelSwitch(switch) => {
                put!(out; CHANNEL_SWITCH);
                switch.emit(out);
            }
        }
        body
    }
}

/// The Mesh Link Metric Report element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkMetricReport {
    /// The sender asks for a report in return.
    pub request: bool,
    /// The cost of the link from the sender to the receiver.
    pub metric: u32,
}

impl Field for LinkMetricReport {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            request: reader.u8()? & 1 == 1,
            metric: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; u8::from(self.request), self.metric);
    }
}
