//! Learns from the beginning of a text how its samples are written.

use super::number::Number;
use super::rows::{MAX_FIELDS, Row, Rows};
use crate::iq::error::invalid;
use crate::iq::{Problem, settings, times};

/// In the order in which they win a tie.
const DELIMITERS: [u8; 5] = *b",;\t |";
/// The most rows that are looked at.
const MAX_ROWS: usize = 8192;
const I_NAMES: [&str; 4] = ["i", "re", "real", "inphase"];
const Q_NAMES: [&str; 5] = ["q", "im", "imag", "imaginary", "quadrature"];

/// Which fields are the samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    /// A column of I and a column of Q.
    Pair { i: usize, q: usize },
    /// A column of complex values.
    Complex { column: usize },
    /// Complex values, any number of them on a line.
    ComplexRun,
    /// One column, with I and Q in turn.
    Alternating,
    /// One line, with I and Q in turn.
    OneLine,
}

impl Shape {
    pub(super) fn is_table(self) -> bool {
        !matches!(self, Self::ComplexRun | Self::OneLine)
    }
}

pub(super) struct Dialect {
    pub(super) delimiter: u8,
    /// The sign that parts thousands.
    pub(super) grouping: Option<char>,
    pub(super) shape: Shape,
    /// The most columns that a row of a table has.
    pub(super) columns: usize,
    /// The line of the first sample; titles and headings come before it.
    pub(super) first_line: u64,
    /// Integers are taken to be 16-bit samples, or 32-bit ones if they are larger.
    pub(super) scale: f32,
    /// What an evenly spaced column of times implies.
    pub(super) sample_rate_hz: Option<f64>,
    heading: Option<Row>,
}

/// A row, and the number in each of its fields.
struct Parsed {
    row: Row,
    numbers: Vec<Option<Number>>,
}

impl Parsed {
    fn number(&self, column: usize) -> Option<Number> {
        *self.numbers.get(column)?
    }

    /// The columns that hold numbers, as a bit each.
    fn pattern(&self) -> u64 {
        (self.numbers.iter().rev()).fold(0, |bits, number| bits << 1 | u64::from(number.is_some()))
    }

    /// How well the split went: values speak for it, other text against it.
    fn score(&self) -> i64 {
        let score = |column| match self.number(column) {
            Some(Number::Complex(..)) => 2,
            Some(_) => 1,
            None => -2,
        };
        self.row.filled().map(score).sum()
    }
}

impl Dialect {
    pub(super) fn learn(text: &[u8]) -> Result<Self, Problem> {
        // A split that finds no numbers at all has little against it, and must not win by that.
        let merit = |rows: &[Parsed]| {
            let with_numbers = rows.iter().filter(|row| row.pattern() != 0).count();
            (
                2 * with_numbers > rows.len(),
                rows.iter().map(Parsed::score).sum::<i64>(),
            )
        };
        let delimiter = (DELIMITERS.into_iter().rev())
            .max_by_key(|&delimiter| merit(&split(text, delimiter, None)))
            .unwrap_or(b',');
        let grouping = grouping(&split(text, delimiter, None));
        let rows = split(text, delimiter, grouping);

        let mut patterns: Vec<u64> = rows
            .iter()
            .map(Parsed::pattern)
            .filter(|&p| p != 0)
            .collect();
        patterns.sort_unstable();
        let usual = patterns.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
        let Some(pattern) = usual.map(|run| run[0]) else {
            match rows.first().map(|first| &first.row) {
                Some(row) => invalid!(
                    "it is text without IQ samples: line {} has {:?} where a number should be",
                    row.line,
                    String::from_utf8_lossy(row.field(row.filled().next().unwrap_or(0)))
                ),
                None => invalid!("it is empty, but for blank lines and comments"),
            }
        };
        let (heading, first) = find_start(&rows, pattern);
        let table = Table {
            rows: rows[first..]
                .iter()
                .filter(|row| row.pattern() == pattern)
                .collect(),
            columns: (0..MAX_FIELDS)
                .filter(|column| pattern >> column & 1 == 1)
                .collect(),
            heading,
        };
        let shape = table.shape()?;
        let widths = table.rows.iter().map(|row| &row.row).chain(table.heading);
        Ok(Self {
            delimiter,
            grouping,
            shape,
            columns: widths.map(Row::len).max().unwrap_or(0),
            first_line: rows[first].row.line,
            scale: table.scale(shape),
            sample_rate_hz: table.sample_rate_hz(),
            heading: table.heading.cloned(),
        })
    }

