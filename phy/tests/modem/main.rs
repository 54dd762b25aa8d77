//! The transmitter and the receiver, through their public interface.

mod carrier_sense;
mod corpus;
mod crowding;
mod formats;
mod front_ends;
mod measurements;
mod real_air;
mod rig;
mod sensitivity;
mod streaming;
mod transmitter;
