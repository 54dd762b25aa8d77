//! The `softmesh` binary, as its users run it.

mod channels;
mod corpus;
mod desk;
mod formats;
mod messages;
mod outputs;
mod sim;
mod sim_capture;
