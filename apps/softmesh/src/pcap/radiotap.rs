//! The numbers of the radiotap header (radiotap.org).

/// Bits of the `present` word, in the order in which their fields follow it.
pub(super) mod present {
    pub(in crate::pcap) const TSFT: u32 = 1 << 0;
    pub(in crate::pcap) const FLAGS: u32 = 1 << 1;
    pub(in crate::pcap) const RATE: u32 = 1 << 2;
    pub(in crate::pcap) const CHANNEL: u32 = 1 << 3;
}

/// Bits of the Flags field.
pub(super) mod flags {
    pub(in crate::pcap) const HAS_FCS: u8 = 0x10;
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
