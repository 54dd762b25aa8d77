//! An IEEE 802.11 MAC that does no I/O.
//!
//! A [`Mac`] takes events with their time and hands back what to do. [`wire`] holds the frame
//! formats. Clause numbers are those of IEEE 802.11-2007.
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
//!     match mac.poll_output() {
//!         Some(MacOutput::Transmit(transmission)) => break transmission,
//!         Some(_) => {}
//!         None => mac.handle_timeout(mac.poll_timeout().expect("a frame is waiting")),
//!     }
//! };
//! let frame = Frame::parse(fcs::strip(&sent.psdu).expect("the FCS is right"))?;
//! assert_eq!((frame.receiver(), frame.duration_us()), (them, 60));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod address;
mod beacon;
mod block_ack;
mod config;
mod counters;
mod intervals;
mod mac;
mod neighbor;
mod phy;
mod priority;
mod profile;
mod protection;
mod queue;
mod rate;
mod reassembly;
mod schedule;
mod secret;
mod service;
mod time;
mod tsf;
pub mod wire;

pub use address::{MacAddress, ParseAddressError};
pub use config::{Access, ConfigError, MacConfig, RateSelection, RateSet, Timing};
pub use counters::MacCounters;
pub use mac::{Mac, Radio};
pub use phy::{PhyEvent, Reception, Transmission};
pub use priority::{AccessCategory, Priority};
pub use profile::{TimingMismatch, TimingProfile};
pub use protection::{Ccmp, CcmpHeader, GroupKey};
pub use schedule::{Periods, Usage};
pub use secret::{Key, Secret};
pub use service::{EnqueueError, LinkEstimate, MacOutput, TxOutcome, TxStatus};
pub use time::{Instant, Tu};
pub use tsf::Tsf;
pub use wire::PowerMode;

type Random = rand_xoshiro::Xoshiro256PlusPlus;
