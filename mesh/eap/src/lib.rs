//! The two ends of IEEE 802.1X that lie in a mesh: an EAP-TLS supplicant for each station, and a
//! RADIUS client for the key distributor. Both take and give bytes, and own no socket.
//!
//! TLS draws its random numbers, and the date for judging certificates, from the operating system.

mod packet;
mod radius;
#[cfg(test)]
mod tests;
mod tls;

pub use radius::{Answer, RadiusClient, RadiusError, Request};
pub use tls::{CredentialError, EapTls, Session, SessionError, TlsCredentials};

/// The master session key that EAP leaves the supplicant and the server with.
pub type Msk = softmesh_mac::Secret<64>;
