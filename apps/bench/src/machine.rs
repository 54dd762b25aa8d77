//! The machine under test, and its clocks.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use softmesh_phy::InstructionSet;

use softmesh_sim::workers;

/// The processor and the build that figures depend on.
#[derive(Serialize)]
pub struct Machine {
    pub(crate) cpu: String,
    pub(crate) cores: usize,
    pub(crate) instruction_set: String,
    os: &'static str,
    pub(crate) build: &'static str,
}

impl Machine {
    /// The one that this program runs on.
    pub fn this() -> Self {
        Self {
            cpu: cpu_name().unwrap_or_else(|| std::env::consts::ARCH.to_owned()),
            cores: workers::count(None),
            instruction_set: InstructionSet::best().to_string(),
            os: std::env::consts::OS,
            build: if cfg!(debug_assertions) {
                "debug"
            } else {
                "release"
            },
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cores = softmesh_reports::text::counted(self.cores as u64, "core");
        write!(f, "{}, {cores}, {}", self.cpu, self.instruction_set)
    }
}

fn cpu_name() -> Option<String> {
    if cfg!(target_os = "macos") {
        let mut sysctl = std::process::Command::new("/usr/sbin/sysctl");
        let output = sysctl
            .args(["-n", "machdep.cpu.brand_string"])
            .output()
            .ok()?;
        return Some(String::from_utf8(output.stdout).ok()?.trim().to_owned());
    }
    let facts = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let mut pairs = facts.lines().filter_map(|line| line.split_once(':'));
    let (_, name) = pairs.find(|(key, _)| matches!(key.trim(), "model name" | "Model"))?;
    Some(name.trim().to_owned())
}

/// Whose processor time is counted.
#[derive(Clone, Copy)]
pub(crate) enum CpuClock {
    ThisProcess,
    /// The processes that this one has waited for, with those that they have.
    Children,
}

impl CpuClock {
    /// User and system time so far.
    #[cfg(unix)]
    pub(crate) fn now(self) -> Duration {
        use nix::sys::resource::{UsageWho, getrusage};
        use nix::sys::time::TimeValLike;
        let whose = match self {
            Self::ThisProcess => UsageWho::RUSAGE_SELF,
            Self::Children => UsageWho::RUSAGE_CHILDREN,
        };
        let used = getrusage(whose).map(|usage| usage.user_time() + usage.system_time());
        Duration::from_micros(used.map_or(0, |time| time.num_microseconds() as u64))
    }

    /// The time of day stands in for it.
    #[cfg(not(unix))]
    pub(crate) fn now(self) -> Duration {
        std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}
