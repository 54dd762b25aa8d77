//! The state of Block Ack agreements (9.10, 11.5), at their two ends.
//!
//! The first frame for a peer and priority waits for an ADDBA exchange. A lone frame takes a plain
//! ACK.
//!
//! - If the BlockAck is lost, the request is repeated alone. After 7 the burst is given up.
//! - If a frame is given up, the next BlockAckReq moves the window past it.
//! - If the sender falls silent, held frames are released after one lifetime.
//! - A recipient that has restarted answers with DELBA, and the frames go again under a new
//!   agreement.
//! - If the request is declined, plain ACKs are used, and the wait before the next request doubles.
//! - An agreement that is unused for 10 s and 1,000 slots ends with DELBA.

mod originator;
mod recipient;

pub(crate) use originator::{Agreement, Originator};
pub(crate) use recipient::{Arrival, Recipient};

/// The frames that a compressed BlockAck can report on.
pub(crate) const WINDOW: u16 = 64;
