//! The durations that the MAC takes from the PHY (Table 17-15, 19.8.4).

use std::time::Duration;

use crate::rate::HEADER_SAMPLES;
use crate::{Band, Bandwidth, Format, Rate, TxVector};

/// The timing of one band and channel width.
///
/// At 2.4 GHz every station is taken to be an ERP station, so the slot is the short one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PhyTiming {
    band: Band,
    bandwidth: Bandwidth,
}

impl PhyTiming {
    /// The timing in `band` at `bandwidth`.
    pub const fn new(band: Band, bandwidth: Bandwidth) -> Self {
        Self { band, bandwidth }
    }

    /// The channel width.
    pub const fn bandwidth(self) -> Bandwidth {
        self.bandwidth
    }

    /// aSlotTime.
    pub const fn slot(self) -> Duration {
        self.micros_by_width([9, 13, 21])
    }

    /// aSIFSTime. It counts from the end of the signal extension.
    pub const fn sifs(self) -> Duration {
        self.micros_by_width([16, 32, 64])
            .saturating_sub(self.signal_extension())
    }

    /// The silence that ends a 2.4 GHz frame, so that its decoder has as long as at 5 GHz
    /// (19.3.2.3). Narrow channels, which clause 19 does not define, keep clause 17's timing.
    pub const fn signal_extension(self) -> Duration {
        match (self.band, self.bandwidth) {
            (Band::Ghz2_4, Bandwidth::Mhz20 | Bandwidth::Mhz40) => Duration::from_micros(6),
            _ => Duration::ZERO,
        }
    }

    /// aCCATime: how long carrier sense may take to notice a frame.
    pub const fn cca_time(self) -> Duration {
        self.micros_by_width([4, 8, 16])
    }

    /// aPHY-RX-START-Delay: from a frame's start until its SIGNAL field is reported.
    pub const fn rx_start_delay(self) -> Duration {
        self.micros_by_width([25, 49, 97])
    }

    /// The same for a frame in any format (18.3.3).
    pub const fn rx_start_delay_of(self, vector: TxVector) -> Duration {
        match vector.format() {
            Format::Dsss => vector
                .header_duration()
                .saturating_add(Duration::from_micros(5)),
            _ => self.rx_start_delay(),
        }
    }

    /// The preamble and the SIGNAL symbol.
    pub const fn header_duration(self) -> Duration {
        self.bandwidth
            .duration_of(HEADER_SAMPLES * self.bandwidth.halves())
    }

    /// How long a frame's waveform lasts, without the signal extension.
    pub const fn ppdu_duration(self, rate: Rate, psdu_len: usize) -> Duration {
        self.bandwidth
            .duration_of(rate.ppdu_samples(psdu_len) * self.bandwidth.halves())
    }

    /// TXTIME: how long a frame holds the medium, signal extension included (17.4.3, 19.8.3.1).
    pub const fn tx_time(self, rate: Rate, psdu_len: usize) -> Duration {
        self.ppdu_duration(rate, psdu_len)
            .saturating_add(self.signal_extension())
    }

    /// TXTIME of a PPDU in any format.
    pub const fn airtime(self, vector: TxVector, psdu_len: usize) -> Duration {
        vector
            .duration(psdu_len)
            .saturating_add(self.extension_of(vector))
    }

    /// The signal extension of a PPDU. Those of 802.11b have none.
    pub const fn extension_of(self, vector: TxVector) -> Duration {
        match vector.format() {
            Format::Dsss => Duration::ZERO,
            _ => self.signal_extension(),
        }
    }

    /// Whether the channel has the rates of 802.11b too, as one of 802.11g does.
    pub const fn has_dsss(self) -> bool {
        matches!(
            (self.band, self.bandwidth),
            (Band::Ghz2_4, Bandwidth::Mhz20)
        )
    }

    const fn micros_by_width(self, [full, half, quarter]: [u64; 3]) -> Duration {
        Duration::from_micros(match self.bandwidth {
            Bandwidth::Mhz20 | Bandwidth::Mhz40 => full,
            Bandwidth::Mhz10 => half,
            Bandwidth::Mhz5 => quarter,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ack_and_its_sifs_take_as_long_in_both_bands() {
        let a = PhyTiming::new(Band::Ghz5, Bandwidth::Mhz20);
        let g = PhyTiming::new(Band::Ghz2_4, Bandwidth::Mhz20);
        assert_eq!(a.tx_time(Rate::Mbps6, 14).as_micros(), 44);
        assert_eq!(g.tx_time(Rate::Mbps6, 14).as_micros(), 50);
        assert_eq!(g.sifs().as_micros(), 10);
        // 44 us is the Duration field that real access points send with a 24 Mb/s ACK.
        for timing in [a, g] {
            assert_eq!(
                (timing.sifs() + timing.tx_time(Rate::Mbps24, 14)).as_micros(),
                44
            );
        }
    }

    #[test]
    fn narrow_channels_stretch_the_waveform() {
        let quarter = PhyTiming::new(Band::Ghz5, Bandwidth::Mhz5);
        assert_eq!(quarter.tx_time(Rate::Mbps54, 1500).as_micros(), 4 * 244);
        assert_eq!(quarter.slot().as_micros(), 21);
    }
}
