//! The state of Block Ack agreements (9.10, 11.5), at their two ends.

mod originator;
mod recipient;

pub(crate) use originator::{Agreement, Originator};
pub(crate) use recipient::{Arrival, Recipient};

/// The frames that a compressed BlockAck can report on.
pub(crate) const WINDOW: u16 = 64;
