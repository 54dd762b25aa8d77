//! The `softmesh` binary, as its users run it.

mod channels;
mod corpus;
mod desk;
mod formats;
mod messages;
#[cfg(target_os = "linux")]
mod node;
mod outputs;
mod sim;
mod sim_capture;
