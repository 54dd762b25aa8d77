//! The mesh crate through its public interface.

mod air;
mod captures;
mod forger;
mod forwarding;
mod gates;
mod hierarchy;
mod hostile;
mod msa;
mod paths;
mod peering;
mod profiles;
mod roots;
mod sae;
mod time;
mod wire;
