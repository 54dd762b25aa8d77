//! Lists and ranges, as they are written on the command line.

use std::str::FromStr;

use crate::page::figure;

/// Of one key, and of runs in all.
pub(super) const MAX_RUNS: usize = 1_000_000;

/// A key and the values that it takes.
#[derive(Clone)]
pub(super) struct Dimension {
    pub(super) key: String,
    pub(super) values: Vec<String>,
}

#[derive(Clone)]
pub(super) enum Seeds {
    Count(usize),
    Listed(Vec<u64>),
}

impl FromStr for Dimension {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, values) = super::super::key_and_value(text)
            .map_err(|_| "write a key and its values, as in mesh.rate=6,24,54")?;
        if key == "seed" {
            return Err("seeds are swept with --seeds".to_owned());
        }
        let values = expand(&values)?;
        Ok(Self { key, values })
    }
}

impl FromStr for Seeds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let advice = || format!("write a count from 1 to {MAX_RUNS}, or seeds such as 101..120");
        let seeds: Result<Vec<u64>, _> = expand(text)?.iter().map(|it| it.parse()).collect();
        let seeds = seeds.map_err(|_| advice())?;
        if let ([count], false) = (&seeds[..], text.contains("..")) {
            let count = usize::try_from(*count)
                .ok()
                .filter(|it| (1..=MAX_RUNS).contains(it));
            return count.map(Self::Count).ok_or_else(advice);
        }
        let mut seen = std::collections::BTreeSet::new();
        match seeds.iter().find(|&&seed| !seen.insert(seed)) {
            Some(seed) => Err(format!(
                "the seed {seed} comes twice, which would narrow the intervals"
            )),
            None => Ok(Self::Listed(seeds)),
        }
    }
}

/// The items of a list, with each range spelled out.
fn expand(list: &str) -> Result<Vec<String>, String> {
    let mut values = Vec::new();
    for item in items(list) {
        match range(item) {
            _ if item.is_empty() => return Err("a value is missing".to_owned()),
            Some(range) => values.extend(range?),
            None => values.push(item.to_owned()),
        }
        if values.len() > MAX_RUNS {
            return Err(too_many());
        }
    }
    Ok(values)
}

fn too_many() -> String {
    format!("a sweep may have {MAX_RUNS} runs at most")
}

/// Commas part items, except within quotes and brackets.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote) = (0, None);
    let is_separator = move |character| {
        match (quote, character) {
            (None, '"' | '\'') => quote = Some(character),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth -= 1,
            (Some(open), _) if open == character => quote = None,
            _ => {}
        }
        character == ',' && depth == 0 && quote.is_none()
    };
    list.split(is_separator).map(str::trim)
}

/// `FIRST..LAST` or `FIRST..LAST:STEP`, with both ends. `None` for what does not begin like one.
fn range(item: &str) -> Option<Result<Vec<String>, String>> {
    let number = |text: &str| crate::units::finite(text.trim()).ok();
    let (first, rest) = item.split_once("..")?;
    let first = number(first)?;
    let rest = rest.strip_prefix('=').unwrap_or(rest);
    let (last, step) = rest.split_once(':').unwrap_or((rest, "1"));
    let Some((last, step)) = number(last).zip(number(step).filter(|&step| step != 0.0)) else {
        return Some(Err(
            "write a range as FIRST..LAST or FIRST..LAST:STEP".to_owned()
        ));
    };
    let steps = ((last - first) / step).abs() + 1e-9;
    if steps >= MAX_RUNS as f64 {
        return Some(Err(too_many()));
    }
    if first.abs().max(last.abs()) > 1e15 {
        return Some(Err(
            "a range ends at 1e15; list larger values one by one".to_owned()
        ));
    }
    let decimals = |number: f64| {
        number
            .to_string()
            .split_once('.')
            .map_or(0, |it| it.1.len())
    };
    let (decimals, step) = (
        decimals(first).max(decimals(step)),
        step.copysign(last - first),
    );
    let value = |index: u32| figure(first + f64::from(index) * step, decimals);
    Some(Ok((0..=steps as u32).map(value).collect()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lists_and_ranges_are_spelled_out() {
        for (list, values) in [
            ("6, 54,auto", "6|54|auto"),
            ("1..3,10", "1|2|3|10"),
            ("0..0.3:0.1", "0.0|0.1|0.2|0.3"),
            ("4..-5:4", "4|0|-4"),
            (
                "[6,12],'a,b',{ x = 1, y = 2 }",
                "[6,12]|'a,b'|{ x = 1, y = 2 }",
            ),
            ("../key.pem", "../key.pem"),
        ] {
            assert_eq!(expand(list).unwrap().join("|"), values);
        }
        for list in [
            "",
            "1,,2",
            "1..",
            "1..2:0",
            "0..1e9",
            "0..1:1e-300",
            "1..nan",
        ] {
            assert!(expand(list).is_err(), "{list}");
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(256))]

        #[test]
        fn a_range_has_both_ends_and_even_steps(first in -999..999, step in 1..500, steps in 0..50) {
            let hundredths = |index: i32| f64::from(first + index * step) / 100.0;
            let list = format!("{}..{}:{}", hundredths(0), hundredths(steps), f64::from(step) / 100.0);
            let values: Vec<f64> = expand(&list).unwrap().iter().map(|it| it.parse().unwrap()).collect();
            prop_assert_eq!(values, (0..=steps).map(hundredths).collect::<Vec<_>>());
        }
    }
}
