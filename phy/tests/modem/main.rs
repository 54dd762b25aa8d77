//! The transmitter and the receiver, through their public interface.

mod carrier_sense;
mod corpus;
mod crowding;
mod front_ends;
mod measurements;
mod rig;
mod sensitivity;
mod streaming;
mod transmitter;
