//! Tells the user of the faults that a radio survives.

use std::time::{Duration, Instant};

use softmesh_radio::{Counters, Pipeline};

use crate::terminal;

/// A fault that goes on is mentioned this often.
const INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Troubles {
    /// The sum of the counts that were last shown, and when that was.
    shown: Option<(u64, Instant)>,
    /// What was said of the levels, which is said once.
    advised: Vec<&'static str>,
}

impl Troubles {
    /// Warns if there are new faults, unless it has just done so.
    pub(crate) fn watch(&mut self, radio: &Pipeline) {
        let counters = radio.counters();
        // A second of samples, so that one strong frame at the start is no cause.
        let is_settled = counters.samples_received.get() > 1 << 24;
        for advice in (radio.levels().filter(|_| is_settled).iter()).flat_map(|it| it.advice()) {
            if !self.advised.contains(&advice) {
                self.advised.push(advice);
                terminal::warn(advice);
            }
        }
        let total = counters.troubles().map(|(_, count)| count).sum();
        let is_news = |(shown, at): (u64, Instant)| total > shown && at.elapsed() >= INTERVAL;
        if self.shown.map_or(total > 0, is_news) {
            self.shown = Some((total, Instant::now()));
            terminal::warn(format_args!("radio, so far: {}", list(counters)));
        }
    }
}

/// Closes a run with the faults of all of it.
pub(crate) fn summarise(counters: &Counters) {
    match list(counters).as_str() {
        "" => terminal::note("radio: no overflow, underflow, late burst or timeout"),
        list => terminal::note(format_args!("radio: {list}")),
    }
}

fn list(counters: &Counters) -> String {
    let troubles = counters.troubles().filter(|&(_, count)| count > 0);
    let items: Vec<_> = (troubles.map(|(what, count)| format!("{what}: {count}"))).collect();
    items.join("; ")
}
