//! Reading and writing fields by their type, so that a format reads as the list of its fields.

use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};
use softmesh_mac::{MacAddress, Tu};

use super::SequenceNumber;

/// A value with one encoding on the air.
pub(super) trait Field: Sized {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError>;

    fn write(&self, out: &mut Vec<u8>);

    /// Reads a value that must fill `body`. `what` names the fault if it does not.
    fn read_whole(what: &'static str, body: &[u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(body);
        let value = Self::read(&mut reader).ok();
        value
            .filter(|_| reader.rest().is_empty())
            .ok_or(ParseError::Invalid(what))
    }

    /// Reads the element `id`, if there is one. Later standards may have made it longer.
    fn find(elements: &Elements<'_>, id: u8) -> Result<Option<Self>, ParseError> {
        Self::read_body(elements.get(id))
    }

    /// The same for an element that has been found.
    #[inline]
    fn read_body(body: Option<&[u8]>) -> Result<Option<Self>, ParseError> {
        body.map(|it| Self::read(&mut Reader::new(it))).transpose()
    }

    fn write_element(&self, id: u8, out: &mut Vec<u8>) {
        write_element(out, id, |body| self.write(body));
    }
}

/// Lets the type of a struct's field choose how it is read.
pub(super) trait ReadFields {
    fn read<T: Field>(&mut self) -> Result<T, ParseError>;

    fn read_if<T: Field>(&mut self, present: bool) -> Result<Option<T>, ParseError> {
        present.then(|| self.read()).transpose()
    }
}

impl ReadFields for Reader<'_> {
    fn read<T: Field>(&mut self) -> Result<T, ParseError> {
        T::read(self)
    }
}

/// Appends fields in order.
macro_rules! put {
    ($out:expr; $($field:expr),+) => {{ $(Field::write(&$field, $out);)+ }};
}
pub(super) use put;

/// Checks that no element is cut short, which a search by ID would overlook.
pub(super) fn whole_elements(bytes: &[u8]) -> Result<Elements<'_>, ParseError> {
    let elements = Elements::new(bytes);
    elements.clone().try_for_each(|element| element.map(drop))?;
    Ok(elements)
}

macro_rules! little_endian {
    ($($integer:ty),+) => {$(
        impl Field for $integer {
            fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
                reader.array().map(Self::from_le_bytes)
            }

            fn write(&self, out: &mut Vec<u8>) {
                out.extend(self.to_le_bytes());
            }
        }
    )+};
}
little_endian!(u8, u16, u32);

/// An integer of three octets.
pub(super) struct U24(pub(super) u32);

impl Field for U24 {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        reader
            .array()
            .map(|[low, middle, high]| Self(u32::from_le_bytes([low, middle, high, 0])))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(&self.0.to_le_bytes()[..3]);
    }
}

macro_rules! newtype {
    ($($wrapper:ty),+) => {$(
        impl Field for $wrapper {
            fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
                reader.read().map(Self)
            }

            fn write(&self, out: &mut Vec<u8>) {
                self.0.write(out);
            }
        }
    )+};
}
pub(super) use newtype;
newtype!(MacAddress, Tu, SequenceNumber, super::Reason);

impl<const N: usize> Field for [u8; N] {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        reader.array()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }
}

/// A field that may be left out. Read on its own, it is there if any bytes are left.
impl<T: Field> Field for Option<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        reader.read_if(!reader.rest().is_empty())
    }

    fn write(&self, out: &mut Vec<u8>) {
        if let Some(value) = self {
            value.write(out);
        }
    }
}

/// A list after a one-octet count.
impl<T: Field> Field for Vec<T> {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        (0..reader.u8()?).map(|_| reader.read()).collect()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(u8::try_from(self.len()).unwrap_or(u8::MAX));
        self.iter().for_each(|entry| entry.write(out));
    }
}
