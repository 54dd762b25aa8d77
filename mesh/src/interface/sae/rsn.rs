//! What a station says of its security in the RSN and RSN Extension elements (9.4.2.24, 9.4.2.241).

use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};

pub(super) const CCMP: [u8; 4] = [0x00, 0x0f, 0xac, 4];
pub(super) const AKM_SAE: [u8; 4] = [0x00, 0x0f, 0xac, 8];
const BIP_CMAC: [u8; 4] = [0x00, 0x0f, 0xac, 6];

const RSN: u8 = 48;
const RSN_EXTENSION: u8 = 244;
const HASH_TO_ELEMENT: u8 = 1 << 5;

/// Version 1, CCMP for group and pairwise keys, SAE, and management frame protection. That is not
/// marked as required, since Linux encrypts the mesh's action frames even without it.
#[rustfmt::skip]
pub(super) const OURS: [u8; 20] = [
    1, 0,
    0x00, 0x0f, 0xac, 4,
    1, 0, 0x00, 0x0f, 0xac, 4,
    1, 0, 0x00, 0x0f, 0xac, 8,
    0x80, 0,
];

/// The first field that rules a link out, as a sentence about the neighbour.
pub(super) fn mismatch(elements: &Elements<'_>) -> Option<&'static str> {
    match elements.get(RSN).map(compare) {
        Some(Ok(mismatch)) => mismatch,
        Some(Err(_)) => Some("its RSN element is cut short"),
        None => Some("it sends no RSN element"),
    }
}

fn compare(body: &[u8]) -> Result<Option<&'static str>, ParseError> {
    let mut reader = Reader::new(body);
    let (version, group) = (reader.u16()?, reader.array()?);
    let mut lists = |suite| -> Result<bool, ParseError> {
        let count = usize::from(reader.u16()?);
        Ok(reader.bytes(count * 4)?.as_chunks().0.contains(suite))
    };
    let (has_ccmp, has_sae) = (lists(&CCMP)?, lists(&AKM_SAE)?);
    let fields = [
        (version == 1, "its RSN version is not 1"),
        (group == CCMP, "its group cipher is not CCMP-128"),
        (has_ccmp, "its pairwise ciphers lack CCMP-128"),
        (has_sae, "its key management suites lack SAE"),
        (
            management_cipher(reader).unwrap_or(BIP_CMAC) == BIP_CMAC,
            "its group management cipher is not BIP-CMAC-128",
        ),
    ];
    Ok((fields.iter().find(|(fits, _)| !fits)).map(|&(_, mismatch)| mismatch))
}

/// It follows the capabilities and the PMKIDs, and may be left out as they may.
fn management_cipher(mut reader: Reader<'_>) -> Result<[u8; 4], ParseError> {
    let (_capabilities, pmkids) = (reader.u16()?, usize::from(reader.u16()?));
    reader.bytes(pmkids * 16)?;
    reader.array()
}

pub(super) fn offers_hash_to_element(elements: &Elements<'_>) -> bool {
    matches!(elements.get(RSN_EXTENSION), Some([first, ..]) if first & HASH_TO_ELEMENT != 0)
}

pub(super) fn offer_hash_to_element(out: &mut Vec<u8>) {
    write_element(out, RSN_EXTENSION, |body| body.push(HASH_TO_ELEMENT));
}
