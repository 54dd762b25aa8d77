//! The `softmesh` command.

fn main() -> std::process::ExitCode {
    softmesh::main()
}
