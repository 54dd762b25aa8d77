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
//!
//! # Bounds
//!
//! - Neighbours: 510. Beyond that: the stalest non-peer is forgotten (`dropped_table_full`).
//! - Hosts behind stations: 4,096. Beyond that: an eighth is forgotten, those configured or in use
//!   last (`dropped_table_full`).
//! - Gates; roots: 64; 32. Beyond that: one that was heard just once makes room
//!   (`dropped_table_full`).
//! - Addresses left to the gates: 1,024. Beyond that: the oldest is sought anew.
//! - PXUs to send: for 128 stations, 16,384 hosts in all. Beyond that: not sent
//!   (`dropped_table_full`).
//! - Floods that one peer brings in: 100 a second. Beyond that: ignored (`dropped_flood`).
//! - Paths: 4,096. Beyond that: an eighth is forgotten, those in use last (`dropped_table_full`).
//! - Destinations sought at once: 512, or 256 if never seen. Beyond that: the frame is refused
//!   (`dropped_table_full`).
//! - Frames waiting for a path: 1,024 for a destination and category, 4,096 in all. Beyond that:
//!   the longest queue loses a frame (`dropped_queue_full`).
//! - Messages of key holders waiting for a path: 4 for a destination. Beyond that: the oldest is
//!   dropped (`dropped_management`).
//! - Group frames waiting out their jitter: 256. Beyond that: delivered but not passed on
//!   (`dropped_queue_full`).
//! - PREQs, PERRs waiting: 128 each; 8 PERRs that answer frames. Beyond that: dropped
//!   (`dropped_management`).
//! - MSDUs remembered: 4,096 individual, 4,096 group. Beyond that: the oldest is forgotten.
//! - Outputs not collected: 4,096. Beyond that: deliveries and events are dropped
//!   (`dropped_output`).
//! - Payload: 2,296 bytes. Beyond that: refused.
//!
//! - Frames held for sleepers: 512 for each, 128 group frames, and 256 of a sleeper's own
//!   (`dropped_queue_full`).
//! - Neighbours' clocks: 512. The one heard longest ago makes room (`dropped_table_full`).
//! - Reservations: 32 demands, 32 that the station is party to, and 200 that it tracks, from 256
//!   neighbours. Further requests are refused.
//! - Congestion: 1,024 pauses asked for, and as many kept.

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
    ConfigError, Extension, Extensions, HandshakeConfig, PathConfig, PathProfile, RootMode,
    Scanning, Security, StationConfig,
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
pub use next_hop::{InterfaceId, InterfaceInfo, NextHop, PathInfo};
pub use random::Seed;
pub use rate_limit::RateLimit;
pub use routing::{
    AnnouncementTimer, GateInfo, Obstacle, PathContext, PathSelection, ProxyInfo, Traffic,
};
pub use softmesh_mac::PowerMode;
pub use station::Station;
pub use timeouts::Timeouts;
