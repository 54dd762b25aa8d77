//! A folder of a test's own, in which `softmesh` is run.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use softmesh_mac::wire::fcs;
use tempfile::TempDir;

pub(crate) struct Desk(TempDir);

/// A run that has ended.
pub(crate) struct Run {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl Desk {
    /// A folder with [`psdus`] in `frames.hex`.
    pub(crate) fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        desk.write("frames.hex", psdus().join("\n"));
        desk
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// The centre frequency in a file of SigMF metadata.
    pub(crate) fn center_hz(&self, name: &str) -> Option<f64> {
        self.json(name)["captures"][0]["core:frequency"].as_f64()
    }

    /// The names in the folder, in order.
    pub(crate) fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries
            .map(|e| e.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// `softmesh` with the words of `line` as its arguments.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_softmesh"));
        command
            .current_dir(self.0.path())
            .env_remove("RUST_LOG")
            .args(line.split_whitespace());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Run {
        self.pipe(Vec::new(), line)
    }

    /// What a run that has to succeed prints.
    #[track_caller]
    pub(crate) fn printed(&self, line: &str) -> String {
        String::from_utf8(self.run(line).ok().stdout).unwrap()
    }

    pub(crate) fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Runs with `input` coming through a pipe.
    pub(crate) fn pipe(&self, input: Vec<u8>, line: &str) -> Run {
        let mut command = assert_cmd::Command::from_std(self.command(line));
        let output = command.write_stdin(input).output().unwrap();
        Run {
            status: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// The I and Q values of `frames.hex`, encoded with these flags.
    pub(crate) fn values(&self, flags: &str) -> Vec<f32> {
        floats(
            &self
                .run(&format!("encode frames.hex -o - {flags}"))
                .ok()
                .stdout,
        )
    }

    /// Decodes with `--json`, and checks that exactly the frames of `frames.hex` come out.
    #[track_caller]
    pub(crate) fn decodes(&self, arguments: &str) -> Run {
        self.run(&format!("decode --json {arguments}"))
            .has_all_frames()
    }
}

impl Run {
    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub(crate) fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in {}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn warns_of_nothing(self) -> Self {
        assert!(!self.stderr.contains("warning"), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn has_all_frames(self) -> Self {
        assert!(self.psdus() == psdus(), "other frames: {}", self.stderr);
        self.ok()
    }

    /// The objects that `--json` printed.
    pub(crate) fn frames(&self) -> Vec<Value> {
        let lines = str::from_utf8(&self.stdout).unwrap().lines();
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    pub(crate) fn psdus(&self) -> Vec<String> {
        (self.frames().iter())
            .map(|frame| frame["psdu"].as_str().unwrap().to_owned())
            .collect()
    }

    /// A field of every frame.
    pub(crate) fn numbers(&self, key: &str) -> Vec<f64> {
        self.frames()
            .iter()
            .map(|frame| frame[key].as_f64().unwrap())
            .collect()
    }
}

/// A data frame of `len` bytes with its FCS, in hex.
pub(crate) fn data_frame(len: usize) -> String {
    let mut frame =
        hex::decode("08000000020000000002020000000001020000000001a000aaaa0300000088b5").unwrap();
    frame.extend((frame.len()..len - fcs::LEN).map(|at| (at * at + len) as u8));
    fcs::append(&mut frame);
    hex::encode(frame)
}

pub(crate) fn psdus() -> Vec<String> {
    [40, 300, 101].map(data_frame).into()
}

pub(crate) fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f32::from_le_bytes(bytes))
        .collect()
}

/// Every value in a binary type.
pub(crate) fn pack<const N: usize>(values: &[f32], convert: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    values.iter().flat_map(|&value| convert(value)).collect()
}

pub(crate) fn ci16(values: &[f32]) -> Vec<u8> {
    pack(values, |x| ((x * 32768.0) as i16).to_le_bytes())
}

pub(crate) fn cu8(values: &[f32]) -> Vec<u8> {
    pack(values, |x| [(x * 127.5 + 128.0) as u8])
}

#[track_caller]
pub(crate) fn assert_near(values: &[f64], expected: f64, tolerance: f64) {
    let is_near = |value: &f64| (value - expected).abs() <= tolerance;
    assert!(
        !values.is_empty() && values.iter().all(is_near),
        "{values:?} is not {expected}"
    );
}
