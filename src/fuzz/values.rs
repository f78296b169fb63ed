//! Times and addresses.

use http::{HeaderMap, HeaderValue};

use crate::domain::{AllowedIps, Timestamp, TrustedProxies, parse_address, parse_range};

/// A time survives being written out, and is the instant that jiff reads.
pub fn time(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let Ok(time) = text.parse::<Timestamp>() else { return };
    assert_eq!(time.to_string().parse::<Timestamp>().unwrap(), time);
    assert!((1970..=9999).contains(&time.to_utc().year()));
    if let Ok(instant) = text.trim().parse::<jiff::Timestamp>() {
        assert_eq!(time.micros(), instant.as_millisecond() * 1000, "{text:?}");
    }
}

/// The input is a list with commas, read both as a key's addresses and as `X-Forwarded-For`.
pub fn address(data: &[u8]) {
    forwarded_for(data);
    let text = String::from_utf8_lossy(data);
    let entries: Vec<&str> = text.split(',').collect();
    let Ok(list) = AllowedIps::parse(&entries) else { return };
    assert_eq!(AllowedIps::parse(&list.entries().collect::<Vec<_>>()).unwrap(), list);
    assert!(list.covers(&list), "{list:?}");
    let rest = AllowedIps::parse(&entries[1..]).unwrap();
    for entry in entries {
        let range = parse_range(entry).unwrap();
        assert!(list.contains(range.network()), "{entry:?}");
        if rest.covers(&list) && !rest.is_empty() {
            assert!(rest.contains(range.network()), "{list:?}");
            assert_eq!(rest.contains(range.broadcast()), list.contains(range.broadcast()));
        }
    }
}

/// Nothing that a client sends changes the address that the proxy appended.
fn forwarded_for(sent: &[u8]) {
    let proxies: TrustedProxies = "10.0.0.0/8".parse().unwrap();
    let [proxy, client] = ["10.0.0.1", "198.51.100.7"].map(|it| parse_address(it).unwrap());
    let read = |peer, value: &[u8]| {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", HeaderValue::from_bytes(value).ok()?);
        Some(proxies.client_address(peer, &headers))
    };
    let Some(unproxied) = read(client, sent) else { return };
    assert_eq!(unproxied, Some(client));
    assert_eq!(read(proxy, &[sent, b", 198.51.100.7"].concat()), Some(Some(client)));
    assert!(read(proxy, sent).flatten().is_none_or(|it| it == it.to_canonical()));
}
