//! An emulated air in a folder of its own, and the programs that run on its radios.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use tempfile::TempDir;

const SOFTMESH: &str = env!("CARGO_BIN_EXE_softmesh");

/// Two radios, `a` and `b`, that hear each other.
pub(crate) struct Bench {
    _air: Job,
    folder: TempDir,
}

/// A program that runs in the background, until it is dropped.
pub(crate) struct Job {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Bench {
    /// `keys` are the air's own.
    pub(crate) fn new(model: &str, keys: &str) -> Self {
        Self::with(model, keys, "")
    }

    /// `radio_keys` are those of both radios, each after a comma.
    pub(crate) fn with(model: &str, keys: &str, radio_keys: &str) -> Self {
        Self::of(&format!(
            "{keys}\nlink = [{{ between = ['a', 'b'] }}]\n\
             radio = [{{ name = 'a', model = '{model}', clock_ppm = 15{radio_keys} }},\
                      {{ name = 'b', model = '{model}', clock_ppm = -5{radio_keys} }}]"
        ))
    }

    /// `air` is the whole air file.
    pub(crate) fn of(air: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("air.toml"), air).unwrap();
        let air = Job::start(&folder, "softmesh air run air.toml .");
        air.await_message("the radios are in");
        Self { _air: air, folder }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts the words of `line`, in which `softmesh` stands for the binary.
    pub(crate) fn start(&self, line: &str) -> Job {
        Job::start(&self.folder, line)
    }

    /// Starts a command of `softmesh` that finds `radio` and no other.
    pub(crate) fn on(&self, radio: &str, line: &str) -> Job {
        self.start(&format!("softmesh air exec {radio} softmesh {line}"))
    }

    pub(crate) fn inject(&self, radio: &str, fault: &str) {
        self.start(&format!("softmesh air inject {radio} {fault}"))
            .ends(0);
    }
}

impl Job {
    fn start(folder: &TempDir, line: &str) -> Self {
        let log = || {
            tempfile::NamedTempFile::new_in(folder)
                .unwrap()
                .keep()
                .unwrap()
        };
        let [(out, stdout), (err, stderr)]: [(File, _); 2] = [log(), log()];
        let words = line.split_whitespace();
        let mut words = words.map(|word| if word == "softmesh" { SOFTMESH } else { word });
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .current_dir(folder)
            .stdout(out)
            .stderr(err);
        // Outside `air exec` there is no module at all.
        command
            .env("SOAPY_SDR_ROOT", folder.path())
            .env_remove("SOAPY_SDR_PLUGIN_PATH");
        Self {
            child: command.spawn().unwrap(),
            stdout,
            stderr,
        }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        fs::read_to_string(&self.stdout).unwrap()
    }

    pub(crate) fn stderr(&self) -> String {
        fs::read_to_string(&self.stderr).unwrap()
    }

    #[track_caller]
    pub(crate) fn await_message(&self, text: &str) {
        let is_said = eventually(|| self.stderr().contains(text));
        assert!(is_said, "no {text:?} in: {}", self.stderr());
    }

    pub(crate) fn signal(self, name: &str) -> Self {
        let kill = format!("kill -{name} {}", self.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        self
    }

    #[track_caller]
    pub(crate) fn ends(mut self, status: i32) -> Self {
        let has_ended = eventually(|| self.child.try_wait().unwrap().is_some());
        assert!(has_ended, "it goes on: {}{}", self.stdout(), self.stderr());
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(status),
            "{}",
            self.stderr()
        );
        self
    }

    #[track_caller]
    pub(crate) fn said(self, text: &str) -> Self {
        assert!(
            self.stderr().contains(text),
            "no {text:?} in: {}",
            self.stderr()
        );
        self
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Whether `condition` comes true. The limit only keeps a broken test from hanging.
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > Duration::from_secs(300) {
            return false;
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    true
}

/// The `psdu` of each line that `--json` has printed.
pub(crate) fn psdus(lines: &str) -> Vec<String> {
    let frames = lines
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    frames
        .map(|frame| frame["psdu"].as_str().unwrap().to_owned())
        .collect()
}
