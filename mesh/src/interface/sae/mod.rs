//! Simultaneous authentication of equals, and the authenticated mesh peering exchange.
//!
//! The drafts have neither. Clause numbers in this module are those of IEEE 802.11-2020.
//!
//! A station answers a beacon with a Commit, and repeats its last message five times. A new Commit
//! in mid-exchange gets only a Confirm, so that a reboot costs no timeout. One failed Open drops a
//! cached PMK. A link that lasts runs SAE and AMPE again after 10.5 hours. Peers without an IGTK
//! are taken, since Linux encrypts the mesh's action frames regardless.
//!
//! The frames of the group key handshake carry no key ID, so every MGTK has ID 1 and a receiver
//! tries both during a renewal. A peer's expiry time is not enforced. A station that peers during a
//! renewal gets only the new key, and misses our broadcasts until all others have it too. A peer
//! that ignores 8 Informs loses its link.
//!
//! # Bounds
//!
//! Exchanges are counted apart by who began them: this station, a neighbour whose beacon was heard,
//! or a stranger. A flood of one kind leaves the other two alone. Times are those of standard
//! timing.
//!
//! - Exchanges that others began, before anti-clogging tokens are demanded: 5.
//! - Exchanges in progress, of each kind: 32; the oldest makes room.
//! - Exchanges that fail, of each kind: 16 at once, then 10 a second.
//! - Commits taken in one exchange, each of which is one guess at the password: 5.
//! - Demands for a token and other refusals, of each kind: 16 at once, then 30 a second.
//! - The pause before it starts again after a wrong password: doubles to 13 s.
//! - Its own starts: paced like all handshakes.
//! - Neighbours remembered; PMKs: 510 each.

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
