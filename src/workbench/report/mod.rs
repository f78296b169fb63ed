//! A report on real keys or traffic, as text, Markdown or one HTML page.

use askama::Template;
use serde::Serialize;

use super::{
    Format,
    text::{escape_markdown, table},
};

const MAX_CELL_CHARS: usize = 160;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Safe,
    Breaks,
    MayBreak,
    CannotTell,
}

#[derive(Debug, Clone, Copy)]
pub enum Tone {
    Bad,
    Warn,
    Good,
    Plain,
}

pub enum Cell {
    Text(String),
    Code(String),
    Number(u64),
    /// A name, and an id.
    Named(String, String),
}

pub struct Table<'a> {
    title: String,
    columns: &'static [&'static str],
    length: usize,
    rows: Box<dyn Iterator<Item = Vec<Cell>> + 'a>,
}

pub struct Report<'a> {
    pub title: &'static str,
    pub outcome: Outcome,
    pub headline: String,
    pub notes: Vec<String>,
    /// What the bars count.
    pub unit: &'static str,
    pub bars: Vec<(&'static str, u64, Tone)>,
    pub tables: Vec<Table<'a>>,
}

/// The first rows of a table, without the columns that they all leave empty.
struct Excerpt {
    title: String,
    columns: Vec<&'static str>,
    rows: Vec<Vec<Cell>>,
    left_out: usize,
}

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    report: &'a Report<'a>,
    tables: Vec<Excerpt>,
    style: &'static str,
    script: &'static str,
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<u64> for Cell {
    fn from(number: u64) -> Self {
        Self::Number(number)
    }
}

impl Cell {
    /// On one line, and with nothing that a terminal would act on.
    fn text(&self) -> String {
        let whole = match self {
            Self::Text(text) | Self::Code(text) => text.clone(),
            Self::Number(number) => number.to_string(),
            Self::Named(name, id) if name.is_empty() => id.clone(),
            Self::Named(name, id) => format!("{id} ({name})"),
        };
        let mut text: String = whole
            .chars()
            .take(MAX_CELL_CHARS)
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        text.extend(whole.chars().nth(MAX_CELL_CHARS).map(|_| '…'));
        text
    }
}

impl<'a> Table<'a> {
    pub fn new(
        title: &str,
        columns: &'static [&'static str],
        length: usize,
        rows: impl Iterator<Item = Vec<Cell>> + 'a,
    ) -> Self {
        Self { title: title.to_owned(), columns, length, rows: Box::new(rows) }
    }

    fn excerpt(self, limit: usize) -> Excerpt {
        let rows: Vec<Vec<Cell>> = self.rows.take(limit).collect();
        let is_used = |column| {
            rows.iter().any(|row| row.get(column).is_some_and(|it: &Cell| !it.text().is_empty()))
        };
        let used: Vec<bool> = (0..self.columns.len()).map(is_used).collect();
        let keep =
            |row: Vec<Cell>| row.into_iter().zip(&used).filter(|it| *it.1).map(|it| it.0).collect();
        Excerpt {
            title: self.title,
            columns: self.columns.iter().zip(&used).filter(|it| *it.1).map(|it| *it.0).collect(),
            left_out: self.length - rows.len(),
            rows: rows.into_iter().map(keep).collect(),
        }
    }
}

impl Report<'_> {
    fn excerpts(&mut self, limit: usize) -> Vec<Excerpt> {
        self.tables.drain(..).filter(|it| it.length > 0).map(|it| it.excerpt(limit)).collect()
    }

    /// As text or Markdown, with at most `limit` rows of each table.
    pub fn render(mut self, format: Format, limit: usize) -> String {
        let is_markdown = format == Format::Markdown;
        let prose = |text: &str| if is_markdown { escape_markdown(text) } else { text.to_owned() };
        let heading = |marks: &str, text: &str| {
            if is_markdown { format!("{marks} {}", prose(text)) } else { text.to_owned() }
        };
        let mut parts = vec![heading("##", &self.headline)];
        parts.extend(self.notes.iter().map(|note| prose(note)));
        let bars =
            self.bars.iter().map(|(label, count, _)| vec![(*label).to_owned(), count.to_string()]);
        parts.push(table(
            &Vec::from_iter([vec![String::new(), self.unit.to_owned()]].into_iter().chain(bars)),
            format,
        ));
        for Excerpt { title, columns, rows, left_out } in self.excerpts(limit) {
            let rows = rows.iter().map(|row| row.iter().map(Cell::text).collect());
            let rows = Vec::from_iter(
                [columns.iter().map(ToString::to_string).collect()].into_iter().chain(rows),
            );
            parts.push(format!(
                "{}\n{}{}",
                heading("###", &title),
                if is_markdown { "\n" } else { "" },
                table(&rows, format)
            ));
            parts.extend(
                (left_out > 0)
                    .then(|| format!("And {left_out} more: raise --limit, or use --format json.")),
            );
        }
        // A customer's name for a key must not notify anyone or become a link in a pull request.
        let text = parts.join("\n\n");
        if is_markdown { text.replace('@', "@&#8203;").replace("://", ":&#8203;//") } else { text }
    }

    pub fn page(mut self, limit: usize) -> askama::Result<String> {
        let tables = self.excerpts(limit);
        Page {
            report: &self,
            tables,
            style: include_str!("page.css"),
            script: include_str!("sort.js"),
        }
        .render()
    }

    /// Of a bar, in percent. Even one among a million can be seen.
    fn width(&self, count: &u64) -> f64 {
        let longest = self.bars.iter().map(|it| it.1).max().unwrap_or(0);
        if *count == 0 { 0.0 } else { (*count as f64 / longest as f64 * 100.0).max(0.5) }
    }
}
