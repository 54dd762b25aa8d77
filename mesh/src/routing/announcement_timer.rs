//! When a root or a gate announces itself.

use softmesh_mac::{Backoff, Instant};

use crate::PathContext;

/// Paces periodic floods: often while the mesh forms, then once in each
/// [`announcement_interval`](crate::Timeouts::announcement_interval).
#[derive(Debug)]
pub struct AnnouncementTimer {
    deadline: Instant,
    sent: u32,
}

impl AnnouncementTimer {
    /// A timer that does not run.
    pub const STOPPED: Self = Self {
        deadline: Instant::MAX,
        sent: 0,
    };

    /// When the next announcement is due.
    pub const fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Starts the timer, unless it runs.
    pub fn start(&mut self, mesh: &mut PathContext<'_>) {
        if self.deadline == Instant::MAX {
            let gap = gaps(mesh).delay(0);
            self.deadline = mesh.now() + gap / 2 + mesh.random_below(gap / 2);
        }
    }

    /// Whether to announce now. The timer stops when the station has no peer.
    pub fn poll(&mut self, mesh: &mut PathContext<'_>) -> bool {
        if mesh.now() < self.deadline {
            return false;
        }
        if mesh.peer_count() == 0 {
            *self = Self::STOPPED;
            return false;
        }
        self.sent = self.sent.saturating_add(1);
        let gap = gaps(mesh).delay(self.sent);
        // The random part keeps announcements from meeting the same periodic frame every time.
        self.deadline = mesh.now() + gap - mesh.random_below(gap / 64);
        true
    }
}

fn gaps(mesh: &PathContext<'_>) -> Backoff {
    let timeouts = mesh.timeouts();
    Backoff::up_to(timeouts.peering_retry, timeouts.announcement_interval)
}
