//! Typed access to a TOML document that keeps the place of every key and value.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::MAX_SECONDS;
use super::error::{Fault, nearest, quoted};

/// Says where a key that is valid elsewhere in the document should go.
pub type Homes = fn(&str) -> Option<&'static str>;

/// A table that holds only keys which are allowed in it.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    homes: Homes,
    title: &'static str,
    offset: usize,
    table: &'a DeTable<'a>,
}

/// A value and the key that it belongs to.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    homes: Homes,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Section<'a> {
    pub(super) fn root(table: &'a DeTable<'a>, keys: &[&str], homes: Homes) -> Result<Self, Fault> {
        Self::new("the top level", 0, table, &[keys], homes)
    }

    fn new(
        title: &'static str,
        offset: usize,
        table: &'a DeTable<'a>,
        keys: &[&[&str]],
        homes: Homes,
    ) -> Result<Self, Fault> {
        let allowed = || keys.iter().flat_map(|group| group.iter().copied());
        let unknown = (table.keys())
            .filter(|key| allowed().all(|allowed| allowed != key.get_ref()))
            .min_by_key(|key| key.span().start);
        let Some(key) = unknown else {
            return Ok(Self {
                homes,
                title,
                offset,
                table,
            });
        };
        let name = key.get_ref().as_ref();
        let hint = match (homes(name), nearest(name, allowed())) {
            (Some(home), _) => format!("it belongs {home}"),
            (None, Some((near, true))) => format!("did you mean \"{near}\"?"),
            (None, Some((near, false))) => format!("the nearest valid key is \"{near}\""),
            (None, None) => "it takes none".to_owned(),
        };
        let cause = format!("unknown key {} in {title}; {hint}", quoted(name));
        Err(Fault::at(key.span().start, cause))
    }

    /// The value of `key`, if it is there.
    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        let (key, value) = self.table.get_key_value(key)?;
        Some(Value {
            homes: self.homes,
            key: key.get_ref(),
            value,
        })
    }

    /// The value of `key`, which must be there.
    pub fn require(&self, key: &str) -> Result<Value<'a>, Fault> {
        (self.get(key)).ok_or_else(|| self.fault(format_args!("lacks the key \"{key}\"")))
    }

    /// The value of `key` as `convert` makes it, if the key is there.
    pub fn read<T>(
        &self,
        key: &str,
        convert: impl FnOnce(Value<'a>) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.get(key).map(convert).transpose()
    }

    /// Overwrites `target` if `key` is there.
    pub fn update<T>(
        &self,
        key: &str,
        target: &mut T,
        convert: impl FnOnce(Value<'a>) -> Result<T, Fault>,
    ) -> Result<(), Fault> {
        if let Some(value) = self.read(key, convert)? {
            *target = value;
        }
        Ok(())
    }

    /// The tables of the array `key`, of which there may be `limit`.
    pub fn tables(
        &self,
        key: &str,
        title: &'static str,
        keys: &[&[&str]],
        limit: usize,
    ) -> Result<Vec<Self>, Fault> {
        let Some(value) = self.get(key) else {
            return Ok(Vec::new());
        };
        if value.value.get_ref().is_table() {
            return Err(value.fault(format_args!("is a list of tables: write {title}")));
        }
        let items = value.list(
            0..=limit,
            &format!("a list of at most {limit} {title} tables"),
        )?;
        items.iter().map(|item| item.table(title, keys)).collect()
    }

    /// Whether one of `keys` is in the table, however deep.
    pub(super) fn holds_any(&self, keys: &[&str]) -> bool {
        fn holds(key: &str, value: &DeValue<'_>, keys: &[&str]) -> bool {
            match value {
                DeValue::Table(table) => {
                    (table.iter()).any(|it| holds(it.0.get_ref(), it.1.get_ref(), keys))
                }
                DeValue::Array(items) => items.iter().any(|it| holds(key, it.get_ref(), keys)),
                _ => keys.contains(&key),
            }
        }
        (self.table.iter()).any(|it| holds(it.0.get_ref(), it.1.get_ref(), keys))
    }

    /// A mistake in the table as a whole. `cause` continues a sentence that starts with its title.
    pub fn fault(&self, cause: impl Display) -> Fault {
        Fault::at(self.offset, format_args!("{} {cause}", self.title))
    }
}

/// The [`Homes`] of a scenario.
pub(super) fn home_of(key: &str) -> Option<&'static str> {
    let homes: [(&[&str], _); 7] = [
        (
            &super::KEYS[..3],
            "at the top of the file, before the first table",
        ),
        (super::station::KEYS, "in [mesh] or a [[node]]"),
        (super::security::KEYS, "in [mesh] or a [[node]]"),
        (super::station::MESH_KEYS, "in [mesh]"),
        (super::node::KEYS, "in a [[node]]"),
        (
            super::channel::KEYS,
            "in a [[link]], [layout] or [propagation]",
        ),
        (&super::flow::KEYS[2..], "in a [[flow]]"),
    ];
    let home = homes.into_iter().find(|(keys, _)| keys.contains(&key));
    home.map(|(_, home)| home)
}

