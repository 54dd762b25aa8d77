//! Tells the OFDM formats apart by the two symbols after the long training field or after SIGNAL.
//!
//! | Format | First | Second | Third |
//! |---|---|---|---|
//! | 802.11a | SIGNAL | data | data |
//! | 802.11n, mixed | SIGNAL | HT-SIG, turned by 90 degrees | HT-SIG, turned |
//! | 802.11n, greenfield | HT-SIG, turned | HT-SIG, turned | |
//! | 802.11ac | SIGNAL | VHT-SIG-A | VHT-SIG-A, turned |
//! | 802.11ax and be | SIGNAL | SIGNAL again | |

use super::demodulator::Demodulator;
use super::payload::Payload;
use crate::service::{LossCause, Preamble};
use crate::signal::ht::Announcement;
use crate::signal::{self, Signal};
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::SOFT_BIT_PADDING;

/// The symbols of HT-SIG or VHT-SIG-A. The pilots change after them, so they are a batch of their own.
pub(super) const FORMAT_SYMBOLS: usize = 2;

/// A symbol with this many times as much power on the imaginary axis is turned beyond doubt.
const CLEARLY: f32 = 2.0;

/// What follows a SIGNAL field of 6 Mb/s.
pub(super) enum Sequel {
    Data,
    Announcement(Announcement),
    Unreadable(LossCause),
}

/// `demodulator` has just read the two symbols after `signal`.
#[inline(always)]
pub(super) fn classify<I: Isa>(
    isa: I,
    demodulator: &Demodulator,
    payload: &mut Payload,
    signal: Signal,
) -> Sequel {
    let ([i1, q1], [i2, q2]) = (demodulator.axes(isa, 0), demodulator.axes(isa, 1));
    if q1 + q2 > i1 + i2
        && q1 > i1 / CLEARLY
        && let Some(found) = signal::ht::parse(
            read(isa, demodulator, payload, [true, true]),
            Preamble::Long,
        )
    {
        return Sequel::Announcement(found);
    }
    if q2 > i2
        && let Some(found) = signal::vht::parse_a(
            read(isa, demodulator, payload, [false, true]),
            signal.length,
        )
    {
        return found.map_or_else(Sequel::Unreadable, Sequel::Announcement);
    }
    if q2 > CLEARLY * i2 {
        return Sequel::Unreadable(LossCause::HighThroughput);
    }
    let mut soft = [0; DATA_SUBCARRIERS + SOFT_BIT_PADDING];
    soft[..DATA_SUBCARRIERS].copy_from_slice(&payload.soft[..DATA_SUBCARRIERS]);
    match payload.signal(isa, &soft) == Some(signal) {
        false => Sequel::Data,
        true if signal.length.is_multiple_of(3) => {
            Sequel::Unreadable(LossCause::ExtremelyHighThroughput)
        }
        true => Sequel::Unreadable(LossCause::HighEfficiency),
    }
}

/// `demodulator` has just read the two symbols after the long training field.
#[inline(always)]
pub(super) fn greenfield<I: Isa>(
    isa: I,
    demodulator: &Demodulator,
    payload: &mut Payload,
) -> Option<Announcement> {
    signal::ht::parse(
        read(isa, demodulator, payload, [true, true]),
        Preamble::Greenfield,
    )
}

#[inline(always)]
fn read<I: Isa>(
    isa: I,
    demodulator: &Demodulator,
    payload: &mut Payload,
    turned: [bool; 2],
) -> [u8; 6] {
    let mut soft = [0; FORMAT_SYMBOLS * DATA_SUBCARRIERS + SOFT_BIT_PADDING];
    outlined!(isa, demodulator.soft_bits(isa, turned, &mut soft));
    payload.header(isa, &soft, signal::HT_BITS)
}
