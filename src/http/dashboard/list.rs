//! An organization's keys.

use askama::Template;
use axum::response::Response;

use super::{
    context::PageContext,
    form::Form,
    key::changes,
    page::{Answer, redirect, render},
    pager::{self, Pager},
    shell::Shell,
    words::{KeyView, counted, number},
};
use crate::{
    domain::{ApiError, ErrorKind, Name, redact},
    keys::{self, Overview, Slots},
    store::KeyFilter,
};

const FILTERS: [&str; 6] = ["q", "mode", "status", "sort", "by", "since"];
const MODES: [(&str, &str); 3] = [("", "Live and test"), ("live", "Live"), ("test", "Test")];
const STATUSES: [(&str, &str); 7] = [
    ("", "Not revoked"),
    ("active", "Active"),
    ("disabled", "Disabled"),
    ("expired", "Expired"),
    ("review", "Needs review"),
    ("revoked", "Revoked"),
    ("all", "All"),
];
const SORTS: [(&str, &str); 6] = [
    ("", "Newest"),
    ("oldest", "Oldest"),
    ("name", "Name"),
    ("recently_used", "Recently used"),
    ("longest_unused", "Longest unused"),
    ("expiring_first", "Expiring first"),
];
/// The characters of a secret that follow `sn_live_` in its visible prefix.
const VISIBLE_CHARS: usize = 4;

#[derive(Template)]
#[template(path = "keys.html")]
struct ListPage<'a> {
    shell: &'a Shell,
    /// Each key, with the changes that are open to this person.
    rows: Vec<(KeyView, Vec<(&'static str, &'static str)>)>,
    slots: Slots,
    count: String,
    may_create: bool,
    /// Why no key can be made, unless the suspension banner says it.
    obstacle: Option<String>,
    is_full: bool,
    query: &'a Form,
    is_filtered: bool,
    /// The person or key whose obtained keys are listed.
    holder: Option<String>,
    pager: Pager,
}

pub async fn show(ctx: PageContext) -> Answer {
    let query = &ctx.query.clone().with("q", search_text(ctx.query.raw("q")));
    let (filter, request) = (filter(query)?, pager::request(query)?);
    let holder = filter.obtained_by.clone();
    let Overview { page, slots } =
        keys::overview(ctx.engine(), &ctx.caller, filter, &request).await?;
    let holder = match holder.filter(|_| !page.data.is_empty()) {
        Some(id) => {
            let names =
                ctx.engine().store().read().names(&ctx.caller.org().id, &[id.as_str()]).await;
            Some(names.map_err(ApiError::from)?.into_values().next().unwrap_or(id.as_str().into()))
        }
        None => None,
    };
    let refusal = ctx.offers().create(slots.used).err();
    let used = slots.used.unsigned_abs();
    Ok(render(&ListPage {
        shell: &ctx.shell,
        pager: Pager::new(query, &FILTERS, page.next_cursor.as_deref()),
        rows: (page.data.into_iter())
            .map(|it| {
                let changes = changes(&ctx, &it.record);
                (it.into(), changes)
            })
            .collect(),
        count: match slots.limit {
            Some(limit) => format!("{} of {}", number(used), counted(limit.unsigned_abs(), "key")),
            None => counted(used, "key"),
        },
        may_create: refusal.is_none(),
        obstacle: refusal.and_then(|error| match error.kind() {
            ErrorKind::OrgSuspended => None,
            ErrorKind::InsufficientScope => {
                Some("Your role here lets you see keys, not create them.".into())
            }
            _ => Some(error.message),
        }),
        is_full: slots.limit.is_some_and(|limit| slots.used >= limit),
        query,
        is_filtered: !query.encode(&FILTERS).is_empty(),
        holder,
        slots,
    }))
}

fn filter(query: &Form) -> Result<KeyFilter, ApiError> {
    let mut filter = KeyFilter {
        search: Some(query.raw("q").to_owned()).filter(|text| !text.is_empty()),
        mode: query.optional("mode")?,
        sort: query.optional("sort")?,
        obtained_by: query.optional("by")?,
        since: query.optional_time("since")?,
        ..KeyFilter::default()
    };
    match query.raw("status") {
        "all" => filter.includes_revoked = true,
        "review" => filter.needs_review = Some(true),
        _ => filter.status = query.optional("status")?,
    }
    Ok(filter)
}

/// The search is posted, so that a pasted secret is cut short before it can reach a URL.
pub async fn search(ctx: PageContext, form: Form) -> Response {
    let text = search_text(form.raw("q"));
    redirect(&format!("{}?{}", ctx.shell.keys_path(), form.with("q", text).encode(&FILTERS)))
}

/// Text that holds a secret stands for that secret's visible prefix.
fn search_text(typed: &str) -> String {
    let typed: String = typed.trim().chars().filter(|c| !c.is_control()).collect();
    let mut words = typed.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let prefix = words.find_map(|word| {
        let masked = redact(word);
        let (kind, _) = masked.split_once('[')?;
        word.get(kind.rfind("sn_")?..kind.len() + VISIBLE_CHARS)
    });
    prefix.unwrap_or(&typed).chars().take(Name::MAX_CHARS).collect()
}
