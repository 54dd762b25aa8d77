//! The MAC header of data and management frames (7.2.2, 7.2.3).

use super::{
    BlockAckAction, FrameControl, FrameKind, ManagementSubtype, ParseError, Reader, SequenceNumber,
};
use crate::{MacAddress, Priority};

/// Bits of a data frame's subtype.
const SUBTYPE_QOS: u8 = 0b1000;
const SUBTYPE_NO_DATA: u8 = 0b0100;

/// How a QoS data frame is to be acknowledged (Table 7-6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AckPolicy {
    /// By an ACK, one SIFS later.
    Normal,
    /// Not at all.
    NoAck,
    /// By a later frame of a polled exchange.
    NoExplicit,
    /// By a BlockAck, when that is asked for.
    Block,
}

/// The QoS Control field (7.1.3.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QosControl(pub u16);

impl QosControl {
    pub(super) const A_MSDU: u16 = 1 << 7;
    const MESH_CONTROL: u16 = 1 << 8;

    /// The traffic identifier, 0 to 15.
    pub const fn tid(self) -> u8 {
        self.0 as u8 & 0xf
    }

    /// The acknowledgement policy.
    pub const fn ack_policy(self) -> AckPolicy {
        match self.0 >> 5 & 3 {
            0 => AckPolicy::Normal,
            1 => AckPolicy::NoAck,
            2 => AckPolicy::NoExplicit,
            _ => AckPolicy::Block,
        }
    }

    /// The field with another acknowledgement policy.
    #[must_use]
    pub const fn with_ack_policy(self, policy: AckPolicy) -> Self {
        Self(self.0 & !(3 << 5) | (policy as u16) << 5)
    }

    /// Whether the body is an aggregate of several MSDUs.
    pub const fn is_a_msdu(self) -> bool {
        self.0 & Self::A_MSDU != 0
    }

    /// Whether the body starts with a Mesh Control field. Only a mesh gives the bit this meaning.
    pub const fn has_mesh_control(self) -> bool {
        self.0 & Self::MESH_CONTROL != 0
    }
}

/// The header of a data or management frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// Frame Control.
    pub control: FrameControl,
    /// Duration/ID.
    pub duration_us: u16,
    /// Address 1.
    pub receiver: MacAddress,
    /// Address 2.
    pub transmitter: MacAddress,
    /// Address 3.
    pub address3: MacAddress,
    /// The sequence number.
    pub sequence: SequenceNumber,
    /// The fragment number, 0 to 15.
    pub fragment: u8,
    /// Address 4, in data frames with both To DS and From DS.
    pub address4: Option<MacAddress>,
    /// QoS Control, in QoS data frames.
    pub qos: Option<QosControl>,
    /// HT Control, which 802.11n stations may add to QoS data and management frames.
    pub ht_control: Option<u32>,
}

impl Header {
    /// The header of a management frame in a mesh, where Address 3 repeats the transmitter.
    pub const fn management(
        subtype: ManagementSubtype,
        receiver: MacAddress,
        transmitter: MacAddress,
    ) -> Self {
        Self {
            control: FrameControl::new(FrameKind::Management(subtype)),
            duration_us: 0,
            receiver,
            transmitter,
            address3: transmitter,
            sequence: SequenceNumber::new(0),
            fragment: 0,
            address4: None,
            qos: None,
            ht_control: None,
        }
    }

    /// The header of an individually addressed mesh data frame.
    pub const fn mesh_data(
        receiver: MacAddress,
        transmitter: MacAddress,
        mesh_destination: MacAddress,
        mesh_source: MacAddress,
        priority: Priority,
    ) -> Self {
        let mut header = Self::mesh_group_data(receiver, transmitter, mesh_destination, priority);
        header.control = header.control.with(FrameControl::TO_DS, true);
        header.address4 = Some(mesh_source);
        header
    }

    /// The header of a group addressed mesh data frame.
    pub const fn mesh_group_data(
        group: MacAddress,
        transmitter: MacAddress,
        mesh_source: MacAddress,
        priority: Priority,
    ) -> Self {
        let control = FrameControl::new(FrameKind::Data(SUBTYPE_QOS));
        Self {
            control: control.with(FrameControl::FROM_DS, true),
            address3: mesh_source,
            qos: Some(QosControl(QosControl::MESH_CONTROL | priority.get() as u16)),
            ..Self::management(ManagementSubtype::Action, group, transmitter)
        }
    }

