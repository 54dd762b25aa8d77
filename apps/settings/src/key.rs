//! The declaration of a key: its name, type, range, default and help.

use toml::de::DeValue;

use crate::{Fault, Section, Value};

/// The keys of a table, or of a part of one.
pub type Keys = &'static [&'static Key];

/// A key that a table may hold. [`keys!`](crate::keys) declares them.
pub struct Key<K: ?Sized = dyn Kind> {
    name: &'static str,
    help: &'static str,
    /// In TOML, or empty.
    default: &'static str,
    /// What holds without the key, in words, if no one value does.
    otherwise: &'static str,
    kind: K,
}

/// The type and the range of a key's values.
pub trait Kind: Sync {
    /// The values in words, as the manual gives them.
    fn describe(&self) -> String;

    /// Whether a value may be or hold a secret, so that no message shows it.
    fn is_concealed(&self) -> bool {
        false
    }
}

/// A kind whose values can be checked without knowing the rest of the document.
pub trait Parse: Kind {
    /// What a value becomes.
    type Output;

    /// Checks and converts `value`.
    fn parse(&self, value: Value<'_>) -> Result<Self::Output, Fault>;
}

/// Declares a module with a [`Key`] for each entry, and `ALL`, which lists them.
///
/// An entry is its help, `name: Kind(range)`, and then `= default` or `, else "what holds without
/// it"`. The [crate's documentation](crate) has an example.
#[macro_export]
macro_rules! keys {
    (
        $(#[$about:meta])* $visibility:vis mod $module:ident;
        $(
            $(#[doc = $help:literal])+
            $name:ident: $kind:ident $(<$output:ty>)? $(($($range:expr),+))?
            $(= $default:literal)? $(, else $otherwise:literal)?;
        )+
    ) => {
        $(#[$about])*
        #[allow(non_upper_case_globals, unreachable_pub)]
        $visibility mod $module {
            #[allow(unused_imports)]
            use super::*;
            $(
                $(#[doc = $help])+
                pub const $name: $crate::Key<$crate::$kind $(<$output>)?> = $crate::Key::new(
                    stringify!($name),
                    concat!($($help),+),
                    stringify!($($default)?),
                    concat!($($otherwise)?),
                    $crate::$kind $(($($range),+))?,
                );
            )+
            /// All of these keys.
            pub const ALL: $crate::Keys = &[$(&$name),+];
        }
    };
}

impl<K> Key<K> {
    #[doc(hidden)]
    pub const fn new(
        identifier: &'static str,
        help: &'static str,
        default: &'static str,
        otherwise: &'static str,
        kind: K,
    ) -> Self {
        Self {
            name: match identifier.as_bytes() {
                [b'r', b'#', ..] => identifier.split_at(2).1,
                _ => identifier,
            },
            help: help.trim_ascii(),
            default,
            otherwise,
            kind,
        }
    }
}

impl<K: Kind + ?Sized> Key<K> {
    /// What it is called in a file.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// The type and the range of its values.
    pub const fn kind(&self) -> &K {
        &self.kind
    }

    /// Its default in TOML, if that is one value.
    pub fn default(&self) -> Option<&'static str> {
        Some(self.default).filter(|it| !it.is_empty())
    }

    /// What holds without it, in words, where it has no [`default`](Self::default).
    pub fn otherwise(&self) -> Option<&'static str> {
        Some(self.otherwise).filter(|it| !it.is_empty())
    }

    /// What it means, in Markdown.
    pub const fn help(&self) -> &'static str {
        self.help
    }

    /// Its row in the manual's tables, in Markdown: name, values, default and help.
    pub fn table_row(&self) -> String {
        let default = match self.default() {
            Some(text) if text.starts_with('"') => format!("`{text}`"),
            other => other.unwrap_or(self.otherwise).to_owned(),
        };
        let (name, values, help) = (self.name, self.kind.describe(), self.help);
        format!("| `{name}` | {values} | {default} | {help} |")
    }
}

impl<K: Parse> Key<K> {
    /// Its value in `section`, or else its default. Without a default, the key is required.
    pub fn value_in(&self, section: Option<&Section<'_>>) -> Result<K::Output, Fault> {
        if let Some(section) =
            section.filter(|it| it.get(self).is_some() || self.default.is_empty())
        {
            return self.kind.parse(section.require(self)?);
        }
        let default = DeValue::parse(self.default)
            .map_err(|_| Fault::of_file(format_args!("the key \"{}\" is missing", self.name)))?;
        self.kind.parse(Value::new(self.name, &default))
    }
}

impl<K: ?Sized> AsRef<str> for Key<K> {
    fn as_ref(&self) -> &str {
        self.name
    }
}
