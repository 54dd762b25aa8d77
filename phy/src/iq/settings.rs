//! The rate, the centre and the date, where a header gives them by name.

use std::time::{Duration, UNIX_EPOCH};

use super::Info;

/// A smaller number is in another unit than hertz, or is something else.
pub(super) const LOWEST_RATE_HZ: f64 = 99e3;
const LOWEST_CENTER_HZ: f64 = 1e6;

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Rate,
    Period,
    Center,
    Date,
}

/// In lower case, and without anything but letters.
const NAMES: [(Setting, &str); 4] = [
    (
        Setting::Rate,
        "fs sr rate samplerate samprate samplingrate samplefrequency samplingfrequency clock",
    ),
    (
        Setting::Period,
        "xdelta dt ts tinterval sampleinterval sampleperiod",
    ),
    (
        Setting::Center,
        "fc freq frequency inputcenter centerfreq centrefreq centerfrequency centrefrequency \
         carrierfrequency rffreq colrf",
    ),
    (Setting::Date, "datetime"),
];

impl Setting {
    /// The setting that a key such as `Sample Rate (MHz)` names, and the size of its unit.
    fn named(key: &str) -> Option<(Self, f64)> {
        let key = letters(key);
        NAMES.iter().find_map(|&(setting, names)| {
            let mut rests = names.split(' ').filter_map(|name| key.strip_prefix(name));
            Some((setting, rests.find_map(|rest| setting.unit(rest))?))
        })
    }

    fn unit(self, word: &str) -> Option<f64> {
        match (self, word) {
            (_, "") => Some(1.0),
            (Self::Period, _) => seconds_in(word),
            (_, _) => {
                let mut units = ["hz", "sps", "sas", "ss", ""].into_iter();
                match units.find_map(|unit| word.strip_suffix(unit))? {
                    "" => Some(1.0),
                    "k" => Some(1e3),
                    "m" => Some(1e6),
                    "g" => Some(1e9),
                    _ => None,
                }
            }
        }
    }
}

/// Lower-case letters alone. A µ from a legacy code page has become U+FFFD.
pub(super) fn letters(text: &str) -> String {
    let text = text.replace(['\u{b5}', '\u{3bc}', '\u{fffd}'], "u");
    let letters = text.chars().filter(char::is_ascii_alphabetic);
    letters.map(|c| c.to_ascii_lowercase()).collect()
}

/// The size of a unit of time, such as `ns`, `usec` or `milliseconds`.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    let mut endings = ["seconds", "second", "secs", "sec", "s"].into_iter();
    match endings.find_map(|ending| unit.strip_suffix(ending))? {
        "" => Some(1.0),
        "m" | "milli" => Some(1e-3),
        "u" | "micro" => Some(1e-6),
        "n" | "nano" => Some(1e-9),
        "p" | "pico" => Some(1e-12),
        _ => None,
    }
}

/// The number with the fewest digits that is within the share `tolerance` of `value`.
pub(super) fn roundest(value: f64, tolerance: f64) -> f64 {
    let mut rounded = (0..12).filter_map(|digits| format!("{value:.digits$e}").parse().ok());
    (rounded.find(|round: &f64| (round / value - 1.0).abs() <= tolerance)).unwrap_or(value)
}

pub(super) fn is_key(key: &str) -> bool {
    Setting::named(key).is_some()
}

impl Info {
    /// Takes note of a named number. The first that gives a setting stands.
    pub(super) fn note_number(&mut self, key: &str, value: f64) {
        if let Some((setting, unit)) = Setting::named(key) {
            self.set(setting, value * unit);
        }
    }

