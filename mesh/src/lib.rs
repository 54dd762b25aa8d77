//! An IEEE 802.11s mesh station that does no I/O.
//!
//! A [`Station`] takes events with their time and hands back what to do. Clause numbers that start
//! with 11A are those of draft D1.07; frames are in the published format.
//!
//! ```
//! use softmesh_mac::{Instant, MacAddress};
//! use softmesh_mesh::{Output, Station, StationConfig};
//!
//! let config = StationConfig::new(MacAddress::local(1), "lab".parse()?);
//! let mut station = Station::new(config, 1, Instant::ZERO)?;
//!
//! // With nothing to hear, the station only beacons.
//! let beacon = loop {
//!     match station.poll_output() {
//!         Some(Output::Transmit(transmission)) => break transmission,
//!         Some(_) => {}
//!         None => station.handle_timeout(station.poll_timeout().expect("beacons recur")),
//!     }
//! };
//! assert!(beacon.psdu.windows(3).any(|bytes| bytes == b"lab"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod channel;
mod command;
mod config;
mod congestion;
mod context;
mod counters;
mod event;
mod forwarding;
mod hwmp;
mod interworking;
mod link_reports;
mod mda;
mod metric;
pub mod msa;
mod msdu;
mod pacing;
mod peering;
mod power;
mod random;
pub mod sae;
mod security;
mod selection;
mod station;
mod sync;
mod timeouts;
pub mod wire;

pub use command::CommandError;
pub use config::{ConfigError, Scanning, StationConfig};
pub use counters::Counters;
pub use event::{Output, PeerLoss, StationEvent};
pub use interworking::{GateInfo, ProxyInfo};
pub use mda::{Demand, DemandInfo, ReservationInfo, ReservationLoss};
pub use metric::{LinkState, Metric};
pub use msdu::{Msdu, SendError};
pub use peering::{PeerInfo, Refusal};
pub use random::Seed;
pub use security::Security;
pub use selection::{
    Dialect, Obstacle, PathConfig, PathInfo, PathProfile, PathProtocol, RootMode, Sender,
    Surroundings,
};
pub use softmesh_mac::PowerMode;
pub use station::Station;
pub use sync::ClockInfo;
