//! The control socket: one JSON [`Request`] and one JSON reply a connection.
//!
//! ```no_run
//! use softmesh_node::control::{Client, Request};
//!
//! for peer in Client::find(Some("mesh0"))?.ask(&Request::Report)?.peers {
//!     println!("{} at metric {}", peer.address, peer.metric);
//! }
//! # Ok::<(), softmesh_node::control::ClientError>(())
//! ```

mod answer;
mod client;
mod protocol;
mod request;
mod security;
mod server;
mod time;

pub(crate) use self::answer::{obey, report};
pub use self::client::{Client, ClientError};
pub use self::protocol::{Delay, Gate, Path, Peer, Proxy, Radio, Report, Slack, Status};
pub use self::request::{Category, Change, Power, Request, Stream};
pub use self::security::{Distributor, Key, SecurityStatus};
pub(crate) use self::server::Server;
pub use self::server::bind;
pub use self::time::{Clock, Demand, Held, Reservations, Switch, Traffic};
