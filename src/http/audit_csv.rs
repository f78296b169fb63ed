//! The audit log as a CSV file that is safe to open in a spreadsheet.

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde_json::json;

use crate::{
    domain::ApiError,
    store::{AuditEvent, AuditFilter, Cursor, PageRequest, Store, StoreError},
};

const EVENTS_PER_READ: usize = 1000;
/// Without the byte order mark, Excel does not read the file as UTF-8.
const HEADER: &str =
    "\u{feff}id,at,action,actor_type,actor_id,actor_name,org_id,key_id,name,ip,details\r\n";

/// Streams all that match. A failure on the way breaks the download off, so no part passes for all.
pub async fn download(store: &Store, filter: AuditFilter) -> Result<Response, ApiError> {
    let (first, next) = read(store, &filter, None).await?;
    let rest =
        stream::try_unfold((store.clone(), filter, next), |(store, filter, after)| async move {
            let Some(after) = after else { return Ok(None) };
            let (rows, next) = read(&store, &filter, Some(after)).await?;
            Ok::<_, StoreError>(Some((rows, (store, filter, next))))
        });
    let body = Body::from_stream(stream::iter([Ok(format!("{HEADER}{first}"))]).chain(rest));
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, "attachment; filename=\"audit-events.csv\""),
    ];
    Ok((headers, body).into_response())
}

async fn read(
    store: &Store,
    filter: &AuditFilter,
    after: Option<Cursor>,
) -> Result<(String, Option<Cursor>), StoreError> {
    let request = PageRequest { limit: EVENTS_PER_READ, after };
    let page = store.read().audit_events(filter, &request).await?;
    let next = page.next_cursor.map(|cursor| cursor.parse()).transpose()?;
    Ok((page.data.iter().map(row).collect(), next))
}

fn row(event: &AuditEvent) -> String {
    let name = ["name", "email"].iter().find_map(|field| event.details.get(field)?.as_str());
    let cells = [
        event.id.as_str(),
        &event.at.to_string(),
        &event.action,
        json!(event.actor.kind).as_str().unwrap_or_default(),
        &event.actor.id,
        &as_text(&event.actor.name),
        event.org_id.as_ref().map_or("", |id| id.as_str()),
        event.key_id.as_ref().map_or("", |id| id.as_str()),
        &as_text(name.unwrap_or_default()),
        event.ip.as_deref().unwrap_or_default(),
        // Still the same JSON, with nothing at which a spreadsheet could start a new cell.
        &event.details.to_string().replace(';', "\\u003b"),
    ]
    .map(|cell| format!("\"{}\"", cell.replace('"', "\"\"")));
    format!("{}\r\n", cells.join(","))
}

/// Puts an apostrophe before what could be read as a formula or number. Where the decimal mark is a
/// comma, a spreadsheet also starts a cell at each semicolon.
fn as_text(name: &str) -> String {
    let guard = |part: &str| match part.trim_start().chars().next() {
        Some(first) if !first.is_alphabetic() => format!("'{part}"),
        _ => part.to_owned(),
    };
    name.split(';').map(guard).collect::<Vec<_>>().join(";")
}