    /// Takes note of a named value such as `30,72 MHz`.
    pub(super) fn note_text(&mut self, key: &str, text: &str) {
        let Some((setting, key_unit)) = Setting::named(key) else {
            return;
        };
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\",;|=:\0".contains(c));
        if setting == Setting::Date {
            self.captures[0].time = self.date(text);
        } else if let Some((value, rest)) = leading_number(text) {
            let word = rest
                .split([',', ';', '\t', '|'])
                .map(letters)
                .find(|it| !it.is_empty());
            let unit = word.and_then(|word| setting.unit(&word));
            self.set(setting, value * unit.unwrap_or(key_unit));
        }
    }

    /// Takes note of a line such as `XDelta,5e-8` or `# fs = 20 MHz, fc = 2437 MHz`.
    pub(super) fn note_line(&mut self, line: &str) {
        let is_list = line.matches('=').count() > 1;
        for part in line.split(|c| is_list && matches!(c, ',' | ';')) {
            let is_value = |c: char| c.is_ascii_digit() || ",;\t|=:".contains(c);
            let part = part.trim_start();
            if let Some(at) = part.find(is_value) {
                self.note_text(&part[..at], &part[at..]);
            }
        }
    }

    /// The time since 1970 of a date in a header, or `None` after a warning.
    pub(super) fn date(&self, text: &str) -> Option<Duration> {
        let time = since_1970(text);
        if time.is_none() && !text.is_empty() {
            let shown: String = text.chars().take(40).collect();
            self.warnings.add(format!(
                "the date {shown:?} cannot be read, so frames are not dated by it; write it as \
                 2024-01-31T10:00:00Z"
            ));
        }
        time
    }

    fn set(&mut self, setting: Setting, value: f64) {
        let (place, value, lowest) = match setting {
            Setting::Rate => (
                &mut self.sample_rate_hz,
                roundest(value, 1e-12),
                LOWEST_RATE_HZ,
            ),
            // A period is rarely a round number, and is often given to six digits.
            Setting::Period => (
                &mut self.sample_rate_hz,
                roundest(value.recip(), 2e-6),
                LOWEST_RATE_HZ,
            ),
            Setting::Center => (
                &mut self.captures[0].center_hz,
                value.round(),
                LOWEST_CENTER_HZ,
            ),
            Setting::Date => return,
        };
        if (lowest..1e12).contains(&value) {
            place.get_or_insert(value);
        }
    }
}

/// The number that `text` begins with, in any locale's spelling, and what follows it.
pub(super) fn leading_number(text: &str) -> Option<(f64, &str)> {
    let is_part = |c: char| c.is_ascii_digit() || "+-.,eE' \u{a0}\u{202f}".contains(c);
    let end = text.find(|c| !is_part(c)).unwrap_or(text.len());
    let number = text[..end].trim_end_matches(|c: char| !c.is_ascii_digit());
    let mut digits = number.replace(['\'', ' ', '\u{a0}', '\u{202f}'], "");
    for sign in [',', '.'] {
        if digits.matches(sign).count() > 1 {
            digits = digits.replace(sign, "");
        }
    }
    Some((
        digits.replace(',', ".").parse().ok()?,
        &text[number.len()..],
    ))
}

/// Parses an RFC 3339 time. SigMF asks for UTC, but some writers give a local time and its offset.
fn since_1970(text: &str) -> Option<Duration> {
    const DATE_LEN: usize = "1970-01-01".len();
    let text = text.trim();
    let zone_at = text.rfind(['+', '-']).filter(|&at| at > DATE_LEN);
    let (local, zone) = text.split_at(zone_at.unwrap_or(text.len()));
    let local = humantime::parse_rfc3339_weak(local)
        .ok()?
        .duration_since(UNIX_EPOCH)
        .ok()?;
    let digits = zone.replace(['+', '-', ':'], "");
    let hhmm = u64::from(format!("{digits:0<4}").parse::<u16>().ok()?);
    let offset = Duration::from_secs(hhmm / 100 * 3600 + hhmm % 100 * 60);
    match zone.starts_with('+') {
        true => local.checked_sub(offset),
        false => local.checked_add(offset),
    }
}
