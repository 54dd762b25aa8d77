//! The `softmesh` command.

fn main() {}
