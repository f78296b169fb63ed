//! PostgreSQL URLs. They are only read: nothing connects.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::store::servers::{Servers, url};

const MARK: &str = "hunter2";

/// The input is what follows `postgres://`, and also a password.
pub fn database_url(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    escaped_text_survives(&text);
    // With a service, the input would choose a file to be read.
    let unwrapped = text.replace(['\t', '\r', '\n'], "");
    let decoded = percent_decode_str(&unwrapped).decode_utf8_lossy();
    if decoded.contains("service") || decoded.contains(MARK) {
        return;
    }
    for url in [
        format!("postgres://{text}"),
        format!("postgres://ann:{MARK}{text}{MARK}@localhost/db"),
        format!("postgres://ann:{MARK}@{text}"),
    ] {
        let shown = Servers::parse(&url).map_or_else(|it| it.to_string(), |it| format!("{it:?}"));
        assert!(!shown.contains(MARK), "{url:?} gives {shown:?}");
    }
    // A bare `&` in a password makes a parameter of its tail.
    let url = format!("postgres://localhost/db?{text}");
    let has_password = |pairs: Vec<(String, String)>| {
        pairs.iter().any(|(name, value)| name.ends_with("password") && !value.is_empty())
    };
    if url::parameters(&url).is_ok_and(has_password) {
        let error = Servers::parse(&format!("{url}&{MARK}")).unwrap_err().to_string();
        assert!(!error.contains(MARK), "{url:?} gives {error:?}");
    }
}

fn escaped_text_survives(text: &str) {
    let escaped = utf8_percent_encode(text, NON_ALPHANUMERIC);
    let url = format!("postgres://u{escaped}:p{escaped}@localhost/d{escaped}?options=o{escaped}");
    let expected = [
        ("user", format!("u{text}")),
        ("password", format!("p{text}")),
        ("host", "localhost".to_owned()),
        ("dbname", format!("d{text}")),
        ("options", format!("o{text}")),
    ];
    let expected = expected.map(|(name, value)| (name.to_owned(), value)).to_vec();
    assert_eq!(url::parameters(&url).ok(), (!text.contains('\0')).then_some(expected));
}
