//! Lists and ranges, as they are written on the command line.

use std::str::FromStr;

use softmesh_settings::security::is_secret;

/// Of one key, and of runs in all.
pub(super) const MAX_RUNS: usize = 1_000_000;

/// A key and the values that it takes, parsed from text such as `mesh.rate=6,24..54:30,auto`.
#[derive(Clone)]
pub struct Dimension {
    pub(super) key: String,
    pub(super) values: Vec<String>,
}

/// The seeds of each point, parsed from a count, a list or a range such as `101..120`.
#[derive(Clone)]
pub struct Seeds(SeedList);

#[derive(Clone)]
enum SeedList {
    Count(usize),
    Listed(Vec<u64>),
}

/// One of several equal parts of a sweep, parsed from text such as `3/8`.
#[derive(Clone, Copy)]
pub struct Shard {
    /// From 0.
    pub(super) index: u32,
    pub(super) count: u32,
}

impl Dimension {
    /// The key, as [`ScenarioFile::scenario`](crate::ScenarioFile::scenario) takes it.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The value at `index` as results show it. A secret goes by its place in the list.
    pub(super) fn shown(&self, index: usize) -> String {
        let (name, value) = (
            self.key.rsplit('.').next().unwrap_or_default(),
            &self.values[index],
        );
        match is_secret(name, value) {
            true => format!("secret {}", index + 1),
            false => value.clone(),
        }
    }
}

impl Seeds {
    /// A count starts at `first`.
    pub(super) fn list(&self, first: u64) -> Vec<u64> {
        match &self.0 {
            SeedList::Count(count) => (0..*count as u64)
                .map(|it| first.wrapping_add(it))
                .collect(),
            SeedList::Listed(seeds) => seeds.clone(),
        }
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, count) = text.split_once('/').unwrap_or_default();
        match (number.trim().parse::<u32>(), count.trim().parse()) {
            (Ok(number @ 1..), Ok(count)) if number <= count => Ok(Self {
                index: number - 1,
                count,
            }),
            _ => Err("write I/N with I from 1 to N, as in 3/8"),
        }
    }
}

impl FromStr for Dimension {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, values) = (text
            .split_once('=')
            .map(|(key, values)| (key.trim().to_owned(), values)))
        .filter(|(key, _)| !key.is_empty())
        .ok_or("write a key and its values, as in mesh.rate=6,24,54")?;
        if key == "seed" {
            return Err("seeds are swept with --seeds".to_owned());
        }
        let values = expand(values)?;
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
            return count.map(SeedList::Count).map(Self).ok_or_else(advice);
        }
        let mut seen = std::collections::BTreeSet::new();
        match seeds.iter().find(|&&seed| !seen.insert(seed)) {
            Some(seed) => Err(format!(
                "the seed {seed} comes twice, which would narrow the intervals"
            )),
            None => Ok(Self(SeedList::Listed(seeds))),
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

pub(super) fn too_many() -> String {
    format!("a sweep may have {MAX_RUNS} runs at most")
}

/// Commas separate items, except within quotes and brackets.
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
    let number = |text: &str| text.trim().parse().ok().filter(|it: &f64| it.is_finite());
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
    let value = |index: u32| {
        let text = format!("{:.decimals$}", first + f64::from(index) * step);
        match text.strip_prefix('-') {
            Some(zero) if zero.parse() == Ok(0.0) => zero.to_owned(),
            _ => text,
        }
    };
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
