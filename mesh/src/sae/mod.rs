//! Simultaneous authentication of equals, and the authenticated mesh peering exchange.
//!
//! The drafts have neither. Clause numbers in this module are those of IEEE 802.11-2020.

mod ampe;
mod authenticator;
mod clogging;
mod config;
mod derive;
mod dragonfly;
mod element;
mod exchange;
mod group;
mod message;
mod neighbours;
mod pace;
mod protocol;
mod rsn;
mod sealed;
#[cfg(test)]
mod tests;

pub use config::{Method, SaeConfig};
pub(crate) use protocol::Sae;
