//! The thread that turns samples into events.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Instant;

use softmesh_phy::{Indication, Receiver, RxEvent, Sample};

use super::meter::Meter;
use super::read::Stamp;
use super::{PipelineConfig, Shared};
use crate::Error;
use crate::ring::{Consumer, Producer};

/// An indication, whose PSDU travels beside it in the ring, and when its samples were read.
pub(super) type Event = (Indication<u64, ()>, Instant);

pub(super) struct Decoder {
    receiver: Receiver,
    only_taps: bool,
    follows_noise_floor: bool,
    /// Where a full-duplex radio hears its own bursts, in order.
    echoes: Consumer<Range<u64>, ()>,
    echo: Range<u64>,
    outlet: Outlet,
}

struct Outlet {
    meter: Meter,
    events: Producer<Event, u8>,
    /// Whether there are events that the caller has not been woken for.
    has_news: bool,
    shared: Arc<Shared>,
}

impl Decoder {
    pub(super) fn new(
        config: PipelineConfig,
        meter: Meter,
        echoes: Consumer<Range<u64>, ()>,
        events: Producer<Event, u8>,
        shared: Arc<Shared>,
    ) -> Self {
        Self {
            receiver: Receiver::new(config.receiver),
            only_taps: config.only_taps,
            follows_noise_floor: config.follows_noise_floor,
            echoes,
            echo: 0..0,
            outlet: Outlet {
                meter,
                events,
                has_news: false,
                shared,
            },
        }
    }

    pub(super) fn run(mut self, mut samples: Consumer<Stamp, Sample>) -> Result<(), Error> {
        while !self.outlet.shared.is_stopping() {
            if (samples.pop_with(|stamp, runs| self.take_block(stamp, runs))).is_none() {
                thread::park();
            }
        }
        Ok(())
    }

    fn take_block(&mut self, stamp: Stamp, runs: [&[Sample]; 2]) {
        let origin = &self.outlet.shared.origin;
        if origin.load(SeqCst) == 0 {
            origin.store(stamp.position + 1, SeqCst);
        }
        let deadline = stamp.read_at.checked_add(self.outlet.shared.second_effort);
        self.receiver.set_deadline(deadline);
        let gap = stamp.position.saturating_sub(self.receiver.position());
        (self.receiver).skip(gap, &mut |event| self.outlet.pass(event, stamp.read_at));
        for run in runs {
            self.hear(run, stamp.read_at);
        }
        let (position, shared) = (self.receiver.position(), &self.outlet.shared);
        shared.position.store(position, SeqCst);
        if std::mem::take(&mut self.outlet.has_news) || position >= shared.alarm.load(SeqCst) {
            shared.caller.unpark();
        }
    }

    /// Decodes `samples`, but for those in which the radio hears itself.
    fn hear(&mut self, mut samples: &[Sample], read_at: Instant) {
        while !samples.is_empty() {
            let position = self.receiver.position();
            while self.echo.end <= position
                && let Some(echo) = self.echoes.pop_with(|echo, _| echo)
            {
                self.echo = echo;
            }
            let is_echo = self.echo.contains(&position);
            let edge = [self.echo.start, self.echo.end, u64::MAX]
                .into_iter()
                .find(|&edge| edge > position);
            let len = (edge.unwrap_or(u64::MAX) - position)
                .min(samples.len().min(Meter::LONGEST_RUN) as u64);
            let run;
            (run, samples) = samples.split_at(len as usize);
            let mut pass = |event: RxEvent<'_>| self.outlet.pass(event, read_at);
            if is_echo {
                self.receiver.skip(len, &mut pass);
                continue;
            }
            match self.only_taps {
                true => self.receiver.skip(len, &mut pass),
                false => self.receiver.push(run, &mut pass),
            }
            let Outlet { meter, shared, .. } = &mut self.outlet;
            if let Some(dbfs) = meter.measure(position, run, &shared.gauges)
                && self.follows_noise_floor
            {
                self.receiver.set_energy_threshold(dbfs);
            }
        }
    }
}

impl Outlet {
    fn pass(&mut self, event: RxEvent<'_>, read_at: Instant) {
        self.meter.note(&event);
        let Some(event) = event.indication() else {
            return;
        };
        let mut psdu: &[u8] = &[];
        let event = event.map(|at| at, |bytes| psdu = bytes);
        if !self.events.push((event, read_at), psdu) {
            self.shared.counters.events_dropped.add(1);
        }
        self.has_news = true;
        // An answer should not wait for the rest of the block.
        if let Indication::Received(_) = event {
            self.shared.counters.frames_received.add(1);
            self.shared.caller.unpark();
        }
    }
}
