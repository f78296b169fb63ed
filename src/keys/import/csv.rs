//! Reads CSV with a header, as psql and spreadsheets write it.

use std::io::{self, Read};

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use serde_json::{Map, Value};

use super::{
    entry::{self, Fields, Record},
    lines::{Lines, MAX_LINE_BYTES, trim},
};
use crate::domain::InvalidValue;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines a title may take up above the header.
const MAX_TITLE_LINES: usize = 20;
const DIGEST_DIGITS: usize = 64;
const NO_HEADER: &str = "is not JSON, nor a CSV header that names the columns org_id, name, \
                         scope, mode, sha256 and key_prefix";

pub struct Csv<R> {
    lines: Lines<R>,
    splitter: Splitter,
    /// Empty for a column without a heading.
    columns: Vec<String>,
}

impl<R: Read> Csv<R> {
    /// Finds the header, and by it the delimiter. The error is the fault that prevents that.
    pub fn open(mut lines: Lines<R>) -> io::Result<Result<Self, (u64, InvalidValue)>> {
        let first = lines.number() + 1;
        for _ in 0..=MAX_TITLE_LINES {
            let number = lines.number() + 1;
            let line = match lines.next()? {
                Some(Ok(line)) => line,
                Some(Err(problem)) => return Ok(Err((number, problem))),
                None => break,
            };
            // No key may be passed over as a title.
            if line.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= DIGEST_DIGITS) {
                break;
            }
            for mut splitter in DELIMITERS.map(Splitter::new) {
                let columns: Vec<String> =
                    splitter.feed(line).iter().flatten().map(|cell| column_name(cell)).collect();
                let known = columns.iter().filter(|name| entry::REQUIRED.contains(&name.as_str()));
                if known.count() > 1 {
                    let checked = check_header(&columns).map_err(|problem| (number, problem));
                    return Ok(checked.map(|()| Self { lines, splitter, columns }));
                }
            }
        }
        Ok(Err((first, InvalidValue(NO_HEADER.to_owned()))))
    }

    pub fn next(&mut self) -> io::Result<Option<Record>> {
        let (mut number, mut bytes) = (self.lines.number() + 1, 0);
        loop {
            let problem = match self.lines.next()? {
                None if bytes == 0 => return Ok(None),
                Some(Err(InvalidValue(problem))) => problem,
                Some(Ok(line)) if bytes + line.len() <= MAX_LINE_BYTES => {
                    bytes += line.len() + 1;
                    // A spreadsheet's cell may hold a list of addresses, one on each line.
                    let Some(cells) = self.splitter.feed(line) else { continue };
                    if self.holds_a_key(&cells) {
                        return Ok(Some(Record { number, bytes, fields: self.fields(cells) }));
                    }
                    (number, bytes) = (self.lines.number() + 1, 0);
                    continue;
                }
                _ => "opens a quote that is not closed".to_owned(),
            };
            self.splitter.reset();
            return Ok(Some(Record::faulty(number, problem)));
        }
    }

    /// Not if it is empty, or the header again, as in files that were joined.
    fn holds_a_key(&self, cells: &[String]) -> bool {
        let names = cells.iter().map(|cell| column_name(cell));
        cells.iter().any(|cell| !cell.is_empty())
            && !names.eq(self.columns.iter().map(String::as_str))
    }

    fn fields(&self, cells: Vec<String>) -> Result<Fields, InvalidValue> {
        let (found, named) = (cells.len(), self.columns.iter().rposition(|name| !name.is_empty()));
        let expected = named.map_or(0, |last| last + 1);
        // What a short row lacks may be the key's expiry or another limit.
        if found < expected {
            return Err(InvalidValue(format!(
                "has only {found} of the header's {expected} columns"
            )));
        }
        let mut object = Map::new();
        for (index, cell) in cells.into_iter().enumerate() {
            match self.columns.get(index).filter(|name| !name.is_empty()) {
                Some(name) => _ = object.insert(name.clone(), value(name, cell)),
                None if cell.is_empty() => {}
                None => {
                    return Err(InvalidValue(format!(
                        "has a value in column {}, which has no heading; \
                         a value that holds the delimiter must be in double quotes",
                        index + 1
                    )));
                }
            }
        }
        Fields::from_object(object)
    }
}

