//! The MAC through its public interface, on an idealised medium.

mod air;
mod block_ack;
mod ciphers;
mod corpus;
mod dcf;
mod edca;
mod keys;
mod latency;
mod properties;
mod protection;
mod rate;
mod wire;
