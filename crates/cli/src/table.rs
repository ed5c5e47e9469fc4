//! Tables of numbers, as people and spreadsheets save them.
//!
//! The header is the first line that names the wanted columns, so titles above it do no harm, and it tells the
//! separator. Encodings, line ends, quotes, comments, empty rows, and either decimal mark are all taken.

use std::path::Path;

use csv::{ReaderBuilder, StringRecord};
use ddnav_core::limits::MAX_TABLE_BYTES;
use ddnav_core::{InputError, text};

const SEPARATORS: [u8; 5] = *b",;\t| ";
/// Lines in which the header is looked for.
const PREAMBLE: usize = 100;
/// A header may state these units. Any other would need converting, so its column is not recognised.
const UNITS: [&str; 4] = ["s", "m", "rad", "rad/s"];

/// One row: the wanted columns' numbers, and the text in the label column if there is one.
#[derive(Debug, PartialEq)]
pub(crate) struct Row<'a, const N: usize> {
    pub(crate) numbers: [f64; N],
    pub(crate) label: Option<&'a str>,
}

/// Reads these columns of a file, in this order.
pub(crate) fn read_numbers<const N: usize>(path: &Path, names: [&str; N]) -> Result<Vec<[f64; N]>, InputError> {
    let mut rows = Vec::new();
    read(path, names, None, |row| rows.push(row.numbers))?;
    Ok(rows)
}

/// Calls `visit` with each row of a file. The `label` column may be missing.
pub(crate) fn read<const N: usize>(
    path: &Path,
    names: [&str; N],
    label: Option<&str>,
    visit: impl FnMut(Row<'_, N>),
) -> Result<(), InputError> {
    parse(&text::read(path, MAX_TABLE_BYTES)?, names, label, visit).map_err(|error| error.within(path.display()))
}

/// As [`read`], on decoded text.
pub(crate) fn parse<const N: usize>(
    text: &str,
    names: [&str; N],
    label: Option<&str>,
    mut visit: impl FnMut(Row<'_, N>),
) -> Result<(), InputError> {
    let header = Header::find(text, &names)?;
    let columns = names.map(|name| header.column(name).unwrap_or_default());
    let label = label.and_then(|name| header.column(name));
    let mut records = reader(header.body, header.separator);
    let (mut record, mut mark, mut count) = (StringRecord::new(), None, 0);
    while records.read_record(&mut record).map_err(|error| InputError::new(error.to_string()))? {
        if header.separator == b' ' {
            squeeze(&mut record);
        }
        let is_blank = record.iter().all(|cell| cell.trim().is_empty());
        if is_blank || record[0].trim_start().starts_with('#') || header.is_repeated_in(&record, columns[0]) {
            continue;
        }
        let at_line = |why: String| InputError::new(format!("line {}: {why}", header.line_of(&record)));
        header.check_width(&record).map_err(at_line)?;
        let mut numbers = [0.0; N];
        for ((number, column), name) in numbers.iter_mut().zip(columns).zip(names) {
            let cell = record.get(column).unwrap_or_default().trim();
            *number =
                parse_cell(cell, &mut mark).map_err(|why| at_line(format!("{name} is '{}', {why}", excerpt(cell))))?;
        }
        visit(Row { numbers, label: label.map(|column| record.get(column).unwrap_or_default().trim()) });
        count += 1;
    }
    if count == 0 { Err(InputError::new("there are no rows below the header")) } else { Ok(()) }
}

struct Header<'a> {
    names: Vec<String>,
    separator: u8,
    /// Counted from 1.
    line: usize,
    /// The text below it.
    body: &'a str,
}

impl<'a> Header<'a> {
    fn find(text: &'a str, wanted: &[&str]) -> Result<Self, InputError> {
        let (mut missing, mut end) = (wanted.to_vec(), 0);
        for (index, line) in text.split_inclusive('\n').take(PREAMBLE).enumerate() {
            end += line.len();
            // Setting up a reader is slow, so separators that the line lacks are not tried.
            let is_likely =
                |&separator: &u8| line.contains(char::from(separator)) || (wanted.len() == 1 && separator == b',');
            for separator in SEPARATORS.into_iter().filter(is_likely) {
                let mut record = StringRecord::new();
                // An unreadable line leaves the record empty, and is then no header.
                let _ = reader(line.trim_start_matches(['#', '%', ' ']), separator).read_record(&mut record);
                if separator == b' ' {
                    squeeze(&mut record);
                }
                let header = Self {
                    names: record.iter().map(plain_name).collect(),
                    separator,
                    line: index + 1,
                    body: &text[end..],
                };
                let absent: Vec<&str> = wanted.iter().copied().filter(|name| header.column(name).is_none()).collect();
                if absent.is_empty() {
                    return header.without_twins(wanted);
                } else if absent.len() < missing.len() {
                    missing = absent;
                }
            }
        }
        let (missing, wanted) = (missing.join(", "), wanted.join(", "));
        Err(InputError::new(format!("no column is named {missing}: the header must name {wanted}, in SI units")))
    }

    fn without_twins(self, wanted: &[&str]) -> Result<Self, InputError> {
        match wanted.iter().find(|&name| self.names.iter().filter(|other| other == name).count() > 1) {
            Some(name) => Err(InputError::new(format!("line {}: two columns are named {name}", self.line))),
            None => Ok(self),
        }
    }

    fn column(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|other| other == name)
    }

    /// Files joined end to end repeat their header.
    fn is_repeated_in(&self, record: &StringRecord, column: usize) -> bool {
        let is_name = |cell: &str| cell.contains(char::is_alphabetic) && plain_name(cell) == self.names[column];
        record.get(column).is_some_and(is_name)
    }

    fn check_width(&self, record: &StringRecord) -> Result<(), String> {
        if record.iter().skip(self.names.len()).all(|cell| cell.trim().is_empty()) {
            return Ok(());
        }
        let hint =
            if self.separator == b',' { "; with decimal commas, separate the columns by semicolons" } else { "" };
        Err(format!("it has {} values, but the header names {}{hint}", record.len(), self.names.len()))
    }

    fn line_of(&self, record: &StringRecord) -> usize {
        // A record's position lies before the empty lines that lead up to it.
        let start = record.position().map_or(0, |position| position.byte() as usize).min(self.body.len());
        let (before, after) = self.body.as_bytes().split_at(start);
        let breaks =
            before.iter().filter(|&&byte| byte == b'\n').chain(after.iter().take_while(|&&byte| byte == b'\n'));
        self.line + 1 + breaks.count()
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes())
}

