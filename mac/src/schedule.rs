//! Times that recur in every DTIM interval, and who may use them (9.21.9 of the mesh draft).
//!
//! In the periods that it owns, a station sends only streams for that receiver, whose frames have
//! their TID raised by 8. In other periods that it or a neighbour is party to, it only answers. In
//! those that a neighbour reports as interfering, it sends nothing that this neighbour would have
//! to answer. During the DTIM beacon of a neighbour's partner it sends only beacons and answers. A
//! burst is cut to end before the next barred period.

use std::ops::Range;
use std::time::Duration;

use crate::{Instant, MacAddress, Tsf};

/// Equally long periods, spread evenly over each DTIM interval of the mesh time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Periods {
    /// The DTIM interval.
    pub interval: Duration,
    /// How many periods it holds. Zero counts as one.
    pub count: u8,
    /// From its start to that of the first period.
    pub offset: Duration,
    /// The length of each.
    pub duration: Duration,
}

impl Periods {
    /// The period that holds `at`, or else the next one.
    pub fn around(&self, tsf: &Tsf, at: Instant) -> Range<Instant> {
        let [interval, count, offset, duration] = self.numbers();
        let time = tsf.mesh_time(at).as_nanos() as i64;
        let phase = (time - offset - duration).rem_euclid(interval);
        let index = ((phase + 1) * count + interval - 1) / interval;
        let ends_in = index * interval / count - phase;
        let end = at + Duration::from_nanos(ends_in as u64);
        end - self.duration..end
    }

    /// Whether any of these periods overlaps one of `other`, which has the same interval.
    pub fn overlap(&self, other: &Self) -> bool {
        let [interval, count, offset, duration] = self.numbers();
        let [_, other_count, other_offset, other_duration] = other.numbers();
        // The distances between the starts of the two are one grid, whose step is interval / scale.
        let multiples = (1..=other_count).map(|factor| factor * count);
        let scale = multiples
            .into_iter()
            .find(|it| it % other_count == 0)
            .unwrap_or(1);
        let distance = ((other_offset - offset).rem_euclid(interval) * scale) % interval;
        distance < duration * scale || interval - distance < other_duration * scale
    }

    /// The share of all time that they take.
    pub fn share(&self) -> f64 {
        (self.duration * self.count.max(1).into()).div_duration_f64(self.interval)
    }

    fn numbers(&self) -> [i64; 4] {
        let nanos = |span: Duration| span.as_nanos() as i64;
        [
            nanos(self.interval).max(1),
            self.count.max(1).into(),
            nanos(self.offset),
            nanos(self.duration),
        ]
    }
}

/// What this station may send in certain [`Periods`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Usage {
    /// Only its streams for this receiver, which it sends at no other time.
    Own(MacAddress),
    /// Nothing but control responses.
    Quiet,
    /// Only beacons and control responses.
    Beacons,
    /// Nothing that this receiver would have to acknowledge.
    Avoid(MacAddress),
}

/// What wants to use the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Traffic {
    Beacon,
    Stream(MacAddress),
    Other(MacAddress),
}

/// How far the schedule lets some traffic use the medium from a given moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Opening {
    /// The time left for it.
    pub(crate) room: Duration,
    /// When to try again if that is too little.
    pub(crate) next: Instant,
    /// The usable length of the station's own period, if the traffic has such periods.
    pub(crate) own: Option<Duration>,
}

impl Opening {
    /// An exchange that no own period could hold has to overrun one.
    pub(crate) fn admits(&self, span: Duration) -> bool {
        span <= self.room
            || self
                .own
                .is_some_and(|whole| span > whole && self.room > whole / 2)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Schedule(Vec<(Periods, Usage)>);

impl Schedule {
    /// Takes new periods, and says whether they differ from the old ones.
    pub(crate) fn replace(&mut self, periods: Vec<(Periods, Usage)>) -> bool {
        std::mem::replace(&mut self.0, periods) != self.0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The share of all time that this station owns.
    pub(crate) fn own_share(&self) -> f64 {
        let own = (self.0.iter()).filter(|(_, usage)| matches!(usage, Usage::Own(_)));
        own.map(|(periods, _)| periods.share()).sum()
    }

    /// An owner leaves this much of each end of its period to the error between clocks.
    pub(crate) const GUARD: Duration = Duration::from_micros(24);

    pub(crate) fn opening(&self, tsf: &Tsf, at: Instant, traffic: Traffic) -> Opening {
        if let Traffic::Stream(receiver) = traffic
            && let Some(own) = self.first(tsf, at, |usage| usage == Usage::Own(receiver))
        {
            // A wait is aimed a little past the guard, since the timer and the clock differ in pace.
            let start = own.start + Self::GUARD;
            let following = || {
                self.first(tsf, own.end + Self::GUARD, |usage| {
                    usage == Usage::Own(receiver)
                })
            };
            let has_begun = at + Self::GUARD / 4 >= start;
            return Opening {
                room: if has_begun {
                    own.end - Self::GUARD - at
                } else {
                    Duration::ZERO
                },
                next: following()
                    .filter(|_| has_begun)
                    .map_or(start, |it| it.start + Self::GUARD),
                own: Some((own.end - start).saturating_sub(Self::GUARD)),
            };
        }
        let bars = |usage| match (usage, traffic) {
            (Usage::Own(_) | Usage::Quiet, _) => true,
            (_, Traffic::Beacon) => false,
            (Usage::Avoid(station), Traffic::Stream(to) | Traffic::Other(to)) => station == to,
            (Usage::Beacons, _) => true,
        };
        let barred = self
            .first(tsf, at, bars)
            .unwrap_or(Instant::MAX..Instant::MAX);
        Opening {
            room: barred.start - at,
            next: barred.end,
            own: None,
        }
    }

    fn first(
        &self,
        tsf: &Tsf,
        at: Instant,
        counts: impl Fn(Usage) -> bool,
    ) -> Option<Range<Instant>> {
        let counted = self.0.iter().filter(|(_, usage)| counts(*usage));
        counted
            .map(|(periods, _)| periods.around(tsf, at))
            .min_by_key(|period| period.start)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Divisible by every count up to 10, so that a list of nanoseconds is exact.
    const INTERVAL: u64 = 2520;

    fn periods() -> impl Strategy<Value = Periods> {
        (1..=10u8, 0..2 * INTERVAL, 1..120u64).prop_map(|(count, offset, duration)| Periods {
            interval: Duration::from_nanos(INTERVAL),
            count,
            offset: Duration::from_nanos(offset),
            duration: Duration::from_nanos(duration),
        })
    }

    fn covers(periods: &Periods, nanos: u64) -> bool {
        let [_, count, offset, duration] = periods.numbers();
        (nanos as i64 - offset).rem_euclid(INTERVAL as i64 / count) < duration
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(1000))]
        #[test]
        fn the_arithmetic_agrees_with_counting(a in periods(), b in periods(), at in INTERVAL..9 * INTERVAL) {
            prop_assert_eq!(a.overlap(&b), (0..INTERVAL).any(|it| covers(&a, it) && covers(&b, it)));
            let period = a.around(&Tsf::new(Instant::ZERO, Duration::ZERO), Instant::from_nanos(at));
            let first = (at..).find(|&it| covers(&a, it)).unwrap();
            prop_assert_eq!(period.start.as_nanos().max(at), first);
            prop_assert_eq!(period.end.as_nanos(), (first..).find(|&it| !covers(&a, it)).unwrap());
        }
    }
}
