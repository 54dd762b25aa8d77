//! The Congestion Notification element.

use std::time::Duration;

use softmesh_mac::MacAddress;
use softmesh_mac::wire::{ParseError, Reader};

use super::field::{Field, ReadFields, put};

/// For how long the sender expects to be congested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CongestionNotification {
    /// The mesh destination whose traffic is meant. The broadcast address stands for all.
    pub destination: MacAddress,
    /// For BK, BE, VI and VO, in [`Self::UNIT`]s. Zero says that there is no congestion.
    pub durations: [u16; 4],
}

impl CongestionNotification {
    /// The unit of the durations.
    pub const UNIT: Duration = Duration::from_micros(100);
}

impl Field for CongestionNotification {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            destination: reader.read()?,
            durations: [
                reader.read()?,
                reader.read()?,
                reader.read()?,
                reader.read()?,
            ],
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let [background, best_effort, video, voice] = self.durations;
        put!(out; self.destination, background, best_effort, video, voice);
    }
}