    /// Whether `row` repeats the heading, as it does where files were joined.
    pub(super) fn is_heading(&self, row: &Row) -> bool {
        let is_same = |own: &Row| (0..MAX_FIELDS).all(|at| own.field(at) == row.field(at));
        self.heading.as_ref().is_some_and(is_same)
    }
}

fn split(text: &[u8], delimiter: u8, grouping: Option<char>) -> Vec<Parsed> {
    let mut rows = Rows::new(text, delimiter);
    let mut row = Row::default();
    let mut parsed = Vec::new();
    while parsed.len() < MAX_ROWS && rows.next(&mut row).unwrap_or(false) {
        let numbers = (0..row.len()).map(|column| Number::parse(row.field(column), grouping));
        parsed.push(Parsed {
            numbers: numbers.collect(),
            row: row.clone(),
        });
    }
    parsed
}

/// The sign that parts thousands: one that always has three digits after it and no 0 before it,
/// among values that need none. As a decimal sign it would have values below 1 around it.
fn grouping(rows: &[Parsed]) -> Option<char> {
    let fields = || {
        let fields = rows
            .iter()
            .flat_map(|p| p.row.filled().map(|column| p.row.field(column)));
        (fields.filter_map(|field| str::from_utf8(field).ok()))
            .map(|field| field.trim_start_matches(['-', '+']))
            .filter(|field| {
                field
                    .bytes()
                    .all(|b| b.is_ascii_digit() || b",.".contains(&b))
            })
    };
    let is_grouped = |field: &str, sign: char| {
        let whole = field
            .split(if sign == ',' { '.' } else { ',' })
            .next()
            .unwrap_or(field);
        let mut groups = whole.split(sign);
        whole.contains(sign)
            && groups
                .next()
                .is_some_and(|g| (1..=3).contains(&g.len()) && !g.starts_with('0'))
            && groups.all(|group| group.len() == 3)
    };
    [',', '.'].into_iter().find(|&sign| {
        fields().any(|field| field.contains(sign))
            && fields().any(|field| !field.contains(sign) && field.len() >= 3)
            && fields().all(|field| !field.contains(sign) || is_grouped(field, sign))
    })
}

/// The heading, and the index of the first row of samples, most of which have `pattern`.
fn find_start(rows: &[Parsed], pattern: u64) -> (Option<&Row>, usize) {
    let mut first = rows
        .iter()
        .position(|row| row.pattern() == pattern)
        .unwrap_or(0);
    first += usize::from(is_numbered_heading(&rows[first..]));
    // A line that came in several rows begins with the first of them.
    first = rows.partition_point(|other| other.row.line < rows[first].row.line);
    let width = rows[first].row.len();
    // A rule or a row of dashes may lie under it.
    let has_letters = |row: &Row| {
        (row.filled())
            .any(|at| String::from_utf8_lossy(row.field(at)).contains(char::is_alphabetic))
    };
    let Some(heading) = rows[..first]
        .iter()
        .rposition(|row| row.pattern() == 0 && row.row.len() >= width && has_letters(&row.row))
    else {
        return (None, first);
    };
    // Between a heading and its rows, a row with some of their numbers is a damaged one of them.
    // An instrument's settings look the same, and are known by their names.
    let is_setting = |row: &Parsed| {
        row.pattern() != 0 && settings::is_key(&String::from_utf8_lossy(row.row.field(0)))
    };
    let is_damaged = !rows[..first].iter().any(is_setting)
        && (rows[heading + 1..first].iter()).all(|row| row.pattern() & pattern != 0);
    (
        Some(&rows[heading].row),
        if is_damaged { heading + 1 } else { first },
    )
}

/// pandas heads unnamed columns with 0 and 1.
fn is_numbered_heading(rows: &[Parsed]) -> bool {
    let has_point = |p: &Parsed| p.row.field(0).contains(&b'.');
    matches!(rows, [first, second, ..]
        if first.row.len() == 2 && first.row.field(0) == b"0" && first.row.field(1) == b"1" && has_point(second))
}

/// The rows that have numbers in the usual columns.
struct Table<'a> {
    rows: Vec<&'a Parsed>,
    columns: Vec<usize>,
    heading: Option<&'a Row>,
}

