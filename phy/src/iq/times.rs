//! The sample rate that a column or an array of times implies.

use super::settings::{LOWEST_RATE_HZ, leading_number, letters, roundest, seconds_in};

/// The size of the unit in a heading such as `Time (ns)` or `t_us`.
pub(super) fn unit_in(heading: &str) -> Option<f64> {
    let is_gap = |c: char| !c.is_alphabetic() && c != char::REPLACEMENT_CHARACTER;
    let unit = |word: String| seconds_in(word.strip_prefix("time").unwrap_or(&word));
    heading.rsplit(is_gap).map(letters).find_map(unit)
}

/// The seconds in a field that has its own unit, such as `32.55 ns`.
pub(super) fn with_unit(field: &str) -> Option<f64> {
    let (value, unit) = leading_number(field)?;
    Some(value * seconds_in(&letters(unit))?)
}

/// The rate of evenly spaced `times`, which may be rounded to nearly a whole step.
pub(super) fn rate_of(times: &[f64], unit_seconds: f64) -> Option<f64> {
    let (first, span) = (times.first()?, times.last()? - times.first()?);
    let step = span / (times.len() - 1) as f64;
    let errors = (times.iter().enumerate()).map(|(n, time)| (time - first - n as f64 * step).abs());
    let error = errors.fold(0.0, f64::max);
    let rate_hz = roundest(
        (step * unit_seconds).recip(),
        (2.0 * error / span).max(1e-9),
    );
    (error < step && (LOWEST_RATE_HZ..=1e11).contains(&rate_hz)).then_some(rate_hz)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn rounded_times_give_the_exact_rate(digits in 1000..9999u32, exponent in 2..6i32, decimals in 0..4usize) {
            let rate_hz = f64::from(digits) * 10f64.powi(exponent);
            let time = |n| format!("{:.decimals$}", f64::from(n) * 1e9 / rate_hz - 500.0).parse().unwrap();
            let times: Vec<f64> = (0..8000).map(time).collect();
            let found = rate_of(&times, unit_in("Time (ns)").unwrap()).unwrap();
            prop_assert!((found / rate_hz - 1.0).abs() < 2e-4 && (decimals == 0 || found == rate_hz), "{found}");
        }
    }
}
