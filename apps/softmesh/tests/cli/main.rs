//! The `softmesh` binary, as its users run it.

mod bench;
mod cases;
mod channels;
mod containers;
mod corpus;
mod desk;
mod examples;
mod formats;
mod gates;
#[cfg(target_os = "linux")]
mod link;
mod logs;
mod messages;
#[cfg(target_os = "linux")]
mod node;
mod outputs;
mod phys;
mod reports;
mod sae;
mod security;
mod settings;
mod sim;
mod sim_capture;
mod sweep;
mod time;
mod wide;
#[cfg(target_os = "linux")]
mod wireshark;
