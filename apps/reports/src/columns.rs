//! Tables for people to read.

use unicode_width::UnicodeWidthStr;

use crate::text::escaped;

/// The first and last columns hold names and are set left; the figures between are set right.
pub fn columns<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Vec<String> {
    let is_name = |column| column == 0 || column == N - 1;
    aligned(&headings, rows.map(Vec::from).collect(), is_name)
}

/// All columns are set right.
pub fn figures(headings: &[&str], rows: Vec<Vec<String>>) -> Vec<String> {
    aligned(headings, rows, |_| false)
}

fn aligned(
    headings: &[&str],
    mut rows: Vec<Vec<String>>,
    is_left: impl Fn(usize) -> bool,
) -> Vec<String> {
    rows.insert(0, headings.iter().map(|&it| it.to_owned()).collect());
    (rows.iter_mut().flatten()).for_each(|cell| *cell = escaped(&cell));
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths: Vec<_> = (0..headings.len()).filter_map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate();
        let cells = cells.map(|(column, (cell, &width))| {
            let padding = " ".repeat(width - cell.width());
            match is_left(column) {
                true if column + 1 == widths.len() => cell.clone(),
                true => format!("{cell}{padding}"),
                false => padding + cell,
            }
        });
        cells.collect::<Vec<_>>().join("  ")
    };
    rows.iter().map(line).collect()
}

/// `text` in lines of 100 characters at most.
pub fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < 100 => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_and_invisible_characters_keep_the_columns_straight() {
        let rows = [["屋上", "1"], ["\u{1b}", "2"]].map(|row| row.map(str::to_owned));
        let lines = columns(["a", "b"], rows.into_iter());
        assert_eq!(lines, ["a       b", "屋上    1", "\\u{1b}  2"]);
    }
}
