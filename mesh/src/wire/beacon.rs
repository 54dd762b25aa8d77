//! The elements of a mesh beacon.

use softmesh_mac::wire::{Element, Elements, ParseError, Reader, write_element};

use super::field::{Field, ReadFields, put};
use super::{Advertisement, Reason, id};

/// What follows the fixed fields in a mesh station's Beacon or Probe Response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Beacon<'a> {
    /// The sender's mesh and capabilities.
    pub advertisement: Advertisement,
    /// The channel number in the DS Parameter Set.
    pub channel: Option<u8>,
    /// The body of the TIM element.
    pub tim: Option<&'a [u8]>,
    /// How long a sleeping sender stays awake after this beacon.
    pub awake_window_tu: Option<u16>,
    /// A switch that the sender announces.
    pub channel_switch: Option<ChannelSwitch>,
}

impl<'a> Beacon<'a> {
    /// The beacon of a station that never sleeps and buffers for nobody.
    pub const fn new(advertisement: Advertisement, channel: u8) -> Self {
        const EMPTY_DTIM: &[u8] = &[0, 1, 0, 0];
        Self {
            advertisement,
            channel: Some(channel),
            tim: Some(EMPTY_DTIM),
            awake_window_tu: None,
            channel_switch: None,
        }
    }

    /// `None` if the beacon is not from a mesh station.
    pub fn parse(elements: &Elements<'a>) -> Result<Option<Self>, ParseError> {
        if elements.get(id::MESH_ID).is_none() {
            return Ok(None);
        }
        Ok(Some(Self {
            advertisement: Advertisement::parse(elements)?,
            channel: Field::find(elements, Element::DS_PARAMETER_SET)?,
            tim: elements.get(Element::TIM),
            awake_window_tu: Field::find(elements, id::AWAKE_WINDOW)?,
            channel_switch: ChannelSwitch::parse(elements)?,
        }))
    }

    /// Appends the elements to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) {
        // The wildcard SSID keeps ordinary stations from trying to associate (11A.1.2).
        write_element(out, Element::SSID, |_| {});
        if let Some(switch) = self.channel_switch {
            switch.emit(out);
        }
        self.advertisement.emit_rates(out);
        if let Some(channel) = self.channel {
            channel.write_element(Element::DS_PARAMETER_SET, out);
        }
        if let Some(tim) = self.tim {
            write_element(out, Element::TIM, |body| body.extend(tim));
        }
        self.advertisement.emit_profile(out);
        if let Some(window) = self.awake_window_tu {
            window.write_element(id::AWAKE_WINDOW, out);
        }
        self.advertisement.emit_vendor(out);
    }
}

/// A Channel Switch Announcement with its Mesh Channel Switch Parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelSwitch {
    /// 1 if receivers are to stay silent until the switch.
    pub mode: u8,
    /// The new channel.
    pub channel: u8,
    /// Beacons until the switch.
    pub count: u8,
    /// Hops left.
    pub ttl: u8,
    /// Bit 0 restricts transmission, 1 marks the initiator, 2 says that `reason` is valid.
    pub flags: u8,
    /// Why the mesh moves.
    pub reason: Reason,
    /// Of two announcements, the one with the higher precedence wins.
    pub precedence: u16,
}

impl ChannelSwitch {
    pub(super) fn parse(elements: &Elements<'_>) -> Result<Option<Self>, ParseError> {
        let Some([mode, channel, count]) =
            <[u8; 3]>::find(elements, id::CHANNEL_SWITCH_ANNOUNCEMENT)?
        else {
            return Ok(None);
        };
        let Some(mut reader) = elements.get(id::CHANNEL_SWITCH_PARAMETERS).map(Reader::new) else {
            return Ok(None);
        };
        Ok(Some(Self {
            mode,
            channel,
            count,
            ttl: reader.read()?,
            flags: reader.read()?,
            reason: reader.read()?,
            precedence: reader.read()?,
        }))
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        [self.mode, self.channel, self.count].write_element(id::CHANNEL_SWITCH_ANNOUNCEMENT, out);
        write_element(out, id::CHANNEL_SWITCH_PARAMETERS, |body| {
            put!(body; self.ttl, self.flags, self.reason, self.precedence);
        });
    }
}
