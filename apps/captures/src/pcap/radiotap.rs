//! The radiotap header (radiotap.org).

/// Bits of the `present` word, in the order in which their fields follow it.
pub(super) mod present {
    pub(in crate::pcap) const TSFT: u32 = 1 << 0;
    pub(in crate::pcap) const FLAGS: u32 = 1 << 1;
    pub(in crate::pcap) const RATE: u32 = 1 << 2;
    pub(in crate::pcap) const CHANNEL: u32 = 1 << 3;
    /// Another `present` word follows.
    pub(in crate::pcap) const MORE: u32 = 1 << 31;
}

/// Bits of the Flags field.
pub(super) mod flags {
    pub(in crate::pcap) const HAS_FCS: u8 = 0x10;
    pub(in crate::pcap) const PADDED: u8 = 0x20;
    pub(in crate::pcap) const BAD_FCS: u8 = 0x40;
}

/// Bits of the Channel field's flags.
pub(super) mod channel {
    pub(in crate::pcap) const OFDM: u16 = 0x0040;
    pub(in crate::pcap) const GHZ_2: u16 = 0x0080;
    pub(in crate::pcap) const GHZ_5: u16 = 0x0100;
    pub(in crate::pcap) const HALF_RATE: u16 = 0x4000;
    pub(in crate::pcap) const QUARTER_RATE: u16 = 0x8000;
}

/// The fields that tell how to send a frame again.
#[derive(Default)]
pub(super) struct Radiotap {
    pub(super) flags: Option<u8>,
    pub(super) half_mbps: Option<u8>,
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
        if fields & present::TSFT != 0 {
            at = at.next_multiple_of(8) + 8;
        }
        let mut bytes = header.iter().skip(at).copied();
        let mut field = |bit| {
            if fields & bit != 0 {
                bytes.next()
            } else {
                None
            }
        };
        let radiotap = Self {
            flags: field(present::FLAGS),
            half_mbps: field(present::RATE),
        };
        Some((radiotap, frame))
    }
}
