//! Reads the entries of a JSON array one at a time, however it is laid out.

use std::io::{self, Read};

use serde::de::IgnoredAny;

use super::{
    entry::{self, Fields, Record},
    lines::{Lines, MAX_LINE_BYTES, UNREADABLE},
};
use crate::domain::InvalidValue;

const CUT_OFF: &str = "is cut off: the file ends before the array does";

pub struct Array<R> {
    text: Lines<R>,
    number: u64,
    is_over: bool,
}

impl<R: Read> Array<R> {
    /// `text` is at the opening bracket.
    pub fn new(text: Lines<R>) -> Self {
        Self { text, number: 0, is_over: false }
    }

    /// Broken JSON is the last record: where the next one starts cannot be told.
    pub fn next(&mut self) -> io::Result<Option<Record>> {
        if self.is_over {
            return Ok(None);
        }
        self.number += 1;
        let mut mark = self.take_mark()?;
        if self.number == 1 {
            mark = if self.text.peek()? == Some(']') { self.take_mark()? } else { Some(',') };
        }
        let problem = match mark {
            Some(',') => match self.entry()? {
                Ok(record) => return Ok(Some(record)),
                Err(InvalidValue(problem)) => problem,
            },
            Some(']') if self.text.peek()?.is_none() => return Ok(None),
            Some(']') => "comes after the end of the array; the file must hold one".to_owned(),
            Some(_) => "has no comma before it".to_owned(),
            None => CUT_OFF.to_owned(),
        };
        self.is_over = true;
        Ok(Some(Record::faulty(self.number, problem)))
    }

    fn take_mark(&mut self) -> io::Result<Option<char>> {
        let mark = self.text.peek()?;
        self.text.skip(mark.map_or(0, char::len_utf8));
        Ok(mark)
    }

    fn entry(&mut self) -> io::Result<Result<Record, InvalidValue>> {
        self.text.peek()?;
        let ahead = self.text.ahead()?;
        let is_all = ahead.len() <= MAX_LINE_BYTES;
        let ahead = ahead.get(..ahead.floor_char_boundary(MAX_LINE_BYTES)).unwrap_or_default();
        let mut values = serde_json::Deserializer::from_str(ahead).into_iter::<IgnoredAny>();
        let problem = match values.next() {
            Some(Ok(_)) => {
                let bytes = values.byte_offset();
                let fields = Fields::from_json(ahead.get(..bytes).unwrap_or_default());
                self.text.skip(bytes);
                return Ok(Ok(Record { number: self.number, bytes, fields }));
            }
            Some(Err(error)) if !error.is_eof() => {
                // The fault is the encoding's if the text was sound up to an unreadable byte.
                let readable = ahead.split_once(UNREADABLE).map(|(before, _)| before);
                match readable.map(serde_json::from_str::<IgnoredAny>) {
                    Some(Err(error)) if error.is_eof() => self.text.encoding_problem(),
                    _ => format!("is not JSON: {}", entry::message_of(&error)),
                }
            }
            _ if is_all => CUT_OFF.to_owned(),
            _ => format!("is over {MAX_LINE_BYTES} bytes long"),
        };
        Ok(Err(InvalidValue(problem)))
    }
}
