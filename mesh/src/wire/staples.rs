//! The elements that nearly every beacon has. A station reads some hundred beacons a second, so
//! these are found in one pass.

use softmesh_mac::wire::{Element, Elements};

use super::id;
use super::vendor::ElementType;

/// The body of the first element of each kind, or the content of a vendor-specific one.
#[derive(Debug, Default)]
pub(crate) struct Staples<'a> {
    pub(super) mesh_id: Option<&'a [u8]>,
    pub(super) configuration: Option<&'a [u8]>,
    pub(super) rates: Option<&'a [u8]>,
    pub(super) extended_rates: Option<&'a [u8]>,
    pub(super) channel: Option<&'a [u8]>,
    pub(super) tim: Option<&'a [u8]>,
    pub(super) timing: Option<&'a [u8]>,
    pub(super) path_identifiers: Option<&'a [u8]>,
    pub(super) offers: Option<&'a [u8]>,
    /// Whether there is any element beside these and the SSID.
    pub(super) has_others: bool,
}

impl<'a> Staples<'a> {
    #[inline]
    pub(crate) fn of(elements: &Elements<'a>) -> Self {
        let mut found = Self::default();
        for Element { id, body } in elements.clone().map_while(Result::ok) {
            let (place, content) = match id {
                Element::SSID => continue,
                id::MESH_ID => (&mut found.mesh_id, body),
                id::MESH_CONFIGURATION => (&mut found.configuration, body),
                Element::SUPPORTED_RATES => (&mut found.rates, body),
                Element::EXTENDED_SUPPORTED_RATES => (&mut found.extended_rates, body),
                Element::DS_PARAMETER_SET => (&mut found.channel, body),
                Element::TIM => (&mut found.tim, body),
                _ => {
                    let content = |kind: ElementType| {
                        kind.content(body)
                            .filter(|_| id == Element::VENDOR_SPECIFIC)
                    };
                    if let Some(content) = content(ElementType::Timing) {
                        (&mut found.timing, content)
                    } else if let Some(content) = content(ElementType::Offers) {
                        (&mut found.offers, content)
                    } else if let Some(content) = content(ElementType::PathIdentifiers) {
                        (&mut found.path_identifiers, content)
                    } else {
                        found.has_others = true;
                        continue;
                    }
                }
            };
            place.get_or_insert(content);
        }
        found
    }
}
