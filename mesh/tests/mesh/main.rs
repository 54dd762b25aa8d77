//! The mesh crate through its public interface.

mod air;
mod captures;
mod forwarding;
mod hierarchy;
mod hostile;
mod msa;
mod paths;
mod peering;
mod sae;
mod time;
mod wire;
