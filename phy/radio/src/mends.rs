//! The workarounds for the radios' habits, which can be switched off to see what each is for.

use std::fmt;
use std::str::FromStr;

/// A workaround for something that a radio or its driver does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mend {
    /// Zeros before and after each burst. A B200 never sends a burst's last samples.
    Padding,
    /// Frames that follow closely share a burst. Radios refuse a burst too soon after another.
    Joining,
    /// A late burst is dropped whole and counted once. A USRP would send its rest.
    LateBursts,
    /// Each block is placed by the time stamp before it. A LimeSDR's rate reads back slightly off.
    Stamps,
    /// A USRP runs at its master clock divided by an even number, and is resampled.
    SampleRate,
    /// The underflows that a LimeSDR reports between bursts are ignored.
    IdleUnderflows,
    /// A Pluto is asked for short blocks of samples.
    ShortBlocks,
    /// The profile follows the device that was opened, and not the driver's name.
    Profile,
    /// A HackRF sends a burst in its first USB transfer, and not its fifth.
    QuickTurn,
}

impl Mend {
    const NAMES: [(Self, &str); 9] = [
        (Self::Padding, "padding"),
        (Self::Joining, "joining"),
        (Self::LateBursts, "late-bursts"),
        (Self::Stamps, "stamps"),
        (Self::SampleRate, "sample-rate"),
        (Self::IdleUnderflows, "idle-underflows"),
        (Self::ShortBlocks, "short-blocks"),
        (Self::Profile, "profile"),
        (Self::QuickTurn, "quick-turn"),
    ];

    /// What it is called in flags and files.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }
}

/// The mends that are switched off. By default none is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Without(u16);

impl Without {
    /// Whether `mend` stays on.
    pub fn keeps(self, mend: Mend) -> bool {
        self.0 & 1 << mend as u16 == 0
    }
}

impl FromIterator<Mend> for Without {
    fn from_iter<I: IntoIterator<Item = Mend>>(mends: I) -> Self {
        Self((mends.into_iter()).fold(0, |bits, mend| bits | 1 << mend as u16))
    }
}

impl FromStr for Without {
    type Err = &'static str;

    /// Reads a list such as `padding,joining`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let find = |name| Mend::NAMES.iter().find(|it| it.1 == name).map(|it| it.0);
        let names = text.split(',').map(str::trim).filter(|it| !it.is_empty());
        names.map(find).collect::<Option<_>>().ok_or(
            "some of padding, joining, late-bursts, stamps, sample-rate, idle-underflows, \
             short-blocks, profile and quick-turn, with commas between",
        )
    }
}

impl fmt::Display for Without {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let off = Mend::NAMES.iter().filter(|it| !self.keeps(it.0));
        f.write_str(&off.map(|it| it.1).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_switches_off_its_own_mend_and_is_in_the_message() {
        let message = "nonsense".parse::<Without>().unwrap_err();
        for (mend, name) in Mend::NAMES {
            let without: Without = format!(" {name},").parse().unwrap();
            assert_eq!((mend.name(), &*without.to_string()), (name, name));
            assert!(!without.keeps(mend) && message.contains(name));
        }
    }
}
