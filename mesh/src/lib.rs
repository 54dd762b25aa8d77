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
//!     match station.poll() {
//!         Some(Output::TxRequest(request)) => break request,
//!         Some(_) => {}
//!         None => station.handle_timeout(station.poll_timeout().expect("beacons recur")),
//!     }
//! };
//! assert!(beacon.psdu.windows(3).any(|bytes| bytes == b"lab"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each floor uses only those below it (docs/architecture.md).
mod deprecated;
mod station;

mod routing;

mod interface;

mod config;
mod counters;
mod crowd;
mod env;
mod event;
mod metric;
mod msdu;
mod next_hop;
mod random;
mod rate_limit;
mod timeouts;
pub mod wire;

pub mod msa {
    //! Mesh security association (8.8, 11A.4): its settings, and what it reports.
    //!
    //! A station proves itself once to a key distributor (MKD), through a neighbour. Both then hold
    //! a hierarchy of keys, from which each of the station's links gets its own.

    pub use crate::config::msa::{
        Credential, Distributor, EapAnswer, EapMethod, EapRequest, EapSession, MsaConfig, Psk,
    };
    pub use crate::event::msa::{DistributorInfo, KeyInfo, KeyKind, MsaEvent};
    #[doc(hidden)]
    pub use crate::interface::msa::derive;
}

pub mod sae {
    //! The settings of SAE, with which the published standard and Linux secure a mesh.

    pub use crate::config::sae::{Method, SaeConfig};
}

pub use config::{
    ConfigError, Extension, Extensions, PathConfig, PathProfile, RootMode, Scanning, Security,
    StationConfig,
};
pub use counters::Counters;
#[allow(deprecated)]
pub use deprecated::{PathProtocol, Sender, Surroundings};
pub use event::{
    CommandError, Demand, DemandInfo, Output, PeerLoss, Refusal, ReservationInfo, ReservationLoss,
    StationEvent,
};
pub use interface::{ClockInfo, PeerInfo};
pub use metric::{Dialect, LinkState, Metric};
pub use msdu::{Msdu, SendError};
pub use next_hop::{InterfaceId, NextHop, PathInfo};
pub use random::Seed;
pub use rate_limit::RateLimit;
pub use routing::{
    AnnouncementTimer, GateInfo, Obstacle, PathContext, PathSelection, ProxyInfo, Traffic,
};
pub use softmesh_mac::PowerMode;
pub use station::Station;
pub use timeouts::Timeouts;
