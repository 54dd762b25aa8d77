//! Files of named arrays, from MATLAB and NumPy: which of them holds the samples, and which the
//! rate and the centre.

pub(super) mod mat;
pub(super) mod npy;
mod values;

use std::cmp::Reverse;

use self::values::{Values, interleave};
use super::binary::{End, Layout};
use super::error::invalid;
use super::input::Input;
use super::{Info, Problem, SampleFormat, times};

/// The most arrays of a file that are looked at.
const MAX_ARRAYS: usize = 1024;
/// How much of an array of times tells the rate.
const MAX_TIMES: u64 = 8192;
/// How the names of an array of I and an array of Q differ.
const PAIRS: [(&str, &str); 3] = [("real", "imag"), ("re", "im"), ("i", "q")];

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Real,
    Imaginary,
}

struct Array<'a> {
    name: String,
    /// The lengths other than 1, that of the axis which varies slowest first.
    axes: Vec<u64>,
    is_complex: bool,
    values: Box<dyn Fn(Part) -> Result<Values, Problem> + 'a>,
}

/// The arrays that hold a recording, by their indices.
#[derive(Clone, Copy)]
enum Choice {
    One(usize),
    Pair(usize, usize),
}

/// Takes note of scalars and times, and finds the array called `wanted`, or else the likeliest.
fn choose(arrays: &[Array<'_>], wanted: Option<&str>, info: &mut Info) -> Result<Choice, Problem> {
    for scalar in arrays.iter().filter(|array| array.axes.is_empty()) {
        if let [value] = scalar.first(1)[..] {
            info.note_number(scalar.key(), value);
        }
    }
    let timed_hz = || arrays.iter().find_map(Array::rate_of_times);
    info.sample_rate_hz = info.sample_rate_hz.or_else(timed_hz);
    let mut choices: Vec<_> = (arrays.iter().enumerate())
        .filter(|(_, array)| !array.axes.is_empty() && array.len() > 0)
        .map(|(index, array)| {
            let partner = arrays.iter().position(|other| array.is_i_of(other));
            let is_iq = array.is_complex || partner.is_some() || array.axes.contains(&2);
            (
                is_iq,
                array,
                partner.map_or(Choice::One(index), |q| Choice::Pair(index, q)),
            )
        })
        .collect();
    // A time axis is as long as the samples, so a real vector is the last resort.
    let has_iq = choices.iter().any(|choice| choice.0);
    choices.retain(|choice| choice.0 || !has_iq || wanted == Some(&choice.1.name));
    choices.sort_by_key(|choice| {
        Reverse(choice.1.len() >> u32::from(!choice.1.is_complex && choice.1.axes.len() > 1))
    });
    if choices.is_empty() {
        invalid!("it holds no array of numbers that could be samples");
    }
    let names = choices.iter().map(|choice| choice.1.name.clone()).collect();
    Ok(choices[info.choose(names, wanted)?].2)
}

/// The samples of `choice`, as cf32.
fn samples(
    arrays: &[Array<'_>],
    choice: Choice,
    stream: usize,
    info: &mut Info,
) -> Result<(Input, Layout), Problem> {
    let (i, q, q_part) = match choice {
        Choice::One(index) if arrays[index].is_complex => (index, index, Part::Imaginary),
        Choice::One(index) => (index, index, Part::Real),
        Choice::Pair(i, q) => (i, q, Part::Real),
    };
    let (array, stream) = (&arrays[i], stream as u64);
    // Where I and Q begin, the step between samples, and their number.
    let (firsts, step, count) = match (array.is_complex || i != q, &array.axes[..]) {
        (true, &[len]) => ([0, 0], 1, len),
        (true, &[rows, columns]) if columns <= rows => {
            info.streams = columns as usize;
            ([stream; 2], columns, rows)
        }
        (true, &[rows, columns]) => {
            info.streams = rows as usize;
            ([stream.saturating_mul(columns); 2], 1, columns)
        }
        (false, &[len]) => {
            info.guess_alternation();
            ([0, 1], 2, len / 2)
        }
        (false, &[len, 2]) => ([0, 1], 2, len),
        (false, &[2, len]) => ([0, len], 1, len),
        (_, axes) => invalid!(
            "{}, an array of shape {axes:?}, is no IQ recording: save complex values in one \
             dimension, or I and Q as two columns",
            array.name
        ),
    };
    let (input, len) = interleave(
        (array.values)(Part::Real)?.part(firsts[0], step, count),
        (arrays[q].values)(q_part)?.part(firsts[1], step, count),
    );
    info.format = Some(SampleFormat::CF32);
    Ok((input, Layout::after(0, End::Converted(len))))
}

impl Array<'_> {
    /// The name without those of the structures around it.
    fn key(&self) -> &str {
        self.name.rsplit('.').next().unwrap_or_default()
    }

    fn first(&self, most: u64) -> Vec<f64> {
        (self.values)(Part::Real).map_or(Vec::new(), |values| values.first(most))
    }

    /// The rate that a vector such as `t` or `time_us` implies.
    fn rate_of_times(&self) -> Option<f64> {
        let key = self.key().to_lowercase();
        let is_named = key.split('_').next() == Some("t") || key.starts_with("time");
        let unit = times::unit_in(&key).unwrap_or(1.0);
        (is_named && self.axes.len() == 1).then(|| times::rate_of(&self.first(MAX_TIMES), unit))?
    }

    fn len(&self) -> u64 {
        (self.axes.iter()).fold(1, |len, &axis| len.saturating_mul(axis))
    }

    fn is_i_of(&self, other: &Self) -> bool {
        if self.is_complex || other.is_complex || self.axes != other.axes {
            return false;
        }
        let (own, other) = (self.name.to_lowercase(), other.name.to_lowercase());
        PAIRS.iter().any(|(i, q)| {
            let swapped = |at: usize| [&own[..at], q, &own[at + i.len()..]].concat();
            own.match_indices(i).any(|(at, _)| swapped(at) == other)
        })
    }
}
