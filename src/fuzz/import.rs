//! Import files: JSON Lines, JSON arrays and CSV.

use serde_json::json;

use crate::{
    domain::{KeyId, Name, Timestamp, redact},
    keys::import::{entry, records::Records},
};

/// The input is a file, and also the name of a key.
pub fn import(data: &[u8]) {
    let records = read(data);
    let Ok(text) = str::from_utf8(data) else { return };
    // A NUL near the start makes a file UTF-16.
    if text.contains('\0') {
        return;
    }
    let marked = format!("\u{feff}{}", text.strip_prefix('\u{feff}').unwrap_or(text));
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read(&utf16), records, "{text:?} in UTF-16");
    if !text.contains('\r') {
        let keys = |records: Vec<(u64, Result<String, String>)>| -> Vec<_> {
            records.into_iter().map(|(number, key)| (number, key.ok())).collect()
        };
        let crlf = read(text.replace('\n', "\r\n").as_bytes());
        assert_eq!(keys(crlf), keys(records), "{text:?} with CRLF");
    }
    same_key_in_every_format(text);
}

/// Each record's number, with its key as text or its fault.
pub(super) fn read(file: &[u8]) -> Vec<(u64, Result<String, String>)> {
    let mut records = Records::open(file).unwrap();
    let mut read: Vec<(u64, _)> = Vec::new();
    while let Some(record) = records.next().unwrap() {
        assert!(record.number > read.last().map_or(0, |last| last.0));
        assert!(read.len() <= file.len(), "the reader does not advance");
        let (id, now) = (KeyId::new("key_1"), Timestamp::from_micros(0));
        let key = match record.fields.map(|fields| entry::parse(fields, id, now)) {
            Ok(Ok(key)) => Ok(format!("{key:?} {:?}", key.digest.0)),
            Ok(Err(fault)) => Err(fault.to_string()),
            Err(fault) => Err(fault.to_string()),
        };
        if let Err(fault) = &key {
            assert_eq!(redact(fault), *fault, "a fault repeats a secret");
            assert!(!fault.contains(char::is_control), "{fault:?}");
        }
        read.push((record.number, key));
    }
    read
}

fn same_key_in_every_format(name: &str) {
    // Only a cell is trimmed of these marks, which joining files leaves behind.
    if name.parse::<Name>().is_err() || name.contains(['\u{feff}', '\u{1a}', '\r', '\n']) {
        return;
    }
    let sha256 = "ab".repeat(32);
    let object = json!({
        "org_id": "org_a", "name": name, "scope": "read_only", "mode": "live",
        "sha256": sha256, "key_prefix": "sn_live_abcd",
    });
    let cell = name.replace('"', "\"\"");
    let csv = format!(
        "org_id,name,scope,mode,sha256,key_prefix\n\
         org_a,\"{cell}\",read_only,live,{sha256},sn_live_abcd"
    );
    let key = read(object.to_string().as_bytes()).remove(0).1.unwrap();
    assert_eq!(read(format!("[{object:#}]").as_bytes()), [(1, Ok(key.clone()))]);
    assert_eq!(read(csv.as_bytes()), [(2, Ok(key))]);
}
