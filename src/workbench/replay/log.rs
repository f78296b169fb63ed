//! Reads a decision log line by line, plain or compressed, in bounded memory.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::MultiGzDecoder;

use crate::policy::detect_encoding;

const MAX_LINE_BYTES: u64 = 4 << 20;
const BUFFER_BYTES: usize = 256 << 10;

/// Calls `visit` with each line that is not blank and its number, until it returns `false`. A line
/// that is too long comes cut short, as does the last of a compressed file that ends early.
pub fn each_line(input: impl Read, mut visit: impl FnMut(&[u8], u64) -> bool) -> io::Result<()> {
    let mut raw = BufReader::with_capacity(BUFFER_BYTES, input);
    let mut input: Box<dyn BufRead> = match raw.fill_buf()?.starts_with(b"\x1f\x8b") {
        true => Box::new(BufReader::with_capacity(BUFFER_BYTES, MultiGzDecoder::new(raw))),
        false => Box::new(raw),
    };
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        match input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line) {
            Ok(0) => break,
            Ok(_) if line.len() as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") => {
                _ = input.skip_until(b'\n')?
            }
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                visit(b"{", number);
                break;
            }
            Err(error) => return Err(error),
        }
        if number == 1 && detect_encoding(&line).0 != encoding_rs::UTF_8 {
            return Err(io::Error::other(
                "it is UTF-16, and the server writes UTF-8: use its own file",
            ));
        }
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        if !text.is_empty() && !visit(text, number) {
            break;
        }
    }
    Ok(())
}
