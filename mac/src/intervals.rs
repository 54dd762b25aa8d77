//! The durations that follow from the PHY, the timing and the host latency.

use std::time::Duration;

use softmesh_phy::{Bandwidth, DsssRate, Mcs, PhyTiming, Preamble, Rate, TxVector};

use crate::time::Span;
use crate::wire::{ControlFrame, ControlKind, Frame};
use crate::{RateSet, Timing};

/// The largest value of the Duration field (7.1.3.2).
const MAX_DURATION_US: u16 = 32_767;

/// The most air time that one burst takes, so that the Duration field can span it.
pub(crate) const MAX_BURST: Duration = Duration::from_millis(30);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Intervals {
    pub(crate) phy: PhyTiming,
    basic_rates: RateSet,
    /// The slowest basic rate.
    pub(crate) base_vector: TxVector,
    pub(crate) stretched: bool,
    /// Half the host latency: how late events come, and how early a transmission must be decided.
    pub(crate) lead: Duration,
    /// The part of the latency that slot and SIFS do not allow for.
    pub(crate) lag: Duration,
    /// From the end of a frame to the start of the other station's response.
    pub(crate) sifs: Duration,
    /// Long enough to notice a transmission that began one slot earlier.
    pub(crate) slot: Duration,
    /// How long a sign of other stations' traffic is remembered.
    pub(crate) contention_memory: Span,
}

impl Intervals {
    pub(crate) fn new(
        phy: PhyTiming,
        basic_rates: RateSet,
        timing: Timing,
        latency: Duration,
    ) -> Self {
        let stretched = timing == Timing::Stretched;
        let stretch = if stretched { latency } else { Duration::ZERO };
        Self {
            phy,
            basic_rates,
            base_vector: base_vector(phy, basic_rates),
            stretched,
            lead: latency / 2,
            lag: latency - stretch,
            sifs: phy.sifs() + stretch,
            slot: phy.slot() + stretch,
            contention_memory: (Duration::from_millis(100) + (phy.slot() + stretch) * 100).into(),
        }
    }

    /// An OFDM rate at this station's bandwidth.
    pub(crate) fn ofdm(&self, rate: Rate) -> TxVector {
        TxVector::new(rate, self.phy.bandwidth())
    }

    /// A vector that rate control chose, at the only bandwidth that the radio can send.
    pub(crate) fn fit(&self, mut vector: TxVector) -> TxVector {
        vector.bandwidth = self.phy.bandwidth();
        vector
    }

    /// How to send the control frame that goes with a frame sent with `vector`: at the fastest
    /// basic rate that is no faster, or failing that the fastest such mandatory rate (9.6). A frame
    /// of 802.11b is answered in kind.
    pub(crate) fn response_vector(&self, vector: TxVector) -> TxVector {
        if let Mcs::Dsss(limit) = vector.mcs {
            let rate = self
                .basic_rates
                .dsss()
                .rfind(|basic| *basic <= limit)
                .unwrap_or(limit);
            let mut response = TxVector::new(rate, vector.bandwidth);
            response.preamble = if rate == DsssRate::Mbps1 {
                Preamble::Long
            } else {
                vector.preamble
            };
            return response;
        }
        let limit = vector.mcs.reference_rate();
        let fastest = |set: RateSet| set.iter().rfind(|basic| *basic <= limit);
        let found = fastest(self.basic_rates).or_else(|| fastest(RateSet::MANDATORY));
        self.ofdm(found.unwrap_or(Rate::Mbps6))
    }

    /// How to send a frame that every station of 802.11b must read.
    pub(crate) fn protection_vector(&self) -> TxVector {
        TxVector::new(
            self.basic_rates.dsss().last().unwrap_or(DsssRate::Mbps1),
            self.phy.bandwidth(),
        )
    }

    /// From the end of a frame sent with `vector` to the end of its response of `len` bytes.
    pub(crate) fn response_time(&self, vector: TxVector, len: usize) -> Duration {
        self.sifs + self.phy.airtime(self.response_vector(vector), len)
    }

    /// From the end of a frame sent with `vector` to the end of its ACK or CTS.
    pub(crate) fn ack_time(&self, vector: TxVector) -> Duration {
        self.response_time(vector, ControlFrame::ACK_LEN)
    }

    /// The shortest TXOP of a flow. A burst needs one even where its category has none, and a
    /// stretched one must be long beside the slots that were spent to win it.
    pub(crate) fn least_txop(&self, block_ack: bool) -> Duration {
        const BURST_TXOP: Duration = Duration::from_micros(1504);
        let for_burst = BURST_TXOP * u32::from(block_ack) * (20 / self.phy.bandwidth().mhz());
        if self.stretched {
            for_burst.max((self.slot * 40).min(MAX_BURST + self.slot * 10))
        } else {
            for_burst
        }
    }

    /// How long after its end `frame` reserves the medium.
    ///
    /// A stretched exchange can outlast what the Duration field can say. A full field then stands
    /// for the longest that can follow a frame of that kind.
    #[inline]
    pub(crate) fn reservation(&self, frame: &Frame) -> Duration {
        let stated = Duration::from_micros(frame.duration_us().into());
        match frame.duration_us() {
            MAX_DURATION_US if self.stretched => {
                let response = self.response_time(self.base_vector, ControlFrame::BLOCK_ACK_LEN);
                let longest = match frame {
                    Frame::Control(control) => match control.kind {
                        ControlKind::Rts { .. } => response * 3 + MAX_BURST,
                        ControlKind::Cts => response * 2 + MAX_BURST,
                        _ => response,
                    },
                    _ => response,
                };
                stated.max(longest)
            }
            ..=MAX_DURATION_US => stated,
            _ => Duration::ZERO,
        }
    }
}

/// The slots of a cycle, in which each station has a turn under scheduled timing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) slot: Duration,
    pub(crate) slots: u32,
    /// For how long a station sends in a long turn.
    pub(crate) long_burst: Option<Duration>,
}

impl Layout {
    pub(crate) fn short(bandwidth: Bandwidth) -> Self {
        Self {
            slot: Duration::from_micros(512) * (20 / bandwidth.mhz().min(20)),
            slots: 32,
            long_burst: None,
        }
    }

    /// For a radio that moves whole buffers, two of which make its `latency`. A burst fills most of
    /// one. It can start a buffer late, on a clock that is a buffer behind, and the radio must turn.
    pub(crate) fn long(latency: Duration) -> Self {
        Self {
            slot: latency * 7 / 4,
            slots: 5,
            long_burst: Some(latency * 3 / 8),
        }
    }

    pub(crate) fn cycle(self) -> Duration {
        self.slot * self.slots
    }
}

/// The slowest basic rate that the channel has. One of 802.11b counts as slower than any other.
pub(crate) fn base_vector(phy: PhyTiming, basic_rates: RateSet) -> TxVector {
    let mut rates = basic_rates
        .all()
        .filter(|it| phy.has_dsss() || matches!(it, Mcs::Ofdm(_)));
    TxVector::new(rates.next().unwrap_or(Rate::Mbps6.into()), phy.bandwidth())
}

/// The Duration field that reserves `span`, rounded up.
pub(crate) fn duration_field(span: Duration) -> u16 {
    span.as_nanos().div_ceil(1000).min(MAX_DURATION_US.into()) as u16
}
