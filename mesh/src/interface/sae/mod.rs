//! Simultaneous authentication of equals, and the authenticated mesh peering exchange.
//!
//! The drafts have neither. Clause numbers in this module are those of IEEE 802.11-2020.

mod ampe;
mod authenticator;
mod clogging;
mod derive;
mod dragonfly;
mod element;
mod exchange;
mod group;
mod message;
mod neighbours;
mod protocol;
mod rsn;
mod sealed;
#[cfg(test)]
mod tests;

pub(crate) use protocol::Sae;
