//! Splitting text into rows of cells, by whichever delimiter it uses.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use crate::error::ensure;
use crate::samples::text::trim;

const MAX_CELL_BYTES: usize = 4096;
/// How many more cells than a sample needs a row may have and still be counted: a spreadsheet's width.
const SPARE_CELLS: usize = 1 << 14;

/// A reader that holds one row at a time.
pub(super) struct Rows<'a> {
    pub delimiter: u8,
    /// The line on which the row starts, from 1.
    pub line: usize,
    /// A line just skipped that holds only `""`, which is how one column shows a missing value.
    pub empty_value: Option<usize>,
    text: &'a [u8],
    start: usize,
    position: usize,
    reader: Reader,
    max_cells: usize,
    buffer: Vec<u8>,
    cells: String,
    ends: Vec<usize>,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, sample_size: usize) -> Self {
        let (delimiter, position) = match text.as_bytes() {
            [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] => (*delimiter, 5),
            _ => (delimiter(text), 0),
        };
        Self {
            delimiter,
            line: 1,
            empty_value: None,
            text: text.as_bytes(),
            start: 0,
            position,
            reader: ReaderBuilder::new().delimiter(delimiter).build(),
            max_cells: sample_size.saturating_add(SPARE_CELLS),
            buffer: vec![0; MAX_CELL_BYTES + 1],
            cells: String::new(),
            ends: Vec::new(),
        }
    }

    /// Moves to the next row that is neither blank nor a comment, if there is one.
    pub fn advance(&mut self) -> Result<bool, String> {
        self.empty_value = None;
        while self.skip_to_row() {
            self.read_row()?;
            if !self.cells.is_empty() {
                return Ok(true);
            }
            if self.text[self.start..self.position].trim_ascii() == b"\"\"" {
                self.empty_value = Some(self.line);
            }
        }
        Ok(false)
    }

    /// The row's cells, trimmed, up to the last that is not empty.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        let start = |index: usize| index.checked_sub(1).map_or(0, |before| self.ends[before]);
        (0..self.ends.len()).map(move |index| &self.cells[start(index)..self.ends[index]])
    }

    fn skip_to_row(&mut self) -> bool {
        loop {
            let rest = &self.text[self.position..];
            self.position += match rest {
                [] => return false,
                [b'\r' | b'\n' | b' ', ..] => 1,
                // `#N/A` and its kin are a spreadsheet's missing values, not comments.
                [b'#', ..] if !super::cell::starts_with_error_code(rest) => {
                    rest.iter().take_while(|byte| !b"\r\n".contains(byte)).count()
                }
                _ => break,
            };
        }
        let ends_line =
            |&at: &usize| matches!(self.text[at..], [b'\n', ..] | [b'\r', ..=9 | 11.., ..]);
        self.line += (self.start..self.position).filter(ends_line).count();
        self.start = self.position;
        true
    }

    fn read_row(&mut self) -> Result<(), String> {
        self.cells.clear();
        self.ends.clear();
        let (mut length, mut filled) = (0, 0);
        loop {
            let (result, read, written) =
                self.reader.read_field(&self.text[self.position..], &mut self.buffer[length..]);
            self.position += read;
            length += written;
            let last = match result {
                ReadFieldResult::InputEmpty => continue,
                ReadFieldResult::Field { record_end } => record_end,
                ReadFieldResult::End => true,
                ReadFieldResult::OutputFull => {
                    return Err(format!(
                        "line {} has a cell of over {MAX_CELL_BYTES} bytes; look for an unclosed \
                         quote, and separate values with commas",
                        self.line
                    ));
                }
            };
            let cell = String::from_utf8_lossy(&self.buffer[..std::mem::take(&mut length)]);
            let cell = unquote(&cell);
            if !cell.is_empty() || self.delimiter != b' ' {
                ensure!(
                    self.ends.len() < self.max_cells,
                    "line {} has over {} cells; put each sample on a row of its own",
                    self.line,
                    self.max_cells
                );
                self.cells.push_str(cell);
                self.ends.push(self.cells.len());
            }
            if !cell.is_empty() {
                filled = self.ends.len();
            }
            if last {
                self.ends.truncate(filled);
                return Ok(());
            }
        }
    }
}

/// Drops the quotes that CSV itself leaves: after a space, single ones, and a spreadsheet's `="1"`.
fn unquote(cell: &str) -> &str {
    let cell = trim(cell);
    let between = |open: &str, close: &str| cell.strip_prefix(open)?.strip_suffix(close);
    let inner = between("\"", "\"").or(between("=\"", "\"")).or(between("'", "'"));
    trim(inner.or(between("'", "")).unwrap_or(cell))
}

/// Judges by the last line of bare numbers, because titles and headers hold any punctuation.
/// Commas come late because they may be decimal marks.
fn delimiter(text: &str) -> u8 {
    let lines = text.rsplit(['\r', '\n']).filter(|line| !line.starts_with('#'));
    let mut lines = lines.filter(|line| line.contains(char::is_alphanumeric));
    let is_bare =
        |line: &&str| !line.contains(|c: char| c.is_alphabetic() && !matches!(c, 'e' | 'E'));
    let line = lines.clone().find(is_bare).or_else(|| lines.next()).unwrap_or_default();
    let trimmed = trim(line);
    let unquoted = |line: &str, mark: u8| {
        line.split('"').step_by(2).any(|part| part.contains(char::from(mark)))
    };
    // A tab beside a comma only pads it.
    let padded = trimmed.contains(",\t") || trimmed.contains("\t,");
    let mut marks = b";|\t, ".iter().copied().filter(|&mark| mark != b'\t' || !padded);
    marks.find(|&mark| unquoted(trimmed, mark)).unwrap_or(b',')
}
