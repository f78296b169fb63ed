//! Undoes the compression of a request's body.

use std::io::{self, Read};

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use http::{HeaderMap, StatusCode, header};

use crate::domain::ApiError;

/// One for the content and one for the transfer. More would only multiply the work.
const MAX_CODINGS: usize = 2;

#[derive(Clone, Copy)]
enum Coding {
    Gzip,
    Deflate,
}

/// Stops as soon as the result is over `limit`, however far the input would expand.
pub fn decode(headers: &HeaderMap, mut body: Bytes, limit: usize) -> Result<Bytes, ApiError> {
    if body.is_empty() {
        return Ok(body);
    }
    for coding in codings(headers)?.into_iter().rev() {
        let (name, decoded) = match coding {
            Coding::Gzip => ("gzip", read_past(limit, MultiGzDecoder::new(&*body))),
            // The standard means zlib's format, but some clients leave out its wrapper.
            Coding::Deflate => {
                let bare = |_| read_past(limit, DeflateDecoder::new(&*body));
                ("deflate", read_past(limit, ZlibDecoder::new(&*body)).or_else(bare))
            }
        };
        let decoded = decoded.map_err(|_| {
            ApiError::bad_request(format!("The body is not valid {name}, as its headers say."))
        })?;
        if decoded.len() > limit {
            let message = format!("Decoded, the body is larger than the limit of {limit} bytes.");
            return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "payload_too_large", message));
        }
        body = decoded.into();
    }
    Ok(body)
}

/// In the order in which they were applied.
fn codings(headers: &HeaderMap) -> Result<Vec<Coding>, ApiError> {
    let lines = headers.get_all(header::CONTENT_ENCODING).into_iter();
    let lines = lines.chain(headers.get_all(header::TRANSFER_ENCODING));
    let mut codings = Vec::new();
    for name in lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')) {
        match name.trim_ascii().to_ascii_lowercase().as_slice() {
            // Hyper has undone the chunks. Some clients name their character set in this header.
            b"" | b"identity" | b"chunked" | b"utf-8" | b"utf8" => {}
            b"gzip" | b"x-gzip" if codings.len() < MAX_CODINGS => codings.push(Coding::Gzip),
            b"deflate" if codings.len() < MAX_CODINGS => codings.push(Coding::Deflate),
            _ => {
                return Err(ApiError::new(
                    StatusCode::UNSUPPORTED_MEDIA_TYPE,
                    "unsupported_media_type",
                    "The body's encoding is not supported. Send it plain, or as gzip or deflate.",
                ));
            }
        }
    }
    Ok(codings)
}

/// Reads at most one byte more than `limit`.
fn read_past(limit: usize, decoder: impl Read) -> io::Result<Vec<u8>> {
    let mut decoded = Vec::new();
    decoder.take(limit as u64 + 1).read_to_end(&mut decoded)?;
    Ok(decoded)
}
