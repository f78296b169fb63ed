//! The changes that replace a key's secret: rotate and transfer. Each asks first.

use std::time::Duration;

use askama::Template;
use axum::response::Response;
use http::StatusCode;

use super::{
    context::{KeyPath, PageContext},
    create::reveal,
    form::{Choice, Form},
    notice::Notice,
    page::Answer,
    shell::Shell,
    words::{KeyView, Moment},
};
use crate::{
    domain::{ApiError, InvalidValue, KeyId, OrgId, Timestamp},
    keys::{self, Revision},
    store::KeyRecord,
};

const HOUR: u64 = 3600;
const GRACE_PERIODS: [(u64, &str, &str); 4] = [
    (0, "Immediately", "Best if it may have leaked."),
    (HOUR, "In 1 hour", "Time for one deployment."),
    (24 * HOUR, "In 24 hours", "Time to update several apps."),
    (7 * 24 * HOUR, "In 7 days", "The longest possible."),
];

#[derive(Template)]
#[template(path = "rotate.html")]
struct RotatePage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    view: KeyView,
    periods: [Choice; 4],
}

#[derive(Template)]
#[template(path = "transfer.html")]
struct TransferPage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    view: KeyView,
    targets: Vec<Choice>,
}

/// The form names the secret that it is to replace, so that sending it again replaces no other.
fn form_for(key: &KeyRecord) -> Form {
    Form::default().with("revision", Revision::of(key).0)
}

fn revision(form: &Form) -> Revision {
    Revision(form.raw("revision").to_owned())
}

pub async fn show_rotate(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let key = ctx.key(&id).await?;
    draw_rotate(&ctx, &form_for(&key).with("grace_seconds", 0), &key).await
}

pub async fn rotate(ctx: PageContext, KeyPath { id }: KeyPath, mut form: Form) -> Answer {
    let seconds = form.raw("grace_seconds").parse().map_err(|_| must_choose());
    if let Some(grace) = form.check("grace_seconds", seconds).map(Duration::from_secs) {
        let (seen, end) = (revision(&form), Moment(Timestamp::now() + grace));
        match keys::rotate_from(ctx.engine(), &ctx.caller, &id, grace, Some(&seen)).await {
            Ok(issued) => {
                let aftermath = if grace.is_zero() {
                    "The old secret no longer works.".to_owned()
                } else {
                    format!("The old secret stops working on {}.", end.exact())
                };
                return Ok(reveal(&ctx.shell, issued, "Key rotated", &aftermath));
            }
            Err(error) if error.status == StatusCode::CONFLICT => return Ok(replaced(&ctx, &id)),
            Err(error) => form.refuse(error)?,
        }
    }
    draw_rotate(&ctx, &form, &ctx.key(&id).await?).await
}

async fn draw_rotate(ctx: &PageContext, form: &Form, key: &KeyRecord) -> Answer {
    ctx.offers().rotate(&key.facts)?;
    let view = keys::summary(ctx.engine(), key).await?.into();
    let periods = GRACE_PERIODS.map(|(seconds, label, hint)| Choice::new(seconds, label, hint));
    Ok(form.respond(&RotatePage { shell: &ctx.shell, form, view, periods }))
}

pub async fn show_transfer(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let key = ctx.key(&id).await?;
    draw_transfer(&ctx, &form_for(&key), &key).await
}

pub async fn transfer(ctx: PageContext, KeyPath { id }: KeyPath, mut form: Form) -> Answer {
    let target = form.raw("target_org_id").parse::<OrgId>().map_err(|_| must_choose());
    if let Some(target) = form.check("target_org_id", target) {
        let (seen, there) = (revision(&form), ctx.in_org(&target));
        match keys::transfer_from(ctx.engine(), &ctx.caller, &id, &target, Some(&seen)).await {
            Ok(issued) => {
                let aftermath = "Its earlier secrets no longer work.";
                return Ok(reveal(&there.shell, issued, "Key transferred", aftermath));
            }
            Err(error) if error.status == StatusCode::CONFLICT => return Ok(replaced(&ctx, &id)),
            Err(error) if error.status == StatusCode::NOT_FOUND => {
                there.key(&id).await?;
                return Ok(replaced(&there, &id));
            }
            Err(error) => form.refuse(error)?,
        }
    }
    draw_transfer(&ctx, &form, &ctx.key(&id).await?).await
}

async fn draw_transfer(ctx: &PageContext, form: &Form, key: &KeyRecord) -> Answer {
    let orgs = ctx.offers().transfer(&key.facts).await?;
    if orgs.is_empty() {
        let why = "There is no organization to which you may move this key. You need the right to \
                   manage keys on both sides, and the other needs room in its plan.";
        return Err(ApiError::forbidden(why).into());
    }
    let targets = orgs.iter().map(|org| Choice::new(&org.id, &org.name, "")).collect();
    let view = keys::summary(ctx.engine(), key).await?.into();
    Ok(form.respond(&TransferPage { shell: &ctx.shell, form, view, targets }))
}

fn replaced(ctx: &PageContext, id: &KeyId) -> Response {
    Notice::ALREADY_REPLACED.at(&ctx.shell.key_path(id))
}

fn must_choose() -> InvalidValue {
    InvalidValue("must be chosen".to_owned())
}
