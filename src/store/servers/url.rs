//! Splits a PostgreSQL URL into libpq's parameters. A general URL parser cannot: the URL may have
//! several hosts, or a user and no host.

use percent_encoding::percent_decode_str;

use crate::store::ConnectError::{self, Config};

pub const FORM: &str = "its URL is not of the form postgres://USER:PASSWORD@HOST:PORT/NAME?sslmode=MODE. \
    Write / ? # @ & in a user name or password as %2F %3F %23 %40 %26";

/// Names and values in the order written, so that a later one can override an earlier one.
pub fn parameters(url: &str) -> Result<Vec<(String, String)>, ConnectError> {
    let url = unwrap_lines(url);
    let Some(("postgres" | "postgresql", rest)) = url.split_once("://") else {
        return Err(Config(FORM.to_owned()));
    };
    let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    // With a bare `/` in the password, its halves would be taken for the port and the name.
    if rest.contains(['@', '#']) {
        return Err(Config(FORM.to_owned()));
    }
    let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    let hosts: Option<(Vec<_>, Vec<_>)> = hosts.split(',').map(host_and_port).collect();
    let (hosts, ports) = hosts.ok_or_else(|| Config(FORM.to_owned()))?;
    let ports = if ports.concat().is_empty() { String::new() } else { ports.join(",") };

    let mut parameters = Vec::new();
    for (name, value) in [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports),
        ("dbname", path.trim_start_matches('/')),
    ] {
        if !value.is_empty() {
            parameters.push((name.to_owned(), decode(value)?));
        }
    }
    // Unlike in libpq, `+` is a space here: URLs written for version 0.1 rely on it.
    for pair in query.replace('+', " ").split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        parameters.push((decode(name)?, decode(value)?));
    }
    Ok(parameters)
}

/// Whether the query holds a secret, whose tail a bare `&` would turn into another parameter.
pub fn has_secret_in_query(url: &str) -> bool {
    let url = unwrap_lines(url);
    let query = url.split_once('?').map_or("", |(_, query)| query);
    let query = percent_decode_str(query).decode_utf8_lossy().to_lowercase();
    ["password=", "secret=", "_key="].iter().any(|name| query.contains(name))
}

fn unwrap_lines(url: &str) -> String {
    url.trim().replace(['\t', '\r', '\n'], "")
}

fn host_and_port(text: &str) -> Option<(&str, &str)> {
    let Some(bracketed) = text.strip_prefix('[') else {
        return Some(text.split_once(':').unwrap_or((text, "")));
    };
    match bracketed.split_once(']')? {
        (host, "") => Some((host, "")),
        (host, rest) => Some((host, rest.strip_prefix(':')?)),
    }
}

/// The protocol ends a value at NUL, so what followed would become a parameter of its own.
fn decode(text: &str) -> Result<String, ConnectError> {
    let decoded = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    let refusal = "its URL has an escape that is %00 or not UTF-8. Write % itself as %25";
    Ok(decoded.ok_or_else(|| Config(refusal.to_owned()))?.into_owned())
}
