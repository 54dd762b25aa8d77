//! How a sample is laid out in bytes.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

/// The type of I and of Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Component {
    I8,
    U8,
    I16,
    U16,
    /// Twelve bits in sixteen, as bladeRF and Pluto give them.
    Q11,
    I24,
    I32,
    U32,
    /// NumPy's default integer. No converter fills it, so its full scale is that of `I16`.
    I64,
    F32,
    F64,
    /// Twelve bits, packed: I and Q share a word of three bytes. I has the bits that come first.
    I12,
    /// Twenty-four bits in thirty-two, as SDRangel gives them.
    Q23,
}

impl Component {
    const NAMES: [(Self, &str); 13] = [
        (Self::I8, "ci8"),
        (Self::U8, "cu8"),
        (Self::I16, "ci16"),
        (Self::U16, "cu16"),
        (Self::Q11, "sc16q11"),
        (Self::I24, "ci24"),
        (Self::I32, "ci32"),
        (Self::U32, "cu32"),
        (Self::I64, "ci64"),
        (Self::F32, "cf32"),
        (Self::F64, "cf64"),
        (Self::I12, "ci12"),
        (Self::Q23, "sc32q23"),
    ];

    /// What recorders call the types, in file endings and in their own flags.
    const ALIASES: [(Self, &[&str]); 8] = [
        (Self::I12, &["cs12", "sc12", "s12", "c12"]),
        (Self::U16, &["complex32u"]),
        (Self::I8, &["cs8", "sc8", "s8", "c8", "complex16s"]),
        (Self::U8, &["uc8", "u8", "complex16u"]),
        (Self::I16, &["cs16", "sc16", "s16", "c16", "complex32s"]),
        (Self::I32, &["cs32", "sc32"]),
        (Self::F32, &["fc32", "cfile", "f32", "complex", "complex64"]),
        (Self::F64, &["fc64", "f64", "complex128"]),
    ];

    /// The size of the word whose bytes have an order.
    pub(super) const fn bytes(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 | Self::Q11 => 2,
            Self::I24 | Self::I12 => 3,
            Self::I32 | Self::U32 | Self::F32 | Self::Q23 => 4,
            Self::I64 | Self::F64 => 8,
        }
    }

    /// What stands for 1 among the values of [`SampleFormat::number`].
    pub(super) fn full_scale(self) -> f64 {
        match self {
            Self::F32 | Self::F64 => 1.0,
            Self::I64 => 32_768.0,
            _ => 2f64.powi(8 * self.bytes() as i32 - 1),
        }
    }

    fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    fn named(name: &str) -> Option<Self> {
        let by_name = Self::NAMES.iter().find(|entry| entry.1 == name);
        let by_alias = Self::ALIASES.iter().find(|entry| entry.1.contains(&name));
        (by_name.map(|entry| entry.0)).or(by_alias.map(|entry| entry.0))
    }
}

/// The type and byte order of interleaved I and Q. It parses from SigMF's names (`ci16_le`), with
/// little-endian as the default (`ci16`), and from recorders' names (`cs16`, `fc32`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    pub(super) component: Component,
    pub(super) big_endian: bool,
}

impl SampleFormat {
    /// 32-bit floats: the PHY's own samples.
    pub const CF32: Self = Self::little_endian(Component::F32);
    /// 64-bit floats.
    pub const CF64: Self = Self::little_endian(Component::F64);
    /// Signed 16-bit integers.
    pub const CI16: Self = Self::little_endian(Component::I16);
    /// Signed bytes.
    pub const CI8: Self = Self::little_endian(Component::I8);
    /// Unsigned bytes.
    pub const CU8: Self = Self::little_endian(Component::U8);

    pub(super) const fn little_endian(component: Component) -> Self {
        Self::new(component, false)
    }

    pub(super) const fn new(component: Component, big_endian: bool) -> Self {
        Self {
            component,
            big_endian: big_endian && component.bytes() > 1,
        }
    }