/// `Org ID` is `org_id`.
fn column_name(heading: &str) -> String {
    let heading = trim(heading.trim_matches('"')).to_lowercase();
    heading.replace(|c: char| c.is_whitespace() || c == '-', "_").replace("sha_256", "sha256")
}

fn check_header(columns: &[String]) -> Result<(), InvalidValue> {
    let mut object = Map::new();
    for name in columns.iter().filter(|name| !name.is_empty()) {
        let is_repeated = object.insert(name.clone(), Value::Null).is_some();
        // Checked first, so that only a known name is ever shown as it is.
        Fields::from_object(object.clone())?;
        if is_repeated {
            return Err(InvalidValue(format!("has two columns `{name}`")));
        }
    }
    match entry::REQUIRED.iter().find(|&&name| !object.contains_key(name)) {
        Some(name) => Err(InvalidValue(format!("has no column `{name}`"))),
        None => Ok(()),
    }
}

/// A cell as JSON would have it.
fn value(column: &str, cell: String) -> Value {
    let is_null = cell.is_empty() || cell == "\\N" || cell.eq_ignore_ascii_case("null");
    match column {
        _ if is_null && !entry::REQUIRED.contains(&column) => Value::Null,
        "allowed_ips" | "allowed_actions" | "allowed_domains" => list(&cell),
        "attributes" => serde_json::from_str(&cell).unwrap_or(cell.into()),
        "disabled" => match cell.to_lowercase().as_str() {
            "true" | "t" | "yes" | "1" => true.into(),
            "false" | "f" | "no" | "0" => false.into(),
            _ => cell.into(),
        },
        _ => cell.into(),
    }
}

/// PostgreSQL's `{a,b}`, JSON's `["a", "b"]`, or a list as it is typed.
fn list(cell: &str) -> Value {
    let inside = |(open, close)| cell.strip_prefix(open)?.strip_suffix(close);
    let list = [('{', '}'), ('[', ']')].into_iter().find_map(inside).unwrap_or(cell);
    let entries = list.split(|c: char| c.is_whitespace() || ",;".contains(c));
    entries.filter(|entry| !entry.is_empty()).map(|entry| entry.trim_matches(['"', '\''])).collect()
}

/// Splits lines into cells.
struct Splitter {
    reader: Reader,
    /// The row so far, without its quotes and delimiters, and where each of its cells ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Self { reader, bytes: Vec::new(), ends: Vec::new() }
    }

    /// The row's trimmed cells, or `None` if it goes on in the next line.
    fn feed(&mut self, line: &str) -> Option<Vec<String>> {
        let input = format!("{}\n", line.trim_start_matches('\u{feff}'));
        let (bytes, ends) = (self.bytes.len(), self.ends.len());
        self.bytes.resize(bytes + input.len(), 0);
        self.ends.resize(ends + input.len(), 0);
        let (result, _, new_bytes, new_ends) = self.reader.read_record(
            input.as_bytes(),
            self.bytes.get_mut(bytes..)?,
            self.ends.get_mut(ends..)?,
        );
        self.bytes.truncate(bytes + new_bytes);
        self.ends.truncate(ends + new_ends);
        // The reader passes over an empty line, which is not the start of a row.
        if result != ReadRecordResult::Record && (input.len() > 1 || !self.bytes.is_empty()) {
            return None;
        }
        let mut start = 0;
        let cells = self.ends.iter().map(|&end| {
            let cell = self.bytes.get(std::mem::replace(&mut start, end)..end).unwrap_or_default();
            trim(&String::from_utf8_lossy(cell)).to_owned()
        });
        let cells = cells.collect();
        self.reset();
        Some(cells)
    }

    fn reset(&mut self) {
        self.reader.reset();
        self.bytes.clear();
        self.ends.clear();
    }
}
