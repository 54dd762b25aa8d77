//! Information elements: an identifier, a length and a body (7.3.2).

use super::{ParseError, Reader};

/// One element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    /// Its Element ID.
    pub id: u8,
    /// What follows the length.
    pub body: &'a [u8],
}

impl Element<'_> {
    /// The ID of the SSID element.
    pub const SSID: u8 = 0;
    /// The ID of the Supported Rates element.
    pub const SUPPORTED_RATES: u8 = 1;
    /// The ID of the DS Parameter Set element.
    pub const DS_PARAMETER_SET: u8 = 3;
    /// The ID of the TIM element.
    pub const TIM: u8 = 5;
    /// The ID of the ERP element.
    pub const ERP: u8 = 42;
    /// The ID of the Extended Supported Rates element.
    pub const EXTENDED_SUPPORTED_RATES: u8 = 50;
    /// The ID of Vendor Specific elements.
    pub const VENDOR_SPECIFIC: u8 = 221;
}

/// The elements in a run of bytes. One that is cut short gives an error and ends the run.
#[derive(Clone, Debug)]
pub struct Elements<'a>(Reader<'a>);

impl<'a> Elements<'a> {
    /// The elements in `bytes`.
    pub const fn new(bytes: &'a [u8]) -> Self {
        Self(Reader::new(bytes))
    }

    /// The body of the first element with this `id`.
    #[inline]
    pub fn get(&self, id: u8) -> Option<&'a [u8]> {
        self.find_body(id, Some)
    }

    /// The first thing that `read` makes of the body of an element with this `id`.
    #[inline]
    pub fn find_body<T>(&self, id: u8, read: impl Fn(&'a [u8]) -> Option<T>) -> Option<T> {
        let mut rest = self.0.rest();
        loop {
            let (&[found, len], after) = rest.split_first_chunk()?;
            let body;
            (body, rest) = after.split_at_checked(len.into())?;
            if found == id
                && let Some(value) = read(body)
            {
                return Some(value);
            }
        }
    }

    #[inline]
    fn read(&mut self) -> Result<Element<'a>, ParseError> {
        let [id, len] = self.0.array()?;
        let body = self.0.bytes(len.into())?;
        Ok(Element { id, body })
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, ParseError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.rest().is_empty() {
            return None;
        }
        Some(self.read().inspect_err(|_| self.0 = Reader::new(&[])))
    }
}

/// Appends an element whose body is what `write_body` appends.
///
/// # Panics
///
/// If the body is longer than 255 bytes.
pub fn write_element(out: &mut Vec<u8>, id: u8, write_body: impl FnOnce(&mut Vec<u8>)) {
    out.extend([id, 0]);
    let start = out.len();
    write_body(out);
    out[start - 1] = u8::try_from(out.len() - start).expect("an element holds 255 bytes at most");
}
