//! The TOML of a station, which simulator and node read alike.
//!
//! Each key is declared once, with [`keys!`]. A [`Section`] is a table that was checked against such
//! declarations, and every mistake is reported with its line, its cause and a suggestion.
//!
//! ```
//! use softmesh_settings::{Integer, Section, keys, text};
//!
//! keys! {
//!     mod key;
//!     /// how many probes to send
//!     probes: Integer<u8>(1, 10) = 3;
//! }
//!
//! let read = |text| {
//!     let document = text::parse(text, "a key")?;
//!     Section::root(&document, key::ALL, |_| None)?.value(&key::probes)
//! };
//! assert_eq!(read("probes = 7").unwrap(), 7);
//! assert_eq!(
//!     read("probes = 0").unwrap_err().locate("lab.toml", "").to_string(),
//!     "lab.toml, line 1: \"probes\" must be a whole number from 1 to 10, not 0",
//! );
//! ```

mod error;
pub mod extensions;
pub mod handshakes;
mod key;
mod kinds;
pub mod logs;
pub mod paths;
pub mod radius;
mod section;
pub mod security;
pub mod station;
pub mod text;

use std::path::Path;

pub use error::{Error, Fault, nearest, quoted};
pub use key::{Key, Keys, Kind, Parse};
pub use kinds::{
    Boolean, Choice, Concealed, Custom, Integer, Number, Other, Text, Time, TimeUnits,
};
pub use section::{Homes, Section, Value};

/// Opens the TOML file at `path`, whose top level may hold `keys`, and has `read` make sense of it.
pub fn load<T>(
    path: &Path,
    keys: &[impl AsRef<str>],
    homes: Homes,
    read: impl FnOnce(&Section<'_>) -> Result<T, Fault>,
) -> Result<T, Error> {
    let name = path.display().to_string();
    let text = text::read(&name, path)?;
    let names: Vec<_> = keys.iter().map(AsRef::as_ref).collect();
    text::parse(&text, &format!("some of the keys {}", names.join(", ")))
        .and_then(|document| read(&Section::root(&document, keys, homes)?))
        .map_err(|fault| fault.locate(&name, &text))
}
