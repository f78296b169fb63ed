//! Turns a file's bytes into text, however the editor saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding of a file that starts with these bytes, and the length of its byte-order mark.
pub fn detect_encoding(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [0, 1..=u8::MAX, ..] => (UTF_16BE, 0),
        [1..=u8::MAX, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
///
/// A legacy code page cannot be told from its siblings, so it is refused, with the line.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = detect_encoding(bytes);
    let (text, is_malformed) =
        encoding.decode_without_bom_handling(bytes.get(mark..).unwrap_or_default());
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Files that were joined, or saved twice over, have further marks at the start of a line.
    let text = text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n");
    let is_bad = |c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER);
    match text.lines().position(|line| line.contains(is_bad)) {
        Some(index) => Err(format!(
            "line {} is not valid {}, perhaps a legacy code page: save the file as UTF-8",
            index + 1,
            encoding.name()
        )),
        None => Ok(text),
    }
}
