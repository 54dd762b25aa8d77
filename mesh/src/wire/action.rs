//! The bodies of action frames.

use softmesh_mac::wire::{Elements, ParseError, Reader};

use super::field::{Field, ReadFields, put, whole_elements};
use super::peering::SELF_PROTECTED;
use super::vendor::ActionType;
use super::{
    BeaconTiming, ChannelSwitch, CongestionNotification, GateAnnouncement, HwmpElement, MdaAction,
    PeeringFrame, id, mda, peering,
};

const SPECTRUM_MANAGEMENT: u8 = 0;
const MESH: u8 = 13;
const VENDOR_SPECIFIC: u8 = 127;

const CHANNEL_SWITCH: [u8; 2] = [SPECTRUM_MANAGEMENT, 4];
const LINK_METRIC_REPORT: [u8; 2] = [MESH, 0];
const PATH_SELECTION: [u8; 2] = [MESH, 1];
const GATE_ANNOUNCEMENT: [u8; 2] = [MESH, 2];
const CONGESTION_CONTROL: [u8; 2] = [MESH, 3];
const TBTT_ADJUSTMENT_REQUEST: [u8; 2] = [MESH, 9];
const TBTT_ADJUSTMENT_RESPONSE: [u8; 2] = [MESH, 10];

/// The body of an action frame that concerns the mesh.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Mesh Peering Open, Confirm or Close.
    Peering(PeeringFrame),
    /// HWMP Mesh Path Selection.
    PathSelection(Vec<HwmpElement>),
    /// Gate Announcement.
    GateAnnouncement(GateAnnouncement),
    /// Mesh Link Metric Report.
    LinkMetric(LinkMetricReport),
    /// Channel Switch Announcement.
    ChannelSwitch(ChannelSwitch),
    /// Congestion Control Notification.
    Congestion(Vec<CongestionNotification>),
    /// One of the five MCCA actions.
    Mda(MdaAction),
    /// The sender asks when the receiver's neighbours send their beacons.
    BeaconTimingRequest,
    /// The answer.
    BeaconTimingResponse(BeaconTiming),
    /// The sender asks the receiver to move its beacon away from those listed.
    TbttAdjustmentRequest(BeaconTiming),
    /// The answer.
    TbttAdjustmentResponse {
        /// 0 if the beacon moves.
        status: u16,
    },
}

impl Action {
    /// `None` for any other action.
    pub fn parse(body: &[u8]) -> Result<Option<Self>, ParseError> {
        let mut reader = Reader::new(body);
        let timing = |elements| {
            Field::find(&whole_elements(elements)?, id::BEACON_TIMING)?
                .ok_or(ParseError::Invalid("Beacon Timing"))
        };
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
            GATE_ANNOUNCEMENT => {
                let found = Field::find(&whole_elements(reader.rest())?, id::GANN)?;
                Some(Self::GateAnnouncement(
                    found.ok_or(ParseError::Invalid("GANN"))?,
                ))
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
            CONGESTION_CONTROL => {
                let elements = whole_elements(reader.rest())?.flatten();
                let found = (elements.filter(|it| it.id == id::CONGESTION_NOTIFICATION))
                    .map(|it| Reader::new(it.body).read());
                Some(Self::Congestion(found.collect::<Result<_, _>>()?))
            }
            [MESH, action @ mda::SETUP_REQUEST..=mda::TEARDOWN] => {
                MdaAction::parse(action, &whole_elements(reader.rest())?)?.map(Self::Mda)
            }
            TBTT_ADJUSTMENT_REQUEST => Some(Self::TbttAdjustmentRequest(timing(reader.rest())?)),
            TBTT_ADJUSTMENT_RESPONSE => Some(Self::TbttAdjustmentResponse {
                status: reader.read()?,
            }),
            [VENDOR_SPECIFIC, _] => match body[1..].split_first_chunk() {
                Some((&prefix, _)) if prefix == ActionType::BeaconTimingRequest.prefix() => {
                    Some(Self::BeaconTimingRequest)
                }
                Some((&prefix, elements))
                    if prefix == ActionType::BeaconTimingResponse.prefix() =>
                {
                    Some(Self::BeaconTimingResponse(timing(elements)?))
                }
                _ => None,
            },
            _ => None,
        })
    }

    /// The frame body.
    ///
    /// # Panics
    ///
    /// If a PREQ, a PERR or a Beacon Timing lists more than its element can hold.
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
            Self::GateAnnouncement(announcement) => {
                put!(out; GATE_ANNOUNCEMENT);
                announcement.write_element(id::GANN, out);
            }
            Self::LinkMetric(report) => {
                put!(out; LINK_METRIC_REPORT);
                report.write_element(id::LINK_METRIC_REPORT, out);
            }
            Self::ChannelSwitch(switch) => {
                put!(out; CHANNEL_SWITCH);
                switch.emit(out);
                switch.emit_vendor(out);
            }
            Self::Congestion(notifications) => {
                put!(out; CONGESTION_CONTROL);
                for notification in notifications {
                    notification.write_element(id::CONGESTION_NOTIFICATION, out);
                }
            }
            Self::Mda(action) => {
                put!(out; MESH);
                action.emit(out);
            }
            Self::BeaconTimingRequest => {
                put!(out; VENDOR_SPECIFIC, ActionType::BeaconTimingRequest.prefix())
            }
            Self::BeaconTimingResponse(timing) => {
                put!(out; VENDOR_SPECIFIC, ActionType::BeaconTimingResponse.prefix());
                timing.write_element(id::BEACON_TIMING, out);
            }
            Self::TbttAdjustmentRequest(timing) => {
                put!(out; TBTT_ADJUSTMENT_REQUEST);
                timing.write_element(id::BEACON_TIMING, out);
            }
            Self::TbttAdjustmentResponse { status } => put!(out; TBTT_ADJUSTMENT_RESPONSE, *status),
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