impl Table<'_> {
    fn numbers(&self, column: usize) -> impl Iterator<Item = Number> {
        self.rows.iter().filter_map(move |row| row.number(column))
    }

    fn reals(&self, column: usize) -> Vec<f64> {
        self.numbers(column).filter_map(Number::real).collect()
    }

    /// Whether a column counts samples or time.
    fn is_rising(&self, column: usize) -> bool {
        let values = self.reals(column);
        values.len() > 16 && values.is_sorted() && values.first() < values.last()
    }

    fn named(&self, names: &[&str]) -> Option<usize> {
        let heading = self.heading?;
        let has_name = |&column: &usize| {
            let name = String::from_utf8_lossy(heading.field(column)).to_lowercase();
            (name
                .replace("in-phase", "inphase")
                .split(|c: char| !c.is_alphabetic()))
            .any(|word| names.contains(&word))
        };
        // An index may be headed i too.
        (self.columns.iter().copied().filter(has_name)).min_by_key(|&column| self.is_rising(column))
    }

    /// Whether the heading calls a column I or Q, and not both.
    fn is_headed_alone(&self, column: usize) -> bool {
        (self.named(&I_NAMES) == Some(column)) != (self.named(&Q_NAMES) == Some(column))
    }

    fn shape(&self) -> Result<Shape, Problem> {
        let is_complex = |&column: &usize| self.numbers(column).any(|n| n.real().is_none());
        let complex: Vec<usize> = self.columns.iter().copied().filter(is_complex).collect();
        let signals: Vec<usize> = self
            .columns
            .iter()
            .copied()
            .filter(|&c| !self.is_rising(c))
            .collect();
        let names = self.named(&I_NAMES).zip(self.named(&Q_NAMES));
        let line = self.rows.first().map_or(1, |first| first.row.line);
        let is_one_line = self.rows.iter().all(|row| row.row.line == line);
        Ok(match (complex.as_slice(), names, signals.as_slice()) {
            (&[column], ..) => Shape::Complex { column },
            ([_, _, ..], ..) => Shape::ComplexRun,
            (_, Some((i, q)), _) if i != q => Shape::Pair { i, q },
            (.., &[i, q]) => Shape::Pair { i, q },
            (.., &[column]) if self.columns.len() > 1 || self.is_headed_alone(column) => invalid!(
                "line {line}: it has one column of samples, where IQ takes two: save it again \
                 with both I and Q"
            ),
            _ if self.columns.len() == 1 => Shape::Alternating,
            _ if is_one_line || self.columns.len() == MAX_FIELDS => Shape::OneLine,
            _ => invalid!(
                "line {line}: of {} columns of numbers, which are I and Q? Head two of them with \
                 those letters, or remove the others",
                self.columns.len()
            ),
        })
    }

    fn scale(&self, shape: Shape) -> f32 {
        let columns = match shape {
            Shape::Pair { i, q } => vec![i, q],
            Shape::Complex { column } => vec![column],
            _ => self.columns.clone(),
        };
        let mut peak = 0f32;
        for sample in columns
            .into_iter()
            .flat_map(|column| self.numbers(column))
            .map(Number::sample)
        {
            if sample.re.fract() != 0.0 || sample.im.fract() != 0.0 {
                return 1.0;
            }
            peak = peak.max(sample.re.abs()).max(sample.im.abs());
        }
        match peak {
            ..=1.0 => 1.0,
            ..=32_768.0 => 2f32.powi(-15),
            _ => 2f32.powi(-31),
        }
    }

    fn sample_rate_hz(&self) -> Option<f64> {
        let rising = self
            .columns
            .iter()
            .filter(|&&column| self.is_rising(column));
        let plain = rising.map(|&it| (self.reals(it), self.time_unit(it).unwrap_or(1.0)));
        let with_units = (0..self.rows.first()?.row.len()).map(|column| {
            let fields = self.rows.iter().map(|it| it.row.field(column));
            let seconds = fields.map_while(|it| times::with_unit(&String::from_utf8_lossy(it)));
            (seconds.collect(), 1.0)
        });
        plain.chain(with_units).find_map(|(mut times, unit)| {
            // The text that was looked at may end within the last row.
            times.pop();
            times::rate_of(&times, unit)
        })
    }

    fn time_unit(&self, column: usize) -> Option<f64> {
        let heading = self.heading?;
        // Where spaces part the columns, they also part `Time` from `(ns)`.
        let is_split = heading.len() > self.rows.first()?.row.len();
        let mut fields = column..=column + usize::from(is_split);
        fields.find_map(|at| times::unit_in(&String::from_utf8_lossy(heading.field(at))))
    }
}
