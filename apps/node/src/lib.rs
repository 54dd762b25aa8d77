//! One live mesh station on radios or frame links, as a network interface.
//!
//! A [`Node`] runs on the thread that started it, and tells an [`Observer`] what happens. Other
//! programs reach it through [`control::Client`]. It needs Linux, for its TAP device.
//!
//! ```no_run
//! use softmesh_node::{Node, NodeConfig};
//!
//! let mut node = Node::start(NodeConfig::load("usrp.toml".as_ref())?, ())?;
//! while node.station().peers().count() == 0 && !node.has_failed() {
//!     node.step()?;
//! }
//! println!("{:?}", node.report().peers);
//! node.stop()?;
//! # Ok::<(), softmesh_node::Error>(())
//! ```

#[cfg(target_os = "linux")]
mod backlog;
pub mod calibrate;
mod config;
#[cfg(target_os = "linux")]
pub mod control;
#[cfg(target_os = "linux")]
mod driver;
mod error;
#[cfg(target_os = "linux")]
mod frame_link;
#[cfg(target_os = "linux")]
mod medium;
#[cfg(target_os = "linux")]
mod node;
mod observer;
#[cfg(target_os = "linux")]
mod port;
pub mod radio;
mod radio_timing;
#[cfg(target_os = "linux")]
mod radius;
pub mod selftest;
#[cfg(target_os = "linux")]
mod state;
mod tap;

pub use self::error::Error;
pub use self::observer::{Notice, Observer, Sighting};
pub use self::radio_timing::RadioTiming;
#[cfg(target_os = "linux")]
pub use self::{
    config::{InterfaceConfig, MediumConfig, NodeConfig},
    frame_link::config::FrameLinkConfig,
    node::Node,
};

type Result<T, E = Error> = std::result::Result<T, E>;
