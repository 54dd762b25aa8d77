//! The MAC through its public interface, on an idealised medium.

mod air;
mod block_ack;
mod ciphers;
mod corpus;
mod dcf;
mod edca;
mod erp;
mod keys;
mod latency;
mod logs;
mod properties;
mod protection;
mod queues;
mod rate;
mod wire;

#[test]
fn no_modules_import_each_other() {
    softmesh_testkit::assert_no_import_circles(concat!(env!("CARGO_MANIFEST_DIR"), "/src"));
}
