//! Queue disciplines: the order in which waiting data frames are sent, and which are dropped.
//!
//! The MAC has one [`QueueDiscipline`] for each receiver and priority that has traffic. It takes a
//! frame out when it is about to send it, and from then on keeps the frame until its retries end.
//! Management frames pass through no discipline.

mod codel;
mod conversation;
mod discipline;
mod fifo;
mod fq_codel;

use std::sync::LazyLock;

pub(crate) use self::discipline::Pause;
pub use self::discipline::{Packet, QueueDiscipline, QueueSetup, Turn};
use self::fifo::Fifo;
use self::fq_codel::FqCodel;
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

    /// FQ-CoDel (RFC 8290), with equal shares for mesh sources. Group addressed frames and reserved
    /// streams wait for their appointed times, so their queues are first in, first out.
    pub fn fq_codel() -> Self {
        static FACTORY: LazyLock<QueueDisciplineFactory> = LazyLock::new(|| {
            QueueDisciplineFactory(Factory::<_, dyn QueueDiscipline>::new(
                "fq-codel",
                |setup: &QueueSetup| match setup.receiver.is_group() || setup.priority.is_stream() {
                    true => Box::new(Fifo::default()),
                    false => Box::new(FqCodel::new(setup)),
                },
            ))
        });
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
    /// First in, first out, unless [fair queueing](crate::MacExtensions::fair_queueing) is on.
    fn default() -> Self {
        static FACTORY: LazyLock<QueueDisciplineFactory> =
            LazyLock::new(|| QueueDisciplineFactory::new("default", |_| Fifo::default()));
        FACTORY.clone()
    }
}
