//! Compiles the shared libraries in `drivers/`.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const ADVICE: &str = "on Debian: apt-get install --no-install-recommends \
    g++ pkg-config libsoapysdr-dev libuhd-dev libboost-dev";

fn main() {
    println!("cargo::rerun-if-changed=drivers");
    if env::var_os("CARGO_FEATURE_DRIVERS").is_none() {
        return;
    }
    let soapy = run(Command::new("pkg-config").args(["--cflags", "--libs", "SoapySDR"]));
    // Its libraries would name Boost.System, which has long been nothing but headers.
    let uhd = run(Command::new("pkg-config").args(["--cflags", "--libs-only-L", "uhd"]));
    std::thread::scope(|scope| {
        // UHD's templates take long to optimise, and it keeps pointers into the module.
        scope.spawn(|| compile("usrp", &format!("{uhd} -luhd -ldl -O1 -Wl,-z,nodelete")));
        compile("module", &soapy);
        compile("hackrf", "-Wl,-soname,libhackrf.so.0");
    });
    let libraries = run(Command::new("pkg-config").args(["--variable=libdir", "SoapySDR"]));
    println!("cargo::rustc-env=SOAPY_LIBRARY_DIR={}", libraries.trim());
}

fn compile(name: &str, flags: &str) {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    run(Command::new(env::var_os("CXX").unwrap_or("c++".into()))
        .args("-std=c++17 -O2 -ftree-vectorize -Wall -shared -fPIC -pthread -s -o".split(' '))
        .arg(out.join(format!("{name}.so")))
        .arg(format!("drivers/{name}.cpp"))
        .args(flags.split_whitespace()));
}

fn run(command: &mut Command) -> String {
    let output =
        (command.output()).unwrap_or_else(|error| panic!("{command:?}: {error}; {ADVICE}"));
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaints}{ADVICE}");
    for line in complaints.lines() {
        println!("cargo::warning={line}");
    }
    String::from_utf8_lossy(&output.stdout).into_owned()
}