impl<'a> Value<'a> {
    /// A mistake in this value. `cause` continues a sentence that starts with its key.
    pub fn fault(self, cause: impl Display) -> Fault {
        Fault::at(
            self.value.span().start,
            format_args!("\"{}\" {cause}", self.key),
        )
    }

    /// The mistake that this value is not `what`.
    pub fn expected(self, what: impl Display) -> Fault {
        if super::security::CONCEALED.contains(&self.key) {
            return self.fault(format_args!("must be {what}"));
        }
        let found = match self.value.get_ref() {
            DeValue::String(text) => format!("the text {}", quoted(text)),
            DeValue::Integer(number) => format!("{:.40}", number.to_string()),
            DeValue::Float(number) => format!("{:.40}", number.as_str()),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Datetime(_) => "a date or time".to_owned(),
            DeValue::Array(items) => format!("a list of {}", items.len()),
            DeValue::Table(_) => "a table".to_owned(),
        };
        self.fault(format_args!("must be {what}, not {found}"))
    }

    /// The value, if it is text.
    pub fn as_str(self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    /// The value as text.
    pub fn text(self) -> Result<&'a str, Fault> {
        let text = self
            .as_str()
            .ok_or_else(|| self.expected("text in quotes"))?;
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.fault("is in an unknown encoding; save the file as UTF-8"));
        }
        Ok(text)
    }

    /// The value as a truth value.
    pub fn boolean(self) -> Result<bool, Fault> {
        (self.value.get_ref().as_bool()).ok_or_else(|| self.expected("true or false"))
    }

    fn as_i128(self) -> Option<i128> {
        match self.value.get_ref() {
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix()).ok(),
            _ => self
                .as_f64()
                .filter(|x| x.fract() == 0.0)
                .map(|x| x as i128),
        }
    }

    fn as_f64(self) -> Option<f64> {
        match self.value.get_ref() {
            DeValue::Integer(_) => self.as_i128().map(|number| number as f64),
            DeValue::Float(number) => number.as_str().parse().ok(),
            _ => None,
        }
    }

    /// The value as a number in `range`.
    pub fn number(self, range: RangeInclusive<f64>) -> Result<f64, Fault> {
        let (low, high) = (range.start(), range.end());
        (self.as_f64().filter(|number| range.contains(number)))
            .ok_or_else(|| self.expected(format_args!("a number from {low} to {high}")))
    }

    /// The value as a whole number in `range`.
    pub fn integer<T>(self, range: RangeInclusive<T>) -> Result<T, Fault>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        let (low, high) = (range.start(), range.end());
        (self.as_i128().and_then(|number| T::try_from(number).ok()))
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.expected(format_args!("a whole number from {low} to {high}")))
    }

    /// A time in seconds since the start of the run.
    pub(super) fn seconds(self) -> Result<Duration, Fault> {
        self.number(0.0..=MAX_SECONDS).map(duration)
    }

    /// What the value names among `choices`.
    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Fault> {
        let chosen = choices
            .iter()
            .find(|(name, _)| Some(*name) == self.as_str());
        chosen.map(|&(_, choice)| choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| quoted(name)).collect();
            self.expected(format_args!("one of {}", names.join(", ")))
        })
    }

    /// The items of a list whose length is in `lengths`. `what` describes such a list.
    pub fn list(self, lengths: RangeInclusive<usize>, what: &str) -> Result<Vec<Self>, Fault> {
        let items = (self.value.get_ref().as_array())
            .filter(|items| lengths.contains(&items.len()))
            .ok_or_else(|| self.expected(what))?;
        Ok(items.iter().map(|value| Self { value, ..self }).collect())
    }

    /// The value as a table that is called `title` and may hold `keys`.
    pub fn table(self, title: &'static str, keys: &[&[&str]]) -> Result<Section<'a>, Fault> {
        let table = (self.value.get_ref().as_table())
            .ok_or_else(|| self.expected(format_args!("a table, written {title}")))?;
        Section::new(title, self.value.span().start, table, keys, self.homes)
    }
}

/// `seconds`, which must be in range, to the nearest nanosecond.
pub(super) fn duration(seconds: f64) -> Duration {
    Duration::from_nanos((seconds * 1e9).round() as u64)
}
