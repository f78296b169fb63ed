//! Tells a file's format by its first character, since a pipe has no name.

use std::io::{self, Read};

use super::{
    array::Array,
    csv::Csv,
    entry::{Fields, Record},
    lines::{Lines, trim},
};
use crate::domain::InvalidValue;

pub enum Records<R> {
    JsonLines(Lines<R>),
    Array(Array<R>),
    Csv(Box<Csv<R>>),
    /// In no known format. Holds the fault until it is taken.
    Unknown(Option<(u64, InvalidValue)>),
}

impl<R: Read> Records<R> {
    pub fn open(input: R) -> io::Result<Self> {
        let mut lines = Lines::new(input);
        Ok(match lines.skip_blank_lines()? {
            None | Some('{') => Self::JsonLines(lines),
            Some('[') => Self::Array(Array::new(lines)),
            Some(_) => match Csv::open(lines)? {
                Ok(csv) => Self::Csv(Box::new(csv)),
                Err(fault) => Self::Unknown(Some(fault)),
            },
        })
    }

    /// What a record's number counts. An array is often all on one line.
    pub fn unit(&self) -> &'static str {
        if matches!(self, Self::Array(_)) { "entry" } else { "line" }
    }

    pub fn next(&mut self) -> io::Result<Option<Record>> {
        match self {
            Self::JsonLines(lines) => next_json_line(lines),
            Self::Array(array) => array.next(),
            Self::Csv(csv) => csv.next(),
            Self::Unknown(fault) => {
                Ok(fault.take().map(|(number, problem)| Record::faulty(number, problem)))
            }
        }
    }
}

fn next_json_line(lines: &mut Lines<impl Read>) -> io::Result<Option<Record>> {
    loop {
        let number = lines.number() + 1;
        return Ok(match lines.next()?.map(|line| line.map(trim)) {
            None => None,
            Some(Ok("")) => continue,
            Some(Ok(text)) => {
                Some(Record { number, bytes: text.len(), fields: Fields::from_json(text) })
            }
            Some(Err(problem)) => Some(Record::faulty(number, problem)),
        });
    }
}
