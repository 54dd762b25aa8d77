//! Whether a driver's program has work to do.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

/// How often its threads are listed anew.
const RESCAN: Duration = Duration::from_millis(50);

pub(crate) struct Process {
    id: i32,
    clock: Option<ClockId>,
    /// Each thread's `stat` file. The one that was last found busy comes first.
    threads: Vec<File>,
    scanned: Option<Instant>,
}

impl Process {
    pub(crate) fn new(id: i32) -> Self {
        Self {
            id,
            clock: clock_getcpuclockid(Pid::from_raw(id)).ok(),
            threads: Vec::new(),
            scanned: None,
        }
    }

    /// The processor time that it has used.
    pub(crate) fn cpu_time(&self) -> Duration {
        let time = self.clock.and_then(|clock| clock.now().ok());
        time.map_or(Duration::ZERO, Duration::from)
    }

    /// Whether one of its threads is running, or waits for a processor.
    pub(crate) fn is_busy(&mut self) -> bool {
        if self.scanned.is_none_or(|then| then.elapsed() > RESCAN) {
            self.scanned = Some(Instant::now());
            let tasks = fs::read_dir(format!("/proc/{}/task", self.id));
            let stat = |task: fs::DirEntry| File::open(task.path().join("stat")).ok();
            self.threads = (tasks.into_iter().flatten().flatten().filter_map(stat)).collect();
        }
        let before = self.cpu_time();
        if let Some(busy) = self.threads.iter().position(is_runnable) {
            self.threads.swap(0, busy);
            return true;
        }
        // A thread may have woken one that was already looked at, and then gone to sleep.
        self.cpu_time() != before
    }
}

fn is_runnable(stat: &File) -> bool {
    // The state follows the thread's name, which is short and in brackets.
    let mut text = [0; 40];
    let len = stat.read_at(&mut text, 0).unwrap_or(0);
    let name_end = text[..len].iter().rposition(|&byte| byte == b')');
    name_end.and_then(|end| text.get(end + 2)) == Some(&b'R')
}