/// Columns lined up with spaces have any number of them in between.
fn squeeze(record: &mut StringRecord) {
    let position = record.position().cloned();
    *record = record.iter().filter(|cell| !cell.is_empty()).collect();
    record.set_position(position);
}

/// `Wheel Left [rad/s]` becomes `wheel_left`.
fn plain_name(cell: &str) -> String {
    let name = cell.trim_matches(|c: char| c.is_whitespace() || "\"'\u{feff}\u{200b}".contains(c)).to_lowercase();
    let bare = match name.split_once(['(', '[']) {
        Some((bare, unit)) if UNITS.contains(&unit.trim_end_matches([')', ']']).trim()) => bare,
        _ => &name,
    };
    bare.trim().replace(|c: char| c.is_whitespace() || c == '-', "_")
}

/// Reads a number, and holds the file to one decimal `mark`: where both occur, `1,234` could be either.
fn parse_cell(cell: &str, mark: &mut Option<char>) -> Result<f64, &'static str> {
    let cell = cell.trim_matches(['"', '\'']);
    let own = cell.chars().rfind(|c| matches!(c, '.' | ','));
    let number = text::parse_number(cell).or_else(|| text::parse_number(&ungrouped(cell, own?)?));
    let number = number.ok_or("which is not a finite number")?;
    match own {
        Some(own) if *mark.get_or_insert(own) != own => Err(
            "but earlier numbers have the other decimal mark; save the file with one mark and no thousands separators",
        ),
        _ => Ok(number),
    }
}

/// `1,234.5` and `1 234,5` without their thousands separators.
fn ungrouped(cell: &str, mark: char) -> Option<String> {
    let (whole, fraction) = cell.split_once(mark)?;
    let groups: Vec<&str> = whole.split(|c: char| c.is_whitespace() || ".,'\u{2019}".contains(c)).collect();
    groups[1..].iter().all(|group| group.len() == 3).then(|| format!("{}.{fraction}", groups.concat()))
}

fn excerpt(cell: &str) -> String {
    cell.chars().take(40).flat_map(char::escape_debug).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn rows(text: &str) -> Result<Vec<[f64; 2]>, String> {
        let mut rows = Vec::new();
        parse(text, ["t", "wheel_left"], None, |row| rows.push(row.numbers)).map_err(|error| error.to_string())?;
        Ok(rows)
    }

    #[test]
    fn saved_forms_give_the_same_numbers() {
        for text in [
            "t,wheel_left\n0.5,-1\n1234.5,0.05\n",
            "Run 3, on grass\n\nnote;Wheel Left [rad/s];T (s)\na;-1;0,5\n;;\n\"b;c\";5e-2;1.234,5",
            "sep=\t\n# t\twheel_left\n.5\t\u{2212}1\n# half way\n1 234.5\t+0.05\t\n",
            "\"t\", \"wheel_left\"\n\"0,5\",-1\nt,wheel_left\n\"1234,5\",\"0,05\"\n\n",
            "   t   wheel_left\n   0.5   -1\n1234.5    0.05 \n",
        ] {
            assert_eq!(rows(text), Ok(vec![[0.5, -1.0], [1234.5, 0.05]]), "{text}");
        }
    }

    #[test]
    fn what_is_broken_or_ambiguous_is_named() {
        for (text, cause) in [
            ("t,left\n1,2", "no column is named wheel_left:"),
            ("t (ms),wheel_left\n1,2", "no column is named t:"),
            ("t,wheel_left,t\n1,2,3", "two columns are named t"),
            ("t,wheel_left\n", "no rows"),
            ("title\nt,wheel_left\n1,2\n\n0,5,1,5", "line 5: it has 4 values"),
            ("t;wheel_left\n0.5;1\n1,234;2", "line 3: t is '1,234', but earlier"),
            ("t,wheel_left\n1,nan", "line 2: wheel_left is 'nan'"),
            ("t,wheel_left\n1", "line 2: wheel_left is ''"),
        ] {
            let error = rows(text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn written_tables_read_back(table in prop::collection::vec([-1e9..1e9, -1e-3..1e-3], 1..9), form in 0..5usize) {
            let (separator, mark) = [(",", "."), (";", ","), ("\t", ","), (" | ", "."), ("  ", ".")][form];
            let lines = table.iter().map(|[a, b]| format!("{a};{b:e}\n").replace('.', mark).replace(';', separator));
            prop_assert_eq!(rows(&format!("t{separator}wheel_left\n{}", lines.collect::<String>())), Ok(table));
        }

        #[test]
        fn any_text_gives_finite_numbers_or_one_line(body in "[-0-9.,;e\"\n #té]{0,40}", separator in "[,; ]") {
            match rows(&format!("t{separator}wheel_left\n{body}")) {
                Ok(rows) => prop_assert!(rows.as_flattened().iter().all(|number| number.is_finite())),
                Err(error) => prop_assert_eq!(error.lines().count(), 1),
            }
        }
    }
}
