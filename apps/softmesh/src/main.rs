//! The `softmesh` command.

/// It asks for huge pages, which spares a large simulation most misses of the TLB.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    softmesh::main()
}
