//! Queue disciplines: the order in which waiting data frames are sent, and which are dropped.
//!
//! The MAC has one [`QueueDiscipline`] for each receiver and priority that has traffic. It takes a
//! frame out when it is about to send it, and from then on keeps the frame until its retries end.
//! Management frames pass through no discipline.

mod discipline;
mod fifo;

use std::sync::LazyLock;

pub use self::discipline::{Packet, QueueDiscipline, QueueSetup};
use self::fifo::Fifo;
use crate::factory::Factory;

/// Makes the queue for each receiver and priority. A factory equals only its clones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueueDisciplineFactory(Factory<QueueSetup, dyn QueueDiscipline>);

impl QueueDisciplineFactory {
    /// A factory that calls `make` whenever a receiver and priority get a frame and have no queue.
    /// A queue that has run empty may be discarded.
    pub fn new<Q: QueueDiscipline + 'static>(
        name: &'static str,
        make: impl Fn(&QueueSetup) -> Q + Send + Sync + 'static,
    ) -> Self {
        Self(Factory::<_, dyn QueueDiscipline>::new(name, move |setup| {
            Box::new(make(setup))
        }))
    }

    /// First in, first out. A full queue refuses new frames.
    pub fn fifo() -> Self {
        static FACTORY: LazyLock<QueueDisciplineFactory> =
            LazyLock::new(|| QueueDisciplineFactory::new("fifo", |_| Fifo::default()));
        FACTORY.clone()
    }

    /// The name that it was given.
    pub fn name(&self) -> &'static str {
        self.0.name()
    }

    /// One queue. Another discipline may wrap it.
    pub fn make(&self, setup: &QueueSetup) -> Box<dyn QueueDiscipline> {
        self.0.make(setup)
    }
}

impl Default for QueueDisciplineFactory {
    fn default() -> Self {
        Self::fifo()
    }
}
