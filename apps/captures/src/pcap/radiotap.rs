//! The radiotap header (radiotap.org).

use softmesh_phy::{Bandwidth, Coding, Format, GuardInterval, Mcs, Preamble, TxVector};

/// Bits of the `present` word, in the order in which their fields follow it.
pub(super) mod present {
    pub(in crate::pcap) const TSFT: u32 = 1 << 0;
    pub(in crate::pcap) const FLAGS: u32 = 1 << 1;
    pub(in crate::pcap) const RATE: u32 = 1 << 2;
    pub(in crate::pcap) const CHANNEL: u32 = 1 << 3;
    pub(in crate::pcap) const MCS: u32 = 1 << 19;
    pub(in crate::pcap) const AMPDU: u32 = 1 << 20;
    pub(in crate::pcap) const VHT: u32 = 1 << 21;
    /// Another `present` word follows.
    pub(in crate::pcap) const MORE: u32 = 1 << 31;
}

/// The alignment and the size of each field up to VHT.
const ALIGNMENTS: [u8; 22] = [
    8, 1, 1, 2, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 2, 2, 1, 1, 4, 1, 4, 2,
];
const SIZES: [u8; 22] = [
    8, 1, 1, 4, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 2, 2, 1, 1, 8, 3, 8, 12,
];

/// Bits of the Flags field.
pub(super) mod flags {
    pub(in crate::pcap) const SHORT_PREAMBLE: u8 = 0x02;
    pub(in crate::pcap) const HAS_FCS: u8 = 0x10;
    pub(in crate::pcap) const PADDED: u8 = 0x20;
    pub(in crate::pcap) const BAD_FCS: u8 = 0x40;
}

/// Bits of the Channel field's flags.
pub(super) mod channel {
    pub(in crate::pcap) const CCK: u16 = 0x0020;
    pub(in crate::pcap) const OFDM: u16 = 0x0040;
    pub(in crate::pcap) const GHZ_2: u16 = 0x0080;
    pub(in crate::pcap) const GHZ_5: u16 = 0x0100;
    pub(in crate::pcap) const HALF_RATE: u16 = 0x4000;
    pub(in crate::pcap) const QUARTER_RATE: u16 = 0x8000;
}

/// Bits of the A-MPDU field's flags.
pub(super) mod ampdu {
    pub(in crate::pcap) const LAST_KNOWN: u16 = 0x04;
    pub(in crate::pcap) const LAST: u16 = 0x08;
    pub(in crate::pcap) const EOF: u16 = 0x40;
    pub(in crate::pcap) const EOF_KNOWN: u16 = 0x80;
}

/// The fields that tell how to send a frame again.
#[derive(Default)]
pub(super) struct Radiotap {
    pub(super) flags: Option<u8>,
    pub(super) half_mbps: Option<u8>,
    /// From the MCS field or the VHT field. A width beyond 40 MHz is read as that.
    pub(super) vector: Option<TxVector>,
    /// The reference number of its A-MPDU.
    pub(super) aggregate: Option<u32>,
}

impl Radiotap {
    /// Splits a packet into its header and its frame.
    pub(super) fn parse(packet: &[u8]) -> Option<(Self, &[u8])> {
        let &[0, _, low, high] = packet.first_chunk()? else {
            return None;
        };
        let (header, frame) = packet.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        let mut words = (header.as_chunks().0.iter().skip(1)).map(|&word| u32::from_le_bytes(word));
        let fields = words.clone().next()?;
        let mut at = 8 + 4 * words.position(|word| word & present::MORE == 0)?;
        let mut radiotap = Self::default();
        for bit in (0..SIZES.len()).filter(|bit| fields >> bit & 1 == 1) {
            let start = at.next_multiple_of(ALIGNMENTS[bit].into());
            at = start + usize::from(SIZES[bit]);
            match (1 << bit, header.get(start..at)) {
                (present::FLAGS, Some(&[flags])) => radiotap.flags = Some(flags),
                (present::RATE, Some(&[rate])) => radiotap.half_mbps = Some(rate),
                (present::MCS, Some(&[known, flags, mcs])) => {
                    radiotap.vector = parse_mcs(known, flags, mcs)
                }
                (present::AMPDU, Some(&[a, b, c, d, ..])) => {
                    radiotap.aggregate = Some(u32::from_le_bytes([a, b, c, d]))
                }
                (present::VHT, Some(field)) => {
                    radiotap.vector = field.first_chunk().and_then(parse_vht)
                }
                _ => {}
            }
        }
        Some((radiotap, frame))
    }
}