    /// The type and subtype.
    pub const fn kind(&self) -> FrameKind {
        self.control.kind()
    }

    /// Whether this is a management frame.
    pub const fn is_management(&self) -> bool {
        matches!(self.kind(), FrameKind::Management(_))
    }

    /// Whether this is a data frame other than a Null frame.
    pub const fn carries_data(&self) -> bool {
        matches!(self.kind(), FrameKind::Data(subtype) if subtype & SUBTYPE_NO_DATA == 0)
    }

    /// Whether a frame with this address and subtype can ask for an ACK.
    pub(crate) fn is_acknowledgeable(&self) -> bool {
        !self.receiver.is_group()
            && self.kind() != FrameKind::Management(ManagementSubtype::ActionNoAck)
    }

    /// Whether this header and `body` make an action frame of the Block Ack category.
    pub(crate) fn is_block_ack_action(&self, body: &[u8]) -> bool {
        self.kind() == FrameKind::Management(ManagementSubtype::Action)
            && !self.control.has(FrameControl::PROTECTED)
            && body.first() == Some(&BlockAckAction::CATEGORY)
    }

    /// The priority in the TID, or 0 where there is none.
    pub fn priority(&self) -> Priority {
        let tagged = self.qos.map(|qos| Priority::of_tid(qos.tid()));
        tagged.unwrap_or_default()
    }

    /// Puts `priority` into the TID, if there is one.
    pub fn set_priority(&mut self, priority: Priority) {
        self.qos = self
            .qos
            .map(|QosControl(bits)| QosControl(bits & !0xf | u16::from(priority.get())));
    }

    /// The length on the air, in bytes.
    pub const fn wire_len(&self) -> usize {
        24 + 6 * self.address4.is_some() as usize
            + 2 * self.qos.is_some() as usize
            + 4 * self.ht_control.is_some() as usize
    }

    /// Reads what follows Frame Control.
    #[inline]
    pub(super) fn parse(control: FrameControl, reader: &mut Reader) -> Result<Self, ParseError> {
        let (is_data, is_qos) = match control.kind() {
            FrameKind::Data(subtype) => (true, subtype & SUBTYPE_QOS != 0),
            _ => (false, false),
        };
        let has_address4 = is_data && control.has(FrameControl::TO_DS | FrameControl::FROM_DS);
        let has_ht_control = (is_qos || !is_data) && control.has(FrameControl::ORDER);
        let duration_us = reader.u16()?;
        let (receiver, transmitter) = (reader.address()?, reader.address()?);
        let address3 = reader.address()?;
        let sequence_control = reader.u16()?;
        Ok(Self {
            control,
            duration_us,
            receiver,
            transmitter,
            address3,
            sequence: SequenceNumber::from_control(sequence_control),
            fragment: sequence_control as u8 & 0xf,
            address4: has_address4.then(|| reader.address()).transpose()?,
            qos: is_qos.then(|| reader.u16().map(QosControl)).transpose()?,
            ht_control: has_ht_control.then(|| reader.u32()).transpose()?,
        })
    }

    /// Appends the header to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) {
        out.extend(self.control.0.to_le_bytes());
        out.extend(self.duration_us.to_le_bytes());
        for address in [self.receiver, self.transmitter, self.address3] {
            out.extend(address.0);
        }
        out.extend((self.sequence.control() | u16::from(self.fragment & 0xf)).to_le_bytes());
        if let Some(address) = self.address4 {
            out.extend(address.0);
        }
        if let Some(qos) = self.qos {
            out.extend(qos.0.to_le_bytes());
        }
        if let Some(ht_control) = self.ht_control {
            out.extend(ht_control.to_le_bytes());
        }
    }

    /// The PSDU of the frame that has this header and `body`.
    pub fn to_psdu(&self, body: &[u8]) -> Vec<u8> {
        let mut psdu = Vec::with_capacity(self.wire_len() + body.len() + super::fcs::LEN);
        self.emit(&mut psdu);
        psdu.extend_from_slice(body);
        super::fcs::append(&mut psdu);
        psdu
    }
}
