//! The bits of a header that serve power save in a mesh.

use std::fmt;

use super::{FrameControl, FrameKind, Header, QosControl};
use crate::{MacAddress, Priority};

const QOS_NULL: u8 = 0b1100;
const EOSP: u16 = 1 << 4;
const DEEP_SLEEP: u16 = 1 << 9;
const RSPI: u16 = 1 << 10;

/// How a mesh station saves power.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PowerMode {
    /// It is always awake.
    #[default]
    Active,
    /// It dozes, and wakes for its peers' beacons.
    Light,
    /// It dozes, and can be reached only after its own DTIM beacons.
    Deep,
}

impl fmt::Display for PowerMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["active", "light", "deep"][*self as usize])
    }
}

/// What a QoS frame says about peer service periods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceBits {
    /// EOSP: the sender has no more to send.
    pub ends: bool,
    /// RSPI: the receiver is to send what it has buffered.
    pub asks: bool,
}

impl Header {
    /// The header of a mesh QoS Null frame.
    pub fn mesh_null(receiver: MacAddress, transmitter: MacAddress, bits: ServiceBits) -> Self {
        let tid = u16::from(Priority::HIGHEST.get());
        let flags = FrameControl::TO_DS | FrameControl::FROM_DS;
        Self {
            control: FrameControl::new(FrameKind::Data(QOS_NULL)).with(flags, true),
            qos: Some(QosControl(
                tid | (EOSP * u16::from(bits.ends)) | (RSPI * u16::from(bits.asks)),
            )),
            ..Self::mesh_data(
                receiver,
                transmitter,
                receiver,
                transmitter,
                Priority::HIGHEST,
            )
        }
    }

    /// The sender's power mode, if this is a QoS frame.
    pub fn power_mode(&self) -> Option<PowerMode> {
        let is_deep = self.qos?.0 & DEEP_SLEEP != 0;
        Some(match self.control.has(FrameControl::POWER_MANAGEMENT) {
            false => PowerMode::Active,
            true if is_deep => PowerMode::Deep,
            true => PowerMode::Light,
        })
    }

    /// EOSP and RSPI, if this is a QoS frame.
    pub fn service_bits(&self) -> Option<ServiceBits> {
        self.qos.map(|QosControl(bits)| ServiceBits {
            ends: bits & EOSP != 0,
            asks: bits & RSPI != 0,
        })
    }

    pub(crate) fn state_power_mode(&mut self, mode: PowerMode) {
        if mode != PowerMode::Active {
            self.control = self.control.with(FrameControl::POWER_MANAGEMENT, true);
            let level = DEEP_SLEEP * u16::from(mode == PowerMode::Deep);
            self.qos = self.qos.map(|QosControl(bits)| QosControl(bits | level));
        }
    }
}
