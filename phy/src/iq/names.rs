//! What recorders put in file names.

use std::path::Path;

use super::SampleFormat;

/// A smaller number of hertz in a name is a width or an offset, not a tuning.
const LOWEST_CENTER_HZ: f64 = 300e6;

const URH_ENDINGS: [&str; 5] = [
    "complex",
    "complex16s",
    "complex16u",
    "complex32s",
    "complex32u",
];

#[derive(Debug, Default, PartialEq)]
pub(super) struct NameHints {
    pub(super) format: Option<SampleFormat>,
    pub(super) sample_rate_hz: Option<f64>,
    pub(super) center_hz: Option<f64>,
}

impl NameHints {
    pub(super) fn of(path: &Path) -> Self {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let format = SampleFormat::from_ending(path);
        // Universal Radio Hacker parts its fields with dashes, and writes 2.412 as 2_412.
        let is_urh = stem.contains("Hz-") && stem.contains("Sps");
        let mut stem = stem.to_ascii_lowercase();
        if is_urh || (has_ending(path, &URH_ENDINGS) && stem.contains('-')) {
            stem = decimal_points(&stem);
        }
        let words: Vec<&str> = stem.split(['_', '-', ' ']).collect();
        if let ["gqrx", _date, _time, center, rate, "fc", ..] = words.as_slice() {
            return Self {
                format: format.or(Some(SampleFormat::CF32)),
                sample_rate_hz: quantity(rate, ""),
                center_hz: quantity(center, ""),
            };
        }
        let with_unit = |unit| words.iter().filter_map(move |word| quantity(word, unit));
        // osmocom_fft writes f2.437000e+09 and s2.000000e+07.
        let marked = |mark| {
            let mut numbers = words.iter().filter(|word| word.contains("e+"));
            numbers.find_map(|word| quantity(word.strip_prefix(mark)?, ""))
        };
        Self {
            format,
            sample_rate_hz: with_unit("sps").next().or(marked('s')),
            center_hz: (with_unit("hz").find(|&hz| hz >= LOWEST_CENTER_HZ)).or(marked('f')),
        }
    }

    /// These hints, with their gaps filled from `outer`.
    pub(super) fn or(self, outer: &Self) -> Self {
        Self {
            format: self.format.or(outer.format),
            sample_rate_hz: self.sample_rate_hz.or(outer.sample_rate_hz),
            center_hz: self.center_hz.or(outer.center_hz),
        }
    }
}

/// Whether `path` ends in one of the lower-case `endings`, in any letter case.
pub(super) fn has_ending(path: &Path, endings: &[&str]) -> bool {
    (path.extension()).is_some_and(|own| endings.iter().any(|e| own.eq_ignore_ascii_case(e)))
}

/// Turns the underscore into a point in each field that is then a rate or a frequency.
fn decimal_points(stem: &str) -> String {
    let mend = |field: &str| {
        let mended = field.replacen('_', ".", 1);
        let word = mended.split(['_', ' ']).next().unwrap_or_default();
        match quantity(word, "sps").or(quantity(word, "hz")) {
            Some(_) => mended,
            None => field.to_owned(),
        }
    };
    stem.split('-').map(mend).collect::<Vec<_>>().join("-")
}

/// The value of a word such as `2412000khz`.
fn quantity(word: &str, unit: &str) -> Option<f64> {
    let number = word.strip_suffix(unit)?;
    let number = (number.replace('k', "e3").replace('m', "e6")).replace('g', "e9");
    (number.parse().ok()).filter(|value: &f64| value.is_finite() && *value > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recorders_names_give_rate_and_frequency() {
        for (name, rate, center) in [
            (
                "gqrx_20240102_030405_2437000000_25000000_fc.raw",
                Some(25e6),
                Some(2437e6),
            ),
            (
                "SDRSharp_20240102_030405Z_5180000000Hz_IQ.wav",
                None,
                Some(5180e6),
            ),
            (
                "HackRF_20240102_030405Z_2412000kHz_IQ.wav",
                None,
                Some(2412e6),
            ),
            (
                "USRP-20240102_030405-2_412GHz-30_72MSps-20MHz.complex",
                Some(30.72e6),
                Some(2412e6),
            ),
            (
                "HackRF-20240101-2_437GHz-30_72MSps.complex",
                Some(30.72e6),
                Some(2437e6),
            ),
            (
                "HackRF-20240101_101010-2_437GHz-22_5MSps-20MHz_cut.cs8",
                Some(22.5e6),
                Some(2437e6),
            ),
            (
                "name-f5.180000e+09-s2.500000e+07-t20240102030405.cfile",
                Some(25e6),
                Some(5180e6),
            ),
            ("run-2_25Msps.cs16", Some(25e6), None),
            ("lab_20MHz_5.18GHz_40Msps.cs16", Some(40e6), Some(5180e6)),
            ("ag_54M_len14.cs16", None, None),
        ] {
            let hints = NameHints::of(Path::new(name));
            assert_eq!(
                (hints.sample_rate_hz, hints.center_hz),
                (rate, center),
                "{name}"
            );
        }
    }
}
