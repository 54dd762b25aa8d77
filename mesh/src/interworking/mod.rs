//! The mesh as a LAN segment: gates, and the hosts behind stations (11A.6, D7.03 11C.10).

mod gates;
pub(crate) mod proxies;
mod updates;

pub use gates::GateInfo;
pub(crate) use gates::{Announcer, Gates};
pub(crate) use proxies::Proxies;
pub use proxies::ProxyInfo;
pub(crate) use updates::Updates;
