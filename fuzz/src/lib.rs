//! Fuzz targets. `docs/fuzzing.md` says what each checks, and how to run them.

mod air;
mod authentication;
mod captures;
mod formats;
mod frames;
mod insider;
mod keys;
mod recordings;
mod scenarios;
mod stations;
mod tampering;
mod toy_eap;

/// Something that takes any bytes, and panics if softmesh mishandles them.
pub struct Target {
    /// What `fuzz/run` calls it.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]),
    /// Well-formed inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// All of them.
pub const TARGETS: [Target; 14] = [
    frames::FRAME,
    frames::ELEMENT,
    keys::MSA,
    stations::STATION,
    stations::HANDSHAKE,
    authentication::EAP,
    authentication::RADIUS,
    scenarios::SCENARIO,
    captures::CAPTURE,
    recordings::RECORDING,
    recordings::SIGMF,
    recordings::RECEIVER,
    formats::AMPDU,
    formats::PPDU,
];

/// The files in one of the repository's folders whose names have this ending.
fn files(folder: &str, ending: &str) -> Vec<Vec<u8>> {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let entries = root.join(folder).read_dir().expect("the source tree");
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| path.to_string_lossy().ends_with(ending));
    paths.sort();
    paths.iter().flat_map(std::fs::read).collect()
}
