//! Ctrl-C: it ends a live capture in good order, and any other run without leaving drafts behind.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, Once, PoisonError};

use crate::caller;

static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
static IS_LIVE: AtomicBool = AtomicBool::new(false);
static IS_SERVICE: AtomicBool = AtomicBool::new(false);
static IS_REQUESTED: AtomicBool = AtomicBool::new(false);

/// Has `draft` removed, if it still exists when a signal ends the run.
pub(crate) fn remove_on_signal(draft: &Path) {
    if caller::current().is_some() {
        return;
    }
    (DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)).push(draft.to_owned());
    watch();
}

/// Declares that the input has no end but Ctrl-C. The run must poll [`is_requested`] and finish.
pub(crate) fn stops_live_input() {
    IS_LIVE.store(true, Ordering::Relaxed);
    watch();
}

/// Declares that the run has a radio to leave in order, on SIGTERM too. It must poll
/// [`is_requested`] and finish; a second signal ends it at once.
pub(crate) fn stops_service() {
    IS_SERVICE.store(true, Ordering::Relaxed);
    watch();
}

/// Whether the user has asked a live run to finish.
pub(crate) fn is_requested() -> bool {
    IS_REQUESTED.load(Ordering::Relaxed)
}

fn watch() {
    static WATCHING: Once = Once::new();
    // The signals of another program's process are its own.
    if caller::current().is_none() {
        WATCHING.call_once(spawn_watcher);
    }
}

#[cfg(unix)]
fn spawn_watcher() {
    use signal_hook::consts::{SIGINT, SIGTERM};

    /// How long a live run gets to finish. It cannot while it waits on a silent pipe.
    const GRACE: std::time::Duration = std::time::Duration::from_secs(1);

    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) else {
        return;
    };
    std::thread::spawn(move || {
        let Some(signal) = signals.forever().next() else {
            return;
        };
        if IS_SERVICE.load(Ordering::Relaxed) {
            IS_REQUESTED.store(true, Ordering::Relaxed);
            // `timeout` and `sudo` may deliver one request twice.
            std::thread::sleep(GRACE);
            signals.pending().for_each(drop);
            signals.forever().next();
        } else if signal == SIGINT && IS_LIVE.load(Ordering::Relaxed) {
            IS_REQUESTED.store(true, Ordering::Relaxed);
            std::thread::sleep(GRACE);
        }
        let drafts = DRAFTS.lock().unwrap_or_else(PoisonError::into_inner);
        for draft in drafts.iter() {
            let _ = std::fs::remove_file(draft);
        }
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    });
}

#[cfg(not(unix))]
fn spawn_watcher() {}
