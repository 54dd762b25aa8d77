//! The kinds of timing, how a station advertises its own, and what it means when a neighbour's differs.

use std::fmt;
use std::time::Duration;

/// How the MAC copes with the latency between antenna and host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// The standard's intervals, whatever the latency.
    #[default]
    Standard,
    /// Slot, SIFS, timeouts and NAV grow with the latency, and data goes in bursts.
    Stretched,
    /// Every frame is sent once and asks for no acknowledgement.
    NoAck,
    /// The stations divide the time among themselves, and acknowledge in their own next turn.
    Scheduled,
}

impl Timing {
    /// What it is beside a station that lacks the schedule.
    const fn fallback(self) -> Self {
        match self {
            Self::Scheduled => Self::Stretched,
            other => other,
        }
    }
}

/// As the key `timing` names it.
impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["standard", "stretched", "no-ack", "scheduled"][*self as usize])
    }
}

/// A station's timing, as it tells its neighbours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimingProfile {
    timing: Timing,
    latency_us: u32,
    has_long_turns: bool,
}

impl TimingProfile {
    /// The length of the advertised form.
    pub const LEN: usize = 5;

    const CODES: [Timing; 3] = [Timing::Standard, Timing::Stretched, Timing::NoAck];
    const SCHEDULED: u8 = 1;
    const LONG_TURNS: u8 = 2;

    pub(crate) fn new(timing: Timing, host_latency: Duration) -> Self {
        let latency_us = u32::try_from(host_latency.as_micros()).unwrap_or(u32::MAX);
        Self {
            timing,
            latency_us,
            has_long_turns: false,
        }
    }

    pub(crate) const fn with_long_turns(self, has_long_turns: bool) -> Self {
        Self {
            has_long_turns,
            ..self
        }
    }

    /// The advertised form: the kind of timing, then the host latency in microseconds.
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let [a, b, c, d] = self.latency_us.to_le_bytes();
        [self.timing.fallback() as u8, a, b, c, d]
    }

    /// The whole advertised form. Scheduled timing adds an octet to that of stretched timing, which
    /// is all that a station without the schedule sees.
    pub fn to_vec(self) -> Vec<u8> {
        let bits = Self::SCHEDULED | (Self::LONG_TURNS * u8::from(self.has_long_turns));
        let schedule = self.is_scheduled().then_some(bits);
        self.to_bytes().into_iter().chain(schedule).collect()
    }

    /// Whether the station keeps the schedule, with its Block Ack window and its A-MSDUs.
    pub fn is_scheduled(self) -> bool {
        self.timing == Timing::Scheduled
    }

    /// Reads the advertised form. Bytes after it are left to later versions.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[code, a, b, c, d] = bytes.first_chunk()?;
        let has = |bit| (bytes.get(Self::LEN)).is_some_and(|it| it & bit != 0);
        let timing = match *Self::CODES.get(usize::from(code))? {
            Timing::Stretched if has(Self::SCHEDULED) => Timing::Scheduled,
            timing => timing,
        };
        Some(Self {
            timing,
            has_long_turns: timing == Timing::Scheduled && has(Self::LONG_TURNS),
            latency_us: u32::from_le_bytes([a, b, c, d]),
        })
    }

    /// How a neighbour's timing fails to fit ours. A neighbour that advertises none has `default()`.
    pub fn mismatch(self, theirs: Self) -> Option<TimingMismatch> {
        if self.is_scheduled() && theirs.is_scheduled() {
            let fits = self == theirs || !self.has_long_turns && !theirs.has_long_turns;
            return (!fits).then_some(TimingMismatch { ours: self, theirs });
        }
        let [ours, theirs] = [self, theirs].map(|it| Self {
            timing: it.timing.fallback(),
            has_long_turns: false,
            ..it
        });
        let fits = ours.timing == theirs.timing
            && (ours.timing != Timing::Stretched || ours.latency_us == theirs.latency_us);
        (!fits).then_some(TimingMismatch { ours, theirs })
    }
}

impl fmt::Display for TimingProfile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.timing {
            Timing::Stretched => write!(
                f,
                "stretched timing for a host latency of {} us",
                self.latency_us
            ),
            _ if self.has_long_turns => {
                write!(f, "long turns for a host latency of {} us", self.latency_us)
            }
            timing => write!(f, "{timing} timing"),
        }
    }
}

/// Two neighbours' timings that do not fit. It displays as a sentence about the neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimingMismatch {
    ours: TimingProfile,
    theirs: TimingProfile,
}

impl fmt::Display for TimingMismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ours, theirs } = self;
        write!(f, "it uses {theirs} but this station uses {ours}, so ")?;
        let longer_us = ours.latency_us.max(theirs.latency_us);
        if ours.is_scheduled() {
            write!(
                f,
                "their turns will collide; give both long turns and a host latency of {longer_us} us"
            )
        } else if ours.timing == theirs.timing {
            write!(
                f,
                "acknowledgements will come too late; give both a host latency of {longer_us} us"
            )
        } else {
            f.write_str("acknowledgements will be late or missing; give both the same timing")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn profile(timing: Timing, latency_us: u64) -> TimingProfile {
        TimingProfile::new(timing, Duration::from_micros(latency_us))
    }

    #[test]
    fn profiles_survive_the_air() {
        for timing in TimingProfile::CODES {
            let sent = profile(timing, 50_000);
            assert_eq!(TimingProfile::from_bytes(&sent.to_bytes()), Some(sent));
        }
        let scheduled = profile(Timing::Scheduled, 2000);
        assert_eq!(
            TimingProfile::from_bytes(&scheduled.to_vec()),
            Some(scheduled)
        );
        assert_eq!(
            scheduled.to_bytes(),
            profile(Timing::Stretched, 2000).to_bytes()
        );
        assert_eq!(TimingProfile::from_bytes(&[3, 0, 0, 0, 0]), None);
        assert_eq!(TimingProfile::from_bytes(&[1, 0, 0, 0]), None);
    }

    #[test]
    fn long_turns_fit_only_their_like() {
        let long = |latency_us| profile(Timing::Scheduled, latency_us).with_long_turns(true);
        assert_eq!(
            TimingProfile::from_bytes(&long(15_000).to_vec()),
            Some(long(15_000))
        );
        assert_eq!(long(15_000).mismatch(long(15_000)), None);
        for other in [long(20_000), profile(Timing::Scheduled, 20_000)] {
            let text = long(15_000).mismatch(other).unwrap().to_string();
            assert!(text.ends_with("give both long turns and a host latency of 20000 us"));
        }
    }

    #[test]
    fn latency_matters_only_where_intervals_are_derived_from_it() {
        let no_ack = profile(Timing::NoAck, 100);
        assert_eq!(no_ack.mismatch(profile(Timing::NoAck, 900)), None);
        let stretched = profile(Timing::Stretched, 100);
        assert_eq!(stretched.mismatch(stretched), None);
        assert!(stretched.mismatch(no_ack).is_some());
        let mismatch = stretched.mismatch(profile(Timing::Stretched, 900)).unwrap();
        assert!(mismatch.to_string().ends_with("host latency of 900 us"));
    }
}
