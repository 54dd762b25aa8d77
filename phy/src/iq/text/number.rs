//! Real and complex numbers as programs and locales spell them.

use crate::Sample;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Real(f64),
    Imaginary(f64),
    Complex(f64, f64),
}

impl Number {
    /// Parses `0.1`, `-1,5E-3`, `2j` or `0.1 - 0.2i`. A comma is a decimal sign, unless it is the
    /// sign that does the `grouping` of thousands.
    pub(super) fn parse(field: &[u8], grouping: Option<char>) -> Option<Self> {
        let text = str::from_utf8(field).ok()?;
        if let (None, Ok(value)) = (grouping, text.parse()) {
            return Some(Self::Real(value));
        }
        let text: String = (text.trim().chars())
            .filter(|&c| {
                Some(c) != grouping && !matches!(c, '\'' | '\u{a0}' | '\u{202f}' | '\u{feff}')
            })
            .map(|c| match c {
                ',' => '.',
                '\u{2212}' | '\u{2013}' => '-',
                _ => c,
            })
            .collect();
        let bare = text.trim_matches(['(', ')', ' ']);
        // A spreadsheet may show a negative number in parentheses.
        let sign = if text.starts_with('(') && text.ends_with(')') {
            -1.0
        } else {
            1.0
        };
        match bare.strip_suffix(['i', 'j', 'I', 'J']) {
            Some(text) => Self::complex(text.trim_end_matches('*')),
            None => bare.parse().ok().map(|value: f64| Self::Real(sign * value)),
        }
    }

    /// Parses a complex number whose imaginary unit has been taken off.
    fn complex(text: &str) -> Option<Self> {
        // Old versions of NumPy write 1+-2j.
        let text = text.replace("+-", "-");
        let is_second_sign = |&at: &usize| at > 0 && !text[..at].ends_with(['e', 'E']);
        let signs = text.rmatch_indices(['+', '-']);
        let Some(at) = signs.map(|sign| sign.0).find(is_second_sign) else {
            return text.parse().ok().map(Self::Imaginary);
        };
        let size: f64 = text[at + 1..].trim().parse().ok()?;
        let im = if text[at..].starts_with('-') {
            -size
        } else {
            size
        };
        Some(Self::Complex(text[..at].trim().parse().ok()?, im))
    }

    pub(super) fn real(self) -> Option<f64> {
        match self {
            Self::Real(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn sample(self) -> Sample {
        match self {
            Self::Real(re) => Sample::new(re as f32, 0.0),
            Self::Imaginary(im) => Sample::new(0.0, im as f32),
            Self::Complex(re, im) => Sample::new(re as f32, im as f32),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_parse_in_every_spelling() {
        for (text, number) in [
            ("-1,5E-3", Some(Number::Real(-0.0015))),
            ("\u{2212}2", Some(Number::Real(-2.0))),
            ("1e-1-2e-1j", Some(Number::Complex(0.1, -0.2))),
            ("0.1 + 0.2i", Some(Number::Complex(0.1, 0.2))),
            ("1+-2j", Some(Number::Complex(1.0, -2.0))),
            ("-3e+2i", Some(Number::Imaginary(-300.0))),
            ("(2.5)", Some(Number::Real(-2.5))),
            ("(2.5", Some(Number::Real(2.5))),
            ("I", None),
            ("1 2", None),
            ("1+2", None),
        ] {
            assert_eq!(Number::parse(text.as_bytes(), None), number, "{text}");
        }
    }
}
