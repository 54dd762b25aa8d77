//! The elements of a mesh beacon.

use softmesh_mac::Tu;
use softmesh_mac::wire::{Element, Elements, ParseError, write_element};

use super::field::Field;
use super::vendor::ElementType;
use super::{
    Advertisement, BeaconTiming, ChannelSwitch, MdaAdvertisement, Precedence, Staples, id,
};

/// What follows the fixed fields in a mesh station's Beacon or Probe Response.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Beacon<'a> {
    /// The sender's mesh and capabilities.
    pub advertisement: Advertisement,
    /// The channel number in the DS Parameter Set.
    pub channel: Option<u8>,
    /// The body of the TIM element, which [`Tim`](super::Tim) reads.
    pub tim: Option<&'a [u8]>,
    /// The body of the RSN element, in a secured mesh.
    pub rsn: Option<&'a [u8]>,
    /// How long a sleeping sender stays awake after this beacon.
    pub awake_window_tu: Option<u16>,
    /// A switch that the sender announces.
    pub channel_switch: Option<ChannelSwitch>,
    /// When the sender's neighbours send their beacons.
    pub timing: Option<BeaconTiming>,
    /// What is reserved around the sender.
    pub reservations: Option<MdaAdvertisement>,
    /// How far the mesh time is ahead of the timestamp, if the sender is synchronising.
    pub time_offset: Option<Tu>,
    /// The precedence of the sender's channel.
    pub precedence: Option<Precedence>,
}

impl<'a> Beacon<'a> {
    /// The elements that every Beacon and Probe Response has.
    pub const fn new(advertisement: Advertisement, channel: u8) -> Self {
        Self {
            advertisement,
            channel: Some(channel),
            tim: None,
            rsn: None,
            awake_window_tu: None,
            channel_switch: None,
            timing: None,
            reservations: None,
            time_offset: None,
            precedence: None,
        }
    }

    /// `None` if the beacon is not from a mesh station.
    pub fn parse(elements: &Elements<'a>) -> Result<Option<Self>, ParseError> {
        Self::parse_with(&Staples::of(elements), elements)
    }

    /// The same, where the `staples` among `elements` have been found.
    #[inline]
    pub(crate) fn parse_with(
        staples: &Staples<'a>,
        elements: &Elements<'a>,
    ) -> Result<Option<Self>, ParseError> {
        if staples.mesh_id.is_none() {
            return Ok(None);
        }
        let plain = Self {
            channel: Field::read_body(staples.channel)?,
            tim: staples.tim,
            ..Self::new(Advertisement::of(staples)?, 0)
        };
        // Each search for an element that is not there reads all that are.
        if !staples.has_others {
            return Ok(Some(plain));
        }
        Ok(Some(Self {
            rsn: elements.get(id::RSN),
            awake_window_tu: Field::find(elements, id::AWAKE_WINDOW)?,
            channel_switch: ChannelSwitch::parse(elements)?,
            timing: Field::find(elements, id::BEACON_TIMING)?,
            reservations: MdaAdvertisement::parse(elements)?,
            time_offset: ElementType::TimeOffset.read(elements)?,
            precedence: ElementType::Precedence.read(elements)?,
            ..plain
        }))
    }

    /// Appends the element in which the MAC signs a beacon. It must be the last.
    pub(crate) fn emit_blank_mic(out: &mut Vec<u8>) {
        ElementType::BeaconMic.write(&[0; softmesh_mac::Mac::BEACON_TRAILER_LEN], out);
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
        if let Some(rsn) = self.rsn {
            write_element(out, id::RSN, |body| body.extend(rsn));
        }
        self.advertisement.emit_profile(out);
        if let Some(window) = self.awake_window_tu {
            window.write_element(id::AWAKE_WINDOW, out);
        }
        if let Some(timing) = &self.timing {
            timing.write_element(id::BEACON_TIMING, out);
        }
        if let Some(reservations) = &self.reservations {
            reservations.emit(out);
        }
        self.advertisement.emit_vendor(out);
        ElementType::TimeOffset.write_if(self.time_offset, out);
        ElementType::Precedence.write_if(self.precedence, out);
        if let Some(switch) = self.channel_switch {
            switch.emit_vendor(out);
        }
    }
}
