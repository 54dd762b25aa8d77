//! The two ends of IEEE 802.1X that lie in a mesh: an EAP-TLS supplicant for each station, and a
//! RADIUS client for the key distributor. Both take and give bytes, and own no socket.
//!
//! TLS draws its random numbers, and the date for judging certificates, from the operating system.
//!
//! ```
//! use softmesh_eap::{RadiusClient, RadiusError, Request};
//! use softmesh_mac::{Instant, MacAddress, Secret};
//!
//! // A real client takes its seed from the operating system.
//! let mut client = RadiusClient::new(b"shared secret", &Secret::new([7; 32]));
//! let request = Request {
//!     supplicant: MacAddress::local(2),
//!     authenticator: MacAddress::local(1),
//!     nas_id: b"lab",
//!     message: b"\x02\x00\x00\x0a\x01alice",
//! };
//! assert!(client.send(Instant::ZERO, request, "alice"));
//! let datagram = client.poll_transmit().expect("an Access-Request for the server");
//! assert_eq!(datagram[0], 1);
//!
//! // Nobody answers.
//! while let Some(due) = client.poll_timeout() {
//!     client.handle_timeout(due);
//! }
//! assert_eq!(client.poll_answer(), Some(("alice", Err(RadiusError::Silent))));
//! ```

mod packet;
mod radius;
#[cfg(test)]
mod tests;
mod tls;

pub use radius::{Answer, RadiusClient, RadiusError, Request};
pub use tls::{CredentialError, EapTls, Session, SessionError, TlsCredentials};

/// The master session key that EAP leaves the supplicant and the server with.
pub type Msk = softmesh_mac::Secret<64>;
