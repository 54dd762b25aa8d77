//! Every number that is ours and not the standard's.
//!
//! A vendor-specific element holds [`IDENTIFIER`], one [`ElementType`] octet and its content. A
//! vendor-specific action holds [`IDENTIFIER`], one [`ActionType`] octet and elements.

use softmesh_mac::wire::{Element, Elements, ParseError, Reader, write_element};

use super::field::Field;

/// Stands where an OUI would. It is locally administered, so it belongs to no vendor.
pub const IDENTIFIER: [u8; 3] = [0x02, b'S', b'M'];

/// What a vendor-specific element under [`IDENTIFIER`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ElementType {
    /// The sender's [`softmesh_mac::TimingProfile`].
    Timing = 1,
    /// How many TU the mesh time is ahead of the TSF timer of the sender, which is synchronising.
    TimeOffset = 2,
    /// A [`Precedence`](super::Precedence).
    Precedence = 3,
    /// A [`SwitchOrigin`](super::SwitchOrigin).
    SwitchOrigin = 4,
    /// A [`Stream`](super::Stream).
    Stream = 5,
    /// One octet in beacons: bit 0 offers back-pressure, and bit 1 takes copies of group frames.
    /// Bit 4 says that the sender has several radios.
    Offers = 8,
    /// In the beacons of a station that has left the schedule: for how many more TU, in four octets.
    Fallback = 9,
    /// [`PathIdentifiers`](super::PathIdentifiers).
    PathIdentifiers = 14,
    /// [`HwmpElement::RootRelays`](super::HwmpElement::RootRelays), which has no content.
    RootRelays = 15,
    /// MSA's Mesh Security Capability element.
    Mscie = 16,
    /// The MSA element.
    Msaie = 17,
    /// Signs a peering frame with the keys of the link that it is to renew.
    Renewal = 18,
    /// Ends a beacon in a secured mesh, with the trailer that the MAC fills in.
    BeaconMic = 19,
}

/// What a vendor-specific action under [`IDENTIFIER`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ActionType {
    /// Beacon Timing Request.
    BeaconTimingRequest = 1,
    /// Beacon Timing Response, with a Beacon Timing element.
    BeaconTimingResponse = 2,
    /// A [`ScheduleReport`](softmesh_mac::wire::ScheduleReport), which holds no elements.
    ScheduleReport = 3,
    /// A [`MultihopAction`](super::MultihopAction) between MSA's key holders.
    KeyHolders = 14,
}

impl ActionType {
    /// What follows the category in such a frame.
    pub(super) const fn prefix(self) -> [u8; 4] {
        let [a, b, c] = IDENTIFIER;
        [a, b, c, self as u8]
    }
}

impl ElementType {
    /// The content of the vendor-specific element with this `body`, if it is of this type.
    #[inline]
    pub(super) fn content(self, body: &[u8]) -> Option<&[u8]> {
        let ([a, b, c], (prefix, content)) = (IDENTIFIER, body.split_first_chunk()?);
        (*prefix == [a, b, c, self as u8]).then_some(content)
    }

    /// The content of the first element of this type.
    pub(super) fn find<'a>(self, elements: &Elements<'a>) -> Option<&'a [u8]> {
        elements.find_body(Element::VENDOR_SPECIFIC, |body| self.content(body))
    }

    pub(super) fn read<T: Field>(self, elements: &Elements<'_>) -> Result<Option<T>, ParseError> {
        self.find(elements)
            .map(|content| T::read(&mut Reader::new(content)))
            .transpose()
    }

    pub(super) fn write_if<T: Field>(self, value: Option<T>, out: &mut Vec<u8>) {
        if let Some(value) = value {
            let mut content = Vec::new();
            value.write(&mut content);
            self.write(&content, out);
        }
    }

    pub(super) fn write(self, content: &[u8], out: &mut Vec<u8>) {
        write_element(out, Element::VENDOR_SPECIFIC, |body| {
            body.extend(IDENTIFIER);
            body.push(self as u8);
            body.extend(content);
        });
    }
}
