//! The table `[link]`.

use std::os::unix::net::SocketAddr;
use std::path::PathBuf;

use softmesh_mac::{MacConfig, Timing};
use softmesh_settings::{Fault, Section, Value, keys};

keys! {
    pub(crate) mod key;
    /// a socket to make, with mode 0600, at which others connect
    listen: Custom<PathBuf>("a path", socket);
    /// the node waits for each of these sockets, and connects again when it is lost
    connect: Custom<Vec<PathBuf>>("a path, a list of up to 32", sockets);
}

/// The sockets of a frame link.
#[non_exhaustive]
pub struct FrameLinkConfig {
    /// Where others connect to this node.
    pub listen: Option<PathBuf>,
    /// Where this node connects to others, whenever they listen.
    pub connect: Vec<PathBuf>,
}

impl FrameLinkConfig {
    pub(crate) fn read(table: &Section<'_>, mac: &MacConfig) -> Result<Self, Fault> {
        let listen = table.given(&key::listen)?;
        let connect = table.given(&key::connect)?.unwrap_or_default();
        let is_plain = mac.timing == Timing::Standard
            && mac.host_latency.is_zero()
            && mac.block_ack != Some(true);
        if listen.is_none() && connect.is_empty() {
            Err(table.fault("needs \"listen\" or \"connect\""))
        } else if !is_plain {
            Err(table.fault(
                "acknowledges frames itself: take timing, host_latency_us and block_ack out of [mesh]",
            ))
        } else {
            Ok(Self { listen, connect })
        }
    }
}

fn sockets(value: Value<'_>) -> Result<Vec<PathBuf>, Fault> {
    let items = match value.as_str() {
        Some(_) => vec![value],
        None => value.list(0..=32, "a socket's path, or a list of up to 32")?,
    };
    items.into_iter().map(socket).collect()
}

fn socket(value: Value<'_>) -> Result<PathBuf, Fault> {
    let path = value.text()?;
    match SocketAddr::from_pathname(path) {
        Ok(_) if !path.is_empty() => Ok(path.into()),
        _ => Err(value.expected("a socket's path of 1 to 107 bytes")),
    }
}
