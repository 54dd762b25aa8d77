//! What the tests of all softmesh crates share: outside data, outside tools, seeded properties and
//! a check of imports.

mod imports;
mod radius;

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use proptest::test_runner::{Config, RngSeed};

pub use imports::assert_no_import_circles;
pub use radius::FreeRadius;

/// The folder of outside recordings and captures, or `None` after saying that the test is skipped.
pub fn corpus() -> Option<PathBuf> {
    let Some(folder) = std::env::var_os("SOFTMESH_CORPUS").map(PathBuf::from) else {
        // CI can install every tool, but cannot assemble the corpus.
        return say_skipped("SOFTMESH_CORPUS is unset (see docs/test-data.md)");
    };
    assert!(
        folder.is_dir(),
        "SOFTMESH_CORPUS names no folder: {}",
        folder.display()
    );
    Some(folder)
}

/// A `tshark` command that resolves no names, or `None` after saying that the test is skipped.
pub fn tshark() -> Option<Command> {
    if Command::new("tshark").arg("--version").output().is_err() {
        return skip("tshark is not installed");
    }
    let mut command = Command::new("tshark");
    command.arg("-n");
    Some(command)
}

/// A `python3` command, or `None` after saying that the test is skipped.
pub fn python() -> Option<Command> {
    match Command::new("python3").arg("--version").output() {
        Ok(_) => Some(Command::new("python3")),
        Err(_) => skip("Python is not installed"),
    }
}

/// `Some` if `unshare --net` gives a program a network of its own in which it can make a TAP
/// interface, or `None` after saying that the test is skipped.
pub fn network_namespaces() -> Option<()> {
    let probe = ["--net", "test", "-w", "/dev/net/tun"];
    match Command::new("unshare").args(probe).output() {
        Ok(output) if output.status.success() => Some(()),
        _ => skip("network namespaces and TAP interfaces take root"),
    }
}

/// Runs a property on the same `count` cases every time.
pub fn cases(count: u32) -> Config {
    Config {
        cases: count,
        rng_seed: RngSeed::Fixed(0x0802_0115),
        failure_persistence: None,
        ..Config::default()
    }
}

fn skip<T>(reason: &str) -> Option<T> {
    let in_ci = std::env::var("CI").is_ok_and(|value| value == "true");
    assert!(!in_ci, "CI skips nothing, but {reason}");
    say_skipped(reason)
}

fn say_skipped<T>(reason: &str) -> Option<T> {
    let thread = std::thread::current();
    // The test harness hides what `eprintln!` prints in a test that passes.
    // It is one write, so that the lines of two threads do not mix.
    let line = format!("skipped {}: {reason}\n", thread.name().unwrap_or("a test"));
    let _ = std::io::stderr().write_all(line.as_bytes());
    None
}
