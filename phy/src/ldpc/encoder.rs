//! Adds the parity bits, a column of the matrix at a time.

use super::Framing;
use super::matrices::{COLUMNS, rows};
use crate::bits::{BitWriter, bit};

/// Replaces `coded` with the bits that are sent for `data`.
pub(crate) fn encode(data: &[u8], framing: &Framing, coded: &mut Vec<u8>) {
    let size = framing.length / COLUMNS;
    let rows = rows(size, framing.code_rate);
    let first_parity = COLUMNS - rows.len();
    let (mut out, mut taken) = (BitWriter::new(coded), 0);
    for word in framing.words() {
        let mut columns = [0u128; COLUMNS];
        for (column, first) in columns.iter_mut().zip((0..word.data).step_by(size)) {
            for index in 0..size.min(word.data - first) {
                *column |= u128::from(bit(data, taken + first + index)) << index;
            }
        }
        taken += word.data;
        let check = |columns: &[u128; COLUMNS], row: usize| {
            let sum = rows[row].iter().fold(0, |sum, block| {
                let column = columns[block.column];
                sum ^ column >> block.shift ^ column << (size - block.shift)
            });
            sum & ((1 << size) - 1)
        };
        // In the sum of all rows the staircase cancels, and the first parity column is left.
        columns[first_parity] = (0..rows.len()).fold(0, |sum, row| sum ^ check(&columns, row));
        for row in 0..rows.len() - 1 {
            columns[first_parity + row + 1] = check(&columns, row);
        }

        let mut left = word.sent();
        while left > 0 {
            for (columns, count) in [
                (&columns[..], word.data),
                (&columns[first_parity..], word.parity),
            ] {
                let count = count.min(left);
                for first in (0..count).step_by(27) {
                    let bits = columns[first / size] >> (first % size);
                    out.push(bits as u64, 27.min(count - first));
                }
                left -= count;
            }
        }
    }
}
