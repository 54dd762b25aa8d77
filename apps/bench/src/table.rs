//! A part's figures, which go to the terminal, to JSON and to the page alike.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::Number;

use softmesh_reports::columns;
use softmesh_reports::page::figure;

/// Its key in JSON, its heading, and how many decimals are worth showing.
#[derive(Clone, Copy)]
pub(crate) struct Column(
    pub(crate) &'static str,
    pub(crate) &'static str,
    pub(crate) usize,
);

/// Figures, with how they were measured.
pub struct Table {
    pub(crate) key: &'static str,
    pub(crate) title: &'static str,
    /// How it was measured.
    pub(crate) method: String,
    pub(crate) columns: Vec<Column>,
    /// NaN stands where there is no figure.
    pub(crate) rows: Vec<Vec<f64>>,
    pub(crate) is_long: bool,
}

impl Table {
    /// Whether it is too long to print unless its part was asked for by name.
    pub fn is_long(&self) -> bool {
        self.is_long
    }

    pub(crate) fn new(key: &'static str, title: &'static str, method: String) -> Self {
        Self {
            key,
            title,
            method,
            columns: Vec::new(),
            rows: Vec::new(),
            is_long: false,
        }
    }

    /// Adds a column on the right.
    pub(crate) fn with(mut self, column: Column, values: impl IntoIterator<Item = f64>) -> Self {
        for (index, value) in values.into_iter().enumerate() {
            self.rows.resize(self.rows.len().max(index + 1), Vec::new());
            self.rows[index].push(value);
        }
        self.columns.push(column);
        self
    }

    /// The figures of the column `key`, if there is one.
    pub(crate) fn values(&self, key: &str) -> Vec<f64> {
        let index = self.columns.iter().position(|column| column.0 == key);
        self.rows
            .iter()
            .filter_map(|row| Some(row[index?]))
            .collect()
    }

    pub(crate) fn headings(&self) -> Vec<&'static str> {
        self.columns.iter().map(|column| column.1).collect()
    }

    pub(crate) fn cells(&self) -> Vec<Vec<String>> {
        let cell = |(&value, column): (&f64, &Column)| figure(value, column.2);
        let cells = |row: &Vec<f64>| row.iter().zip(&self.columns).map(cell).collect();
        self.rows.iter().map(cells).collect()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = columns::figures(&self.headings(), self.cells());
        let method = columns::wrapped(&self.method);
        write!(f, "{}\n{method}\n\n{}", self.title, lines.join("\n"))
    }
}

/// A list of objects, one a row.
impl Serialize for Table {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rows = self.cells().into_iter();
        serializer.collect_seq(rows.map(|cells| Row(&self.columns, cells)))
    }
}

struct Row<'a>(&'a [Column], Vec<String>);

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let numbers = self.1.iter().map(|cell| cell.parse::<Number>().ok());
        serializer.collect_map(self.0.iter().map(|column| column.0).zip(numbers))
    }
}
