//! Real-time priority and CPU affinity for the threads that serve a radio.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// How the threads that serve a radio are scheduled. By default they are like any other.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Scheduling {
    /// The priority under `SCHED_FIFO`, from 1 to 99.
    pub realtime_priority: Option<u8>,
    /// The CPUs to run on.
    pub cpus: Option<Cpus>,
}

/// Some CPUs, by their numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cpus(Vec<u16>);

impl FromStr for Cpus {
    type Err = &'static str;

    /// Reads a list such as `2,4-6`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok().filter(|&cpu: &u16| cpu < 1024);
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            Some(number(first)?..=number(last)?).filter(|it| !it.is_empty())
        };
        let ranges = (text.split(',').map(range).collect::<Option<Vec<_>>>())
            .ok_or("numbers of CPUs below 1024, such as 2,3 or 4-7")?;
        let is_named = |cpu: &u16| ranges.iter().any(|range| range.contains(cpu));
        Ok(Self((0..1024).filter(is_named).collect()))
    }
}

impl fmt::Display for Cpus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbers: Vec<_> = self.0.iter().map(u16::to_string).collect();
        f.write_str(&numbers.join(","))
    }
}

impl Scheduling {
    /// Applies to the calling thread, and to all that it starts from now on. [`open`](crate::open)
    /// calls it first, so that the driver's own threads are among them.
    #[cfg(target_os = "linux")]
    pub fn apply(&self) -> Result<(), Error> {
        use nix::sched::{CpuSet, sched_setaffinity};
        use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

        if let Some(cpus) = &self.cpus {
            let mut set = CpuSet::new();
            (cpus.0.iter().try_for_each(|&cpu| set.set(cpu.into())))
                .and_then(|()| sched_setaffinity(nix::unistd::Pid::from_raw(0), &set))
                .map_err(|_| {
                    Error::Setting(format!("this process may use none of the CPUs {cpus}"))
                })?;
        }
        if let Some(priority) = self.realtime_priority {
            let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
            let thread = thread_priority::thread_native_id();
            let is_set = priority.try_into().is_ok_and(|value| {
                let value = ThreadPriority::Crossplatform(value);
                thread_priority::set_thread_priority_and_policy(thread, value, policy).is_ok()
            });
            if !is_set {
                return Err(Error::Setting(format!(
                    "the system refuses real-time priority {priority}: it takes CAP_SYS_NICE, or \
                     a limit (ulimit -r) that is as high"
                )));
            }
        }
        Ok(())
    }

    /// Fails unless nothing is asked for: only Linux offers this.
    #[cfg(not(target_os = "linux"))]
    pub fn apply(&self) -> Result<(), Error> {
        let refusal = || Error::Setting("real-time priority and CPUs need Linux".to_owned());
        (*self == Self::default()).then_some(()).ok_or_else(refusal)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lists_and_ranges_are_read() {
        assert_eq!("6, 2-4,3".parse(), Ok(Cpus(vec![2, 3, 4, 6])));
        for text in ["", "3-2", "1,,2", "1024", "-1", "a"] {
            assert!(text.parse::<Cpus>().is_err(), "{text:?}");
        }
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn threads_that_start_later_keep_to_the_cpus() {
        let allowed = || {
            let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
            let list = (status.lines()).find_map(|it| it.strip_prefix("Cpus_allowed_list:"));
            list.unwrap().parse::<Cpus>().unwrap()
        };
        let one = Cpus(vec![allowed().0[0]]);
        let scheduling = Scheduling {
            cpus: Some(one.clone()),
            realtime_priority: None,
        };
        let found = std::thread::spawn(move || {
            scheduling.apply().unwrap();
            std::thread::spawn(allowed).join().unwrap()
        });
        assert_eq!(found.join().unwrap(), one);
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(300))]
        #[test]
        fn cpus_that_are_read_print_as_themselves(text in "[0-9, -]{0,8}") {
            if let Ok(cpus) = text.parse::<Cpus>() {
                prop_assert_eq!(cpus.to_string().parse(), Ok(cpus));
            }
        }
    }
}
