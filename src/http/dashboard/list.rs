//! An organization's keys.

use askama::Template;
use axum::response::Response;

use super::{
    context::PageContext,
    form::Form,
    page::{Answer, redirect, render},
    pager::{self, Pager},
    shell::Shell,
    words::{KeyView, counted, number},
};
use crate::{
    domain::{ErrorKind, Name, redact},
    keys::{self, Overview, Slots},
};

/// With no more keys than this, all are in sight and a search box is clutter.
const FEW_KEYS: i64 = 10;
/// The characters of a secret that follow `sn_live_` in its visible prefix.
const VISIBLE_CHARS: usize = 4;

#[derive(Template)]
#[template(path = "keys.html")]
struct ListPage<'a> {
    shell: &'a Shell,
    rows: Vec<KeyView>,
    slots: Slots,
    count: String,
    may_create: bool,
    /// Why no key can be made, unless the suspension banner says it.
    obstacle: Option<String>,
    search: &'a str,
    is_searchable: bool,
    pager: Pager,
}

pub async fn show(ctx: PageContext) -> Answer {
    let search = search_text(ctx.query.raw("q"));
    let (filter, request) = ((!search.is_empty()).then_some(&*search), pager::request(&ctx.query)?);
    let Overview { page, slots } =
        keys::overview(ctx.engine(), &ctx.caller, filter, &request).await?;
    let refusal = ctx.offers().create(slots.used).err();
    let used = slots.used.unsigned_abs();
    Ok(render(&ListPage {
        shell: &ctx.shell,
        pager: Pager::new(&ctx.query, ("q", &search), page.next_cursor.as_deref()),
        rows: page.data.into_iter().map(KeyView::from).collect(),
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
        search: &search,
        is_searchable: slots.used > FEW_KEYS || filter.is_some(),
        slots,
    }))
}

/// The search is posted, so that a pasted secret is cut short before it can reach a URL.
pub async fn search(ctx: PageContext, form: Form) -> Response {
    let text = search_text(form.raw("q"));
    let text: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
    redirect(&format!("{}?q={text}", ctx.shell.keys_path()))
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