    /// The format that a file's ending stands for, in any letter case.
    pub fn from_ending(path: &Path) -> Option<Self> {
        path.extension()?.to_str()?.parse().ok()
    }

    /// The size of I and Q together.
    pub const fn bytes_per_sample(self) -> usize {
        match self.component {
            Component::I12 => 3,
            other => 2 * other.bytes(),
        }
    }

    /// The unscaled value that `bytes` begin with, in a type that headers and arrays can have.
    #[inline]
    pub(super) fn number(self, bytes: &[u8]) -> Option<f64> {
        macro_rules! read {
            ($type:ty) => {
                match self.big_endian {
                    true => <$type>::from_be_bytes(*bytes.first_chunk()?) as f64,
                    false => <$type>::from_le_bytes(*bytes.first_chunk()?) as f64,
                }
            };
        }
        Some(match self.component {
            Component::I8 => read!(i8),
            Component::U8 => read!(u8),
            Component::I16 | Component::Q11 => read!(i16),
            Component::U16 => read!(u16),
            Component::I32 | Component::Q23 => read!(i32),
            Component::U32 => read!(u32),
            Component::I64 => read!(i64),
            Component::F32 => read!(f32),
            Component::F64 => read!(f64),
            Component::I12 | Component::I24 => return None,
        })
    }

    /// Turns values in this byte order into little-endian ones, or back.
    #[inline(always)]
    pub(super) fn reorder(self, bytes: &mut [u8]) {
        match self.component.bytes() {
            _ if !self.big_endian => {}
            2 => reverse_each::<2>(bytes),
            3 => reverse_each::<3>(bytes),
            4 => reverse_each::<4>(bytes),
            _ => reverse_each::<8>(bytes),
        }
    }

    /// The name in SigMF's `core:datatype`, if SigMF has this type.
    pub fn sigmf_name(self) -> Option<String> {
        let name = match self.component {
            Component::I12 | Component::I24 | Component::I64 => return None,
            Component::I8 | Component::U8 => return Some(self.to_string()),
            Component::Q11 => Component::I16.name(),
            Component::Q23 => Component::I32.name(),
            other => other.name(),
        };
        let order = if self.big_endian { "be" } else { "le" };
        Some(format!("{name}_{order}"))
    }
}

#[inline(always)]
fn reverse_each<const N: usize>(bytes: &mut [u8]) {
    for value in bytes.as_chunks_mut::<N>().0 {
        value.reverse();
    }
}

/// A name that stands for no complex sample type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a complex sample type: use cf32, cf64, ci16, ci8, cu8, cu16, ci32, cu32, \
     ci12 (packed) or sc16q11, followed by _be for big-endian"
)]
pub struct UnknownFormat(String);

impl FromStr for SampleFormat {
    type Err = UnknownFormat;

    fn from_str(text: &str) -> Result<Self, UnknownFormat> {
        let lower = text.trim().to_ascii_lowercase();
        let (name, big_endian) = match lower.strip_suffix("_be") {
            Some(name) => (name, true),
            None => (lower.strip_suffix("_le").unwrap_or(&lower), false),
        };
        Component::named(name)
            .map(|component| Self::new(component, big_endian))
            .ok_or_else(|| UnknownFormat(text.to_owned()))
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = if self.big_endian { "_be" } else { "" };
        write!(f, "{}{order}", self.component.name())
    }
}

#[cfg(test)]
impl SampleFormat {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        Component::NAMES
            .into_iter()
            .flat_map(|(component, _)| [false, true].map(|big| Self::new(component, big)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_parses_from_its_name() {
        for format in SampleFormat::all() {
            assert_eq!(format.to_string().parse(), Ok(format));
        }
        assert!("rf32_le".parse::<SampleFormat>().is_err());
    }

    #[test]
    fn endings_count_in_any_letter_case() {
        let of = |name| SampleFormat::from_ending(Path::new(name));
        assert_eq!(of("a.CFile"), Some(SampleFormat::CF32));
        assert_eq!(of("a.b.SC16"), Some(SampleFormat::CI16));
        assert_eq!(of("a.bin"), None);
    }
}
