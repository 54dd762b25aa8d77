//! The types that keys can have.

use std::fmt::Display;
use std::time::Duration;

use softmesh_mac::Tu;

use crate::{Fault, Kind, Parse, Value};

/// `true` or `false`.
pub struct Boolean;

/// Any text.
pub struct Text;

/// A whole number from the first to the second.
pub struct Integer<T>(pub T, pub T);

/// A number from the first to the second.
pub struct Number(pub f64, pub f64);

/// A time from the first to the second, in units of which the third make a second.
pub struct Time(pub f64, pub f64, pub f64);

/// A whole number of TU from the first to the second.
pub struct TimeUnits(pub u32, pub u32);

/// One of these words.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

/// Values that the text describes and the function checks.
pub struct Custom<T>(pub &'static str, pub fn(Value<'_>) -> Result<T, Fault>);

/// Values that depend on the rest of the document, such as a node's name. Their reader checks them.
pub struct Other(pub &'static str);

/// Like [`Other`], for values that may be or hold a secret.
pub struct Concealed(pub &'static str);

impl Kind for Boolean {
    fn describe(&self) -> String {
        "true, false".to_owned()
    }
}

impl Parse for Boolean {
    type Output = bool;

    fn parse(&self, value: Value<'_>) -> Result<bool, Fault> {
        value.boolean()
    }
}

impl Kind for Text {
    fn describe(&self) -> String {
        "text".to_owned()
    }
}

impl Parse for Text {
    type Output = String;

    fn parse(&self, value: Value<'_>) -> Result<String, Fault> {
        value.text().map(str::to_owned)
    }
}

impl<T: Display + Sync> Kind for Integer<T> {
    fn describe(&self) -> String {
        format!("{} to {}", self.0, self.1)
    }
}

impl<T: TryFrom<i128> + PartialOrd + Display + Copy + Sync> Parse for Integer<T> {
    type Output = T;

    fn parse(&self, value: Value<'_>) -> Result<T, Fault> {
        value.integer(self.0..=self.1)
    }
}

impl Kind for Number {
    fn describe(&self) -> String {
        format!("{} to {}", self.0, self.1)
    }
}

impl Parse for Number {
    type Output = f64;

    fn parse(&self, value: Value<'_>) -> Result<f64, Fault> {
        value.number(self.0..=self.1)
    }
}

impl Kind for Time {
    fn describe(&self) -> String {
        Number(self.0, self.1).describe()
    }
}

impl Parse for Time {
    type Output = Duration;

    fn parse(&self, value: Value<'_>) -> Result<Duration, Fault> {
        let seconds = value.number(self.0..=self.1)? / self.2;
        Ok(Duration::from_nanos((seconds * 1e9).round() as u64))
    }
}

impl Kind for TimeUnits {
    fn describe(&self) -> String {
        Integer(self.0, self.1).describe()
    }
}

impl Parse for TimeUnits {
    type Output = Tu;

    fn parse(&self, value: Value<'_>) -> Result<Tu, Fault> {
        value.integer(self.0..=self.1).map(Tu)
    }
}

impl<T: Sync> Kind for Choice<T> {
    fn describe(&self) -> String {
        let words: Vec<_> = self.0.iter().map(|it| format!("`{:?}`", it.0)).collect();
        words.join(", ")
    }
}

impl<T: Copy + Sync> Parse for Choice<T> {
    type Output = T;

    fn parse(&self, value: Value<'_>) -> Result<T, Fault> {
        value.choice(self.0)
    }
}

impl<T> Kind for Custom<T> {
    fn describe(&self) -> String {
        self.0.to_owned()
    }
}

impl<T> Parse for Custom<T> {
    type Output = T;

    fn parse(&self, value: Value<'_>) -> Result<T, Fault> {
        self.1(value)
    }
}

impl Kind for Other {
    fn describe(&self) -> String {
        self.0.to_owned()
    }
}

impl Kind for Concealed {
    fn describe(&self) -> String {
        self.0.to_owned()
    }

    fn is_concealed(&self) -> bool {
        true
    }
}
