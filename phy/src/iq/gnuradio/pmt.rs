//! GNU Radio's serialised polymorphic types (PMT), as far as its file headers need them.

const NULL: u8 = 0x06;
const PAIR: u8 = 0x07;
/// What GNU Radio 3.9 and later write in place of the pair that links a dictionary's entries.
const DICTIONARY: u8 = 0x09;
const MAX_DEPTH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    Bool(bool),
    /// Counts stay exact up to 2^53.
    Number(f64),
    /// Whole seconds and their fraction.
    Time(f64, f64),
    Other,
}

/// The keys and values of dictionaries that follow each other. It ends at any damage.
pub(super) struct Entries<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a [u8], Value);

    fn next(&mut self) -> Option<Self::Item> {
        while self.0.first() == Some(&NULL) {
            self.bytes(1)?;
        }
        let [DICTIONARY | PAIR, PAIR, 0x02] = self.array()? else {
            return None;
        };
        Some((self.symbol()?, self.value(0)?))
    }
}

impl<'a> Entries<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    fn symbol(&mut self) -> Option<&'a [u8]> {
        let len = u16::from_be_bytes(self.array()?);
        self.bytes(len.into())
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        let depth = Some(depth + 1).filter(|&depth| depth < MAX_DEPTH)?;
        let [mut tag] = self.array()?;
        while matches!(tag, PAIR | DICTIONARY) {
            self.value(depth)?;
            [tag] = self.array()?;
        }
        Some(match tag {
            0x00 | 0x01 => Value::Bool(tag == 0),
            0x02 => self.symbol().map(|_| Value::Other)?,
            0x03 => Value::Number(i32::from_be_bytes(self.array()?).into()),
            0x04 => Value::Number(f64::from_be_bytes(self.array()?)),
            0x05 => self.bytes(16).map(|_| Value::Other)?,
            NULL => Value::Other,
            0x08 | 0x0c => self.sequence(depth)?,
            0x0a => self.uniform_vector()?,
            0x0b => Value::Number(u64::from_be_bytes(self.array()?) as f64),
            0x0d => Value::Number(i64::from_be_bytes(self.array()?) as f64),
            _ => return None,
        })
    }

    fn sequence(&mut self, depth: usize) -> Option<Value> {
        let len = u32::from_be_bytes(self.array()?);
        let mut last = [Value::Other; 2];
        for _ in 0..len {
            last = [last[1], self.value(depth)?];
        }
        Some(match (len, last) {
            (2, [Value::Number(whole), Value::Number(fraction)]) => Value::Time(whole, fraction),
            _ => Value::Other,
        })
    }

    fn uniform_vector(&mut self) -> Option<Value> {
        const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
        let [kind, len @ .., padding] = self.array::<6>()?;
        let bytes = ELEMENT_BYTES.get(usize::from(kind))?;
        self.bytes(padding.into())?;
        self.bytes(bytes.checked_mul(u32::from_be_bytes(len) as usize)?)?;
        Some(Value::Other)
    }
}
