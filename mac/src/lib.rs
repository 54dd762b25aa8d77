//! An IEEE 802.11 MAC that does no I/O.
//!
//! A [`Mac`] takes events with their time and hands back what to do. [`wire`] holds the frame
//! formats. [`rate`] control and the [`queue`] discipline can be replaced. Clause numbers
//! are those of IEEE 802.11-2007.
//!
//! ```
//! use softmesh_mac::wire::{Frame, Header, ManagementSubtype, Mpdu, fcs};
//! use softmesh_mac::{Instant, Mac, MacAddress, MacConfig, MacOutput};
//!
//! let (us, them) = (MacAddress::local(1), MacAddress::local(2));
//! let mut mac = Mac::new(us, MacConfig::default(), 1, Instant::ZERO)?;
//! let header = Header::management(ManagementSubtype::ProbeRequest, them, us);
//! mac.enqueue(Instant::ZERO, Mpdu { header, body: Vec::new() })?;
//!
//! // The frame goes out once its backoff is over, and reserves the medium for the ACK.
//! let sent = loop {
//!     match mac.poll() {
//!         Some(MacOutput::TxRequest(request)) => break request,
//!         Some(_) => {}
//!         None => mac.handle_timeout(mac.poll_timeout().expect("a frame is waiting")),
//!     }
//! };
//! let frame = Frame::parse(fcs::strip(&sent.psdu).expect("the FCS is right"))?;
//! assert_eq!((frame.receiver(), frame.duration_us()), (them, 60));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Bounds
//!
//! - A receiver and priority queues `queue_limit` frames, a category four times that, and
//!   management 128. Further ones are refused, and count as `queue_drops`.
//! - `has_room` turns false at 16 frames, 128 with Block Ack, or sooner with fair queueing. The
//!   rest of the queue is left to relayed frames.
//! - A frame is given up after its lifetime (`lifetime_drops`) or its last round of attempts
//!   (`retry_limit_drops`).
//! - Of 256 neighbours that are not peers, the stalest makes room (`neighbor_evictions`).
//! - 64 frames are reassembled at a time, each for two lifetimes at most (`fragment_drops`).
//! - Beyond 256 Block Ack agreements as recipient, requests are declined.

mod access;
mod address;
mod address_map;
mod backoff;
mod beacon;
mod block_ack;
mod config;
mod counters;
mod deprecated;
mod driver;
mod extensions;
mod factory;
mod flow;
mod hidden;
mod intervals;
mod mac;
mod neighbour;
mod prefetch;
mod priority;
mod protection;
pub mod queue;
mod queues;
pub mod rate;
mod rate_set;
mod reassembly;
mod schedule;
mod secret;
mod service;
mod tdma;
mod time;
mod timing;
mod tsf;
pub mod wire;

pub use address::{MacAddress, ParseAddressError};
#[doc(hidden)]
pub use address_map::AddressMap;
pub use backoff::Backoff;
pub use config::{Access, ConfigError, MacConfig, RateSelection};
pub use counters::MacCounters;
#[allow(deprecated)]
pub use deprecated::{PhyEvent, Reception};
pub use driver::DriverTiming;
pub use extensions::MacExtensions;
pub use mac::{Mac, Radio};
#[doc(hidden)]
pub use prefetch::{Foresight, prefetch};
pub use priority::{AccessCategory, Priority};
pub use protection::{Ccmp, CcmpHeader, GroupKey};
pub use rate_set::RateSet;
pub use schedule::{Periods, Usage};
pub use secret::{Key, Secret};
#[allow(deprecated)]
pub use service::Transmission;
pub use service::{EnqueueError, LinkEstimate, MacOutput, ReceivedFrame, TxOutcome, TxStatus};
pub use tdma::ScheduleInfo;
pub use time::{Instant, Tu};
pub use timing::{Timing, TimingMismatch, TimingProfile};
pub use tsf::Tsf;
pub use wire::PowerMode;

type Random = rand_xoshiro::Xoshiro256PlusPlus;
