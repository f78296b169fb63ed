//! Reads a file of any size line by line, however it was saved.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult};

use crate::policy::detect_encoding;

const MAX_LINE_BYTES: usize = 64 << 10;
const READ_BYTES: u64 = 64 << 10;
/// Stands in the text for bytes that could not be decoded. No line of JSON can hold it.
const UNREADABLE: char = '\0';

pub enum Line<'a> {
    /// Trimmed, so a blank line is empty.
    Text(&'a str),
    Unreadable(String),
}

pub struct Lines<R> {
    input: R,
    decoder: Option<Decoder>,
    text: String,
    /// Where in `text` the next line starts.
    start: usize,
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
            is_after_carriage_return: false,
            is_input_over: false,
        }
    }

    /// A line past the limit is the last: its end may be gigabytes away.
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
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
        if length > MAX_LINE_BYTES {
            (self.start, self.is_input_over) = (self.text.len(), true);
            let problem =
                format!("is over {MAX_LINE_BYTES} bytes long; give each key its own line");
            return Ok(Some(Line::Unreadable(problem)));
        }
        let line = self.start..self.start + length;
        self.is_after_carriage_return = self.text.as_bytes().get(line.end) == Some(&b'\r');
        self.start = self.text.len().min(line.end + 1);
        let line = self.text.get(line).unwrap_or_default();
        if let Some(decoder) = self.decoder.as_ref().filter(|_| line.contains(UNREADABLE)) {
            return Ok(Some(Line::Unreadable(format!(
                "is not valid {}, perhaps a legacy code page: save the file as UTF-8",
                decoder.encoding().name()
            ))));
        }
        // Files that were joined have byte-order marks inside, and DOS ends a file with Ctrl-Z.
        let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}');
        Ok(Some(Line::Text(line.trim_matches(is_padding))))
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
