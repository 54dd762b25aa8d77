//! Every number that is ours and not the standard's.
//!
//! A vendor-specific element holds [`IDENTIFIER`], one [`ElementType`] octet and its content.

use softmesh_mac::wire::{Element, Elements, write_element};

/// Stands where an OUI would. It is locally administered, so it belongs to no vendor.
pub const IDENTIFIER: [u8; 3] = [0x02, b'S', b'M'];

/// What a vendor-specific element under [`IDENTIFIER`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ElementType {
    /// The sender's [`softmesh_mac::TimingProfile`].
    Timing = 1,
}

impl ElementType {
    /// The content of the first element of this type.
    pub(super) fn find<'a>(self, elements: &Elements<'a>) -> Option<&'a [u8]> {
        elements
            .clone()
            .flatten()
            .filter(|element| element.id == Element::VENDOR_SPECIFIC)
            .find_map(|element| {
                element
                    .body
                    .strip_prefix(&IDENTIFIER)?
                    .strip_prefix(&[self as u8])
            })
    }

    pub(super) fn write(self, content: &[u8], out: &mut Vec<u8>) {
        write_element(out, Element::VENDOR_SPECIFIC, |body| {
            body.extend(IDENTIFIER);
            body.push(self as u8);
            body.extend(content);
        });
    }
}
