//! Whether a driver's program has work to do.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

/// How often its threads are listed anew.
const RESCAN: Duration = Duration::from_millis(50);

pub(crate) struct Process {
    id: i64,
    /// Each thread's `stat` file.
    threads: Vec<File>,
    scanned: Option<Instant>,
}

impl Process {
    pub(crate) fn new(id: i64) -> Self {
        Self {
            id,
            threads: Vec::new(),
            scanned: None,
        }
    }

    /// Whether one of its threads is running, or waits for a processor.
    pub(crate) fn is_busy(&mut self) -> bool {
        if self.scanned.is_none_or(|then| then.elapsed() > RESCAN) {
            self.scanned = Some(Instant::now());
            let tasks = fs::read_dir(format!("/proc/{}/task", self.id));
            let stat = |task: fs::DirEntry| File::open(task.path().join("stat")).ok();
            self.threads = tasks
                .into_iter()
                .flatten()
                .flatten()
                .filter_map(stat)
                .collect();
        }
        self.threads.iter().any(|stat| {
            // The state follows the thread's name, which is short and in brackets.
            let mut text = [0; 40];
            let len = stat.read_at(&mut text, 0).unwrap_or(0);
            let name_end = text[..len].iter().rposition(|&byte| byte == b')');
            name_end.and_then(|end| text.get(end + 2)) == Some(&b'R')
        })
    }
}
