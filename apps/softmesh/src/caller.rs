//! The program that has embedded a command, if one has. It takes the place of the terminal and of
//! Ctrl-C.

use std::cell::RefCell;
use std::sync::Arc;

use anyhow::{Result, bail};

/// A program that runs commands within its own process.
pub trait Caller {
    /// Takes what the command would print as a warning.
    fn warn(&self, message: String);

    /// Whether the command is to fail now. It is asked after each block of samples.
    fn is_interrupted(&self) -> bool;
}

thread_local! {
    static CURRENT: RefCell<Option<Arc<dyn Caller>>> = const { RefCell::new(None) };
}

/// Has the commands that this thread runs from now on answer to `caller`. They then print nothing
/// on standard error, and leave the signals of the process alone.
pub fn answer_to(caller: Arc<dyn Caller>) {
    CURRENT.set(Some(caller));
}

pub(crate) fn current() -> Option<Arc<dyn Caller>> {
    CURRENT.with_borrow(Clone::clone)
}

/// Fails if the caller wants no more.
pub(crate) fn check() -> Result<()> {
    if current().is_some_and(|caller| caller.is_interrupted()) {
        bail!("interrupted");
    }
    Ok(())
}
