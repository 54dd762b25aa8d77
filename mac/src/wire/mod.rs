//! Frame formats (clause 7), apart from all behaviour.
//!
//! Parsers take a frame without its FCS ([`fcs::strip`] checks and removes that) and never panic.

pub(crate) mod a_msdu;
mod beacon;
mod block_ack;
mod control;
mod element;
pub mod fcs;
mod frame;
mod frame_control;
mod header;
mod power;
mod reader;
pub(crate) mod schedule;
mod sequence;
mod summary;

pub use a_msdu::Subframe;
pub use beacon::{BeaconFields, basic_rates, basic_rates_in, write_supported_rates};
pub use block_ack::{BlockAckAction, BlockAckParameters};
pub use control::{ControlFrame, ControlKind};
pub use element::{Element, Elements, write_element};
pub use frame::{Frame, Mpdu};
pub use frame_control::{FrameControl, FrameKind, ManagementSubtype};
pub use header::{AckPolicy, Header, QosControl};
pub use power::{PowerMode, ServiceBits};
pub use reader::{ParseError, Reader};
pub use schedule::ScheduleReport;
pub use sequence::SequenceNumber;
pub(crate) use summary::Summary;
