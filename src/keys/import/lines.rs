//! Reads a file of any size line by line or piece by piece, however it was saved.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, UTF_8};

use crate::{domain::InvalidValue, policy::detect_encoding};

pub const MAX_LINE_BYTES: usize = 64 << 10;
const READ_BYTES: u64 = 64 << 10;
/// Stands in the text for bytes that could not be decoded. No key can hold it.
pub const UNREADABLE: char = '\0';

/// Files that were joined have byte-order marks inside, and DOS ends a file with Ctrl-Z.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}')
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(is_padding)
}

pub struct Lines<R> {
    input: R,
    decoder: Option<Decoder>,
    text: String,
    /// Where in `text` the next line starts.
    start: usize,
    number: u64,
    is_after_carriage_return: bool,
    is_input_over: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            decoder: None,
            text: String::new(),
            start: 0,
            number: 0,
            is_after_carriage_return: false,
            is_input_over: false,
        }
    }

    /// How many lines were read.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// A line, or why it is unreadable. One past the limit is the last: its end may be gigabytes away.
    pub fn next(&mut self) -> io::Result<Option<Result<&str, InvalidValue>>> {
        let length = loop {
            if !self.rest().is_empty() && std::mem::take(&mut self.is_after_carriage_return) {
                self.start += usize::from(self.rest().starts_with('\n'));
            }
            let rest = self.rest();
            match rest.bytes().position(|byte| matches!(byte, b'\n' | b'\r')) {
                Some(length) => break length,
                None if self.is_input_over && rest.is_empty() => return Ok(None),
                None if self.is_input_over || rest.len() > MAX_LINE_BYTES => break rest.len(),
                None => self.read_more()?,
            }
        };
        self.number += 1;
        if length > MAX_LINE_BYTES {
            (self.start, self.is_input_over) = (self.text.len(), true);
            let problem =
                format!("is over {MAX_LINE_BYTES} bytes long; give each key its own line");
            return Ok(Some(Err(InvalidValue(problem))));
        }
        let line = self.start..self.start + length;
        self.is_after_carriage_return = self.text.as_bytes().get(line.end) == Some(&b'\r');
        self.start = self.text.len().min(line.end + 1);
        let line = self.text.get(line).unwrap_or_default();
        let line = Some(line).filter(|line| !line.contains(UNREADABLE));
        Ok(Some(line.ok_or_else(|| InvalidValue(self.encoding_problem()))))
    }

    pub fn encoding_problem(&self) -> String {
        let encoding = self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name();
        format!("is not valid {encoding}, perhaps a legacy code page: save the file as UTF-8")
    }

    /// Returns the first character of the text that follows, and leaves its line whole.
    pub fn skip_blank_lines(&mut self) -> io::Result<Option<char>> {
        loop {
            self.ahead()?;
            let rest = self.rest();
            let rest =
                rest.strip_prefix('\n').filter(|_| self.is_after_carriage_return).unwrap_or(rest);
            let is_telling = |&(_, c): &(usize, char)| matches!(c, '\n' | '\r') || !is_padding(c);
            match rest.char_indices().find(is_telling) {
                Some((length, '\n' | '\r')) if length <= MAX_LINE_BYTES => _ = self.next()?,
                first => return Ok(first.map(|(_, c)| c)),
            }
        }
    }

    /// Passes over padding, without counting lines, and returns the character after it.
    pub fn peek(&mut self) -> io::Result<Option<char>> {
        loop {
            self.start = self.text.len() - self.rest().trim_start_matches(is_padding).len();
            if self.is_input_over || !self.rest().is_empty() {
                return Ok(self.rest().chars().next());
            }
            self.read_more()?;
        }
    }

    /// The text that follows: more than the longest line, or all of it.
    pub fn ahead(&mut self) -> io::Result<&str> {
        while !self.is_input_over && self.rest().len() <= MAX_LINE_BYTES {
            self.read_more()?;
        }
        Ok(self.rest())
    }

    /// Passes over some of the text [`ahead`](Self::ahead).
    pub fn skip(&mut self, bytes: usize) {
        self.start += bytes;
    }

    fn rest(&self) -> &str {
        self.text.get(self.start..).unwrap_or_default()
    }

    fn read_more(&mut self) -> io::Result<()> {
        self.text.drain(..std::mem::take(&mut self.start));
        let mut bytes = Vec::new();
        self.is_input_over = self.input.by_ref().take(READ_BYTES).read_to_end(&mut bytes)? == 0;
        let decoder = self
            .decoder
            .get_or_insert_with(|| detect_encoding(&bytes).0.new_decoder_with_bom_removal());
        let mut bytes = bytes.as_slice();
        loop {
            let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
            self.text.reserve(room.unwrap_or(MAX_LINE_BYTES));
            let (result, used) = decoder.decode_to_string_without_replacement(
                bytes,
                &mut self.text,
                self.is_input_over,
            );
            bytes = bytes.get(used..).unwrap_or_default();
            match result {
                DecoderResult::InputEmpty => return Ok(()),
                DecoderResult::Malformed(..) => self.text.push(UNREADABLE),
                DecoderResult::OutputFull => {}
            }
        }
    }
}
