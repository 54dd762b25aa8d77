//! Typed access to a TOML document that keeps the place of every key and value.

use std::fmt::Display;
use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Fault, Key, Parse, nearest, quoted};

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
    /// The top level of a document, which may hold `keys`.
    pub fn root(
        table: &'a DeTable<'a>,
        keys: &[impl AsRef<str>],
        homes: Homes,
    ) -> Result<Self, Fault> {
        Self::new("the top level", 0, table, &[keys], homes)
    }

    fn new(
        title: &'static str,
        offset: usize,
        table: &'a DeTable<'a>,
        keys: &[&[impl AsRef<str>]],
        homes: Homes,
    ) -> Result<Self, Fault> {
        let allowed = || {
            keys.iter()
                .flat_map(|group| group.iter().map(AsRef::as_ref))
        };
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
    pub fn get(&self, key: impl AsRef<str>) -> Option<Value<'a>> {
        let (key, value) = self.table.get_key_value(key.as_ref())?;
        Some(Value {
            homes: self.homes,
            key: key.get_ref(),
            value,
        })
    }

    /// The value of `key`, which must be there.
    pub fn require(&self, key: impl AsRef<str>) -> Result<Value<'a>, Fault> {
        let key = key.as_ref();
        (self.get(key)).ok_or_else(|| self.fault(format_args!("lacks the key \"{key}\"")))
    }

    /// What `key` is set to, if it is there.
    pub fn given<K: Parse>(&self, key: &Key<K>) -> Result<Option<K::Output>, Fault> {
        self.read(key, |value| key.kind().parse(value))
    }

    /// What `key` is set to, or else its default. Without a default, the key is required.
    pub fn value<K: Parse>(&self, key: &Key<K>) -> Result<K::Output, Fault> {
        key.value_in(Some(self))
    }

    /// Overwrites `target` with what `key` is set to, if it is there.
    pub fn set<K: Parse, T: From<K::Output>>(
        &self,
        key: &Key<K>,
        target: &mut T,
    ) -> Result<(), Fault> {
        self.update(key, target, |value| key.kind().parse(value).map(T::from))
    }

    /// The value of `key` as `convert` makes it, if the key is there.
    pub fn read<T>(
        &self,
        key: impl AsRef<str>,
        convert: impl FnOnce(Value<'a>) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        self.get(key).map(convert).transpose()
    }

    /// Overwrites `target` if `key` is there.
    pub fn update<T>(
        &self,
        key: impl AsRef<str>,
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
        key: impl AsRef<str>,
        title: &'static str,
        keys: &[&[impl AsRef<str>]],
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
    pub(crate) fn holds_any(&self, keys: &[&str]) -> bool {
        table_holds_key(self.table, &|key| keys.contains(&key))
    }

    /// A mistake in the table as a whole. `cause` continues a sentence that starts with its title.
    pub fn fault(&self, cause: impl Display) -> Fault {
        Fault::at(self.offset, format_args!("{} {cause}", self.title))
    }
}

impl<'a> Value<'a> {
    pub(crate) fn new(key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Self {
        let homes: Homes = |_| None;
        Self { homes, key, value }
    }

    /// A mistake in this value. `cause` continues a sentence that starts with its key.
    pub fn fault(self, cause: impl Display) -> Fault {
        Fault::at(
            self.value.span().start,
            format_args!("\"{}\" {cause}", self.key),
        )
    }

    /// The mistake that this value is not `what`.
    pub fn expected(self, what: impl Display) -> Fault {
        if crate::security::is_concealed(self.key) {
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
    pub fn table(
        self,
        title: &'static str,
        keys: &[&[impl AsRef<str>]],
    ) -> Result<Section<'a>, Fault> {
        let table = (self.value.get_ref().as_table())
            .ok_or_else(|| self.expected(format_args!("a table, written {title}")))?;
        Section::new(title, self.value.span().start, table, keys, self.homes)
    }
}

/// Whether a table within `value`, however deep, has a key that `is_sought`.
pub(crate) fn holds_key(value: &DeValue<'_>, is_sought: &dyn Fn(&str) -> bool) -> bool {
    match value {
        DeValue::Table(table) => table_holds_key(table, is_sought),
        DeValue::Array(items) => items.iter().any(|it| holds_key(it.get_ref(), is_sought)),
        _ => false,
    }
}

fn table_holds_key(table: &DeTable<'_>, is_sought: &dyn Fn(&str) -> bool) -> bool {
    (table.iter()).any(|(key, it)| is_sought(key.get_ref()) || holds_key(it.get_ref(), is_sought))
}