pub(super) fn emit_mcs(vector: TxVector) -> [u8; 3] {
    let flags = u8::from(vector.bandwidth == Bandwidth::Mhz40)
        | u8::from(vector.guard_interval == GuardInterval::Short) << 2
        | u8::from(vector.preamble == Preamble::Greenfield) << 3
        | u8::from(vector.coding == Coding::Ldpc) << 4
        | u8::from(vector.stbc) << 5;
    // All is known but the number of extension streams.
    [0x3f, flags, vector.mcs.number().unwrap_or(0)]
}

fn parse_mcs(known: u8, flags: u8, mcs: u8) -> Option<TxVector> {
    let has = |bit: u8, mask: u8| known & bit != 0 && flags & mask != 0;
    let mcs = Mcs::ht(mcs).filter(|_| known & 0x02 != 0)?;
    let mut vector = with_options(
        mcs,
        known & 0x01 != 0 && flags & 0x03 == 1,
        has(0x04, 0x04),
        has(0x10, 0x10),
    );
    vector.stbc = has(0x20, 0x60);
    if has(0x08, 0x08) {
        vector.preamble = Preamble::Greenfield;
    }
    Some(vector)
}

pub(super) fn emit_vht(vector: TxVector) -> [u8; 12] {
    debug_assert_eq!(vector.format(), Format::Vht);
    // STBC, the guard interval, the width, the group ID and the partial AID are known.
    let ([known_low, known_high], [aid_low, aid_high]) =
        (0x01c5u16.to_le_bytes(), vector.partial_aid.to_le_bytes());
    let flags =
        u8::from(vector.stbc) | u8::from(vector.guard_interval == GuardInterval::Short) << 2;
    let (width, coding) = (
        vector.bandwidth == Bandwidth::Mhz40,
        vector.coding == Coding::Ldpc,
    );
    let user = vector.mcs.number().unwrap_or(0) << 4 | vector.mcs.streams() as u8;
    [
        known_low,
        known_high,
        flags,
        width.into(),
        user,
        0,
        0,
        0,
        coding.into(),
        vector.group_id,
        aid_low,
        aid_high,
    ]
}

fn parse_vht(
    &[
        low,
        high,
        flags,
        width,
        a,
        b,
        c,
        d,
        coding,
        group_id,
        aid_low,
        aid_high,
    ]: &[u8; 12],
) -> Option<TxVector> {
    let is_known = |bit: u16| u16::from_le_bytes([low, high]) & bit != 0;
    let (index, user) = [a, b, c, d]
        .into_iter()
        .enumerate()
        .find(|(_, user)| user & 0x0f != 0)?;
    let mcs = Mcs::vht(user >> 4, usize::from(user & 0x0f))?;
    // The other values are frames of 20 MHz, in some part of a channel.
    let is_wide = is_known(0x40) && matches!(width & 0x1f, 1 | 4..=6 | 11..=17);
    let mut vector = with_options(
        mcs,
        is_wide,
        is_known(0x04) && flags & 0x04 != 0,
        coding >> index & 1 == 1,
    );
    vector.stbc = is_known(0x01) && flags & 0x01 != 0;
    if is_known(0x80) && group_id == 0 {
        vector.group_id = 0;
    }
    if is_known(0x100) {
        vector.partial_aid = u16::from_le_bytes([aid_low, aid_high]) & 0x1ff;
    }
    Some(vector)
}

fn with_options(mcs: Mcs, is_wide: bool, has_short_guard: bool, has_ldpc: bool) -> TxVector {
    let mut vector = TxVector::new(
        mcs,
        if is_wide {
            Bandwidth::Mhz40
        } else {
            Bandwidth::Mhz20
        },
    );
    vector.guard_interval = if has_short_guard {
        GuardInterval::Short
    } else {
        GuardInterval::Long
    };
    vector.coding = if has_ldpc { Coding::Ldpc } else { Coding::Bcc };
    vector
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(1000))]

        #[test]
        fn what_is_read_is_written_back(mcs: [u8; 3], vht: [u8; 12]) {
            if let Some(vector) = parse_mcs(mcs[0], mcs[1], mcs[2] % 40) {
                let [known, flags, number] = emit_mcs(vector);
                prop_assert_eq!(parse_mcs(known, flags, number), Some(vector));
            }
            if let Some(vector) = parse_vht(&vht) {
                prop_assert_eq!(parse_vht(&emit_vht(vector)), Some(vector));
            }
        }

        #[test]
        fn no_set_of_fields_reaches_beyond_the_header(present: u32, rest in prop::collection::vec(any::<u8>(), 0..80)) {
            let packet = [&[0, 0, 8 + rest.len() as u8, 0][..], &(present >> 1).to_le_bytes(), &rest, b"frame"].concat();
            prop_assert_eq!(Radiotap::parse(&packet).unwrap().1, b"frame");
        }
    }
}
