//! Making a key, and showing a new secret.

use askama::Template;
use axum::response::Response;
use http::StatusCode;

use super::{
    actions::{self, Picker},
    context::PageContext,
    form::{Choice, Form},
    limits,
    notice::Notice,
    page::{Answer, render},
    shell::Shell,
    words::{self, KeyView},
};
use crate::{
    domain::{ApiError, ErrorKind::*, KeyId, Mode, Scope},
    keys::{self, IssuedKey, NewKey},
};

#[derive(Template)]
#[template(path = "create.html")]
struct CreatePage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    scopes: Vec<Choice>,
    modes: Vec<Choice>,
    expiries: Vec<Choice>,
    picker: Option<Picker>,
    offers_domains: bool,
    offers_rate_limit: bool,
    /// A full_access test key could change things other than mail.
    test_keys_change_things: bool,
}

#[derive(Template)]
#[template(path = "secret.html")]
struct SecretPage<'a> {
    shell: &'a Shell,
    title: &'a str,
    aftermath: &'a str,
    secret: &'a str,
    view: KeyView,
}

/// The one response that holds the secret. It asks nothing of the database, so it cannot fail.
pub fn reveal(shell: &Shell, issued: IssuedKey, title: &str, aftermath: &str) -> Response {
    let view = issued.details.into();
    render(&SecretPage { shell, title, aftermath, secret: issued.key.expose(), view })
}

pub async fn show(ctx: PageContext) -> Answer {
    let kinds = open_kinds(&ctx).await?;
    let preferred = kinds.iter().min_by_key(|(scope, _)| *scope != Scope::DEFAULT);
    let (scope, mode) = preferred.ok_or_else(ApiError::unavailable)?;
    // The key's id is chosen now, so that this form can make only one key however often it is sent.
    let form = Form::default().with("id", KeyId::generate());
    let form = form.with("scope", scope).with("mode", mode).with("expiry", limits::NEVER);
    Ok(draw(&ctx, &actions::fill(form, None), &kinds))
}

pub async fn submit(ctx: PageContext, mut form: Form) -> Answer {
    let id: KeyId = form.raw("id").parse().map_err(|_| {
        ApiError::bad_request("This form is incomplete. Open it again from the list of keys.")
    })?;
    if let Some(new) = read(&mut form, &id) {
        match keys::create(ctx.engine(), &ctx.caller, new).await {
            Ok(issued) => return Ok(reveal(&ctx.shell, issued, "Key created", "")),
            // Whatever the error: the first sending may have taken the plan's last place.
            Err(_) if ctx.key(&id).await.is_ok() => {
                return Ok(Notice::ALREADY_CREATED.at(&ctx.shell.key_path(&id)));
            }
            Err(error) if error.status == StatusCode::CONFLICT => {
                return Ok(Notice::ALREADY_CREATED.at(&ctx.shell.keys_path()));
            }
            Err(error) => form.refuse(error)?,
        }
    }
    let kinds = match open_kinds(&ctx).await {
        // These are temporary, so what was typed is worth keeping.
        Err(error) if matches!(error.kind(), PlanLimitReached | Unavailable) => {
            form.raw("scope").parse().ok().zip(form.raw("mode").parse().ok()).into_iter().collect()
        }
        kinds => kinds?,
    };
    Ok(draw(&ctx, &form, &kinds))
}

fn read(form: &mut Form, id: &KeyId) -> Option<NewKey> {
    let (name, scope, mode) = (form.parse("name"), form.parse("scope"), form.parse("mode"));
    let (expires_at, allowed_ips) = (limits::expiry(form), limits::allowed_ips(form));
    let (allowed_actions, allowed_domains) = (actions::read(form), limits::allowed_domains(form));
    let rate_limit = limits::rate_limit(form);
    Some(NewKey {
        rate_limit: rate_limit?,
        allowed_actions: allowed_actions?,
        allowed_domains: allowed_domains?,
        scope: Some(scope?),
        mode: Some(mode?),
        expires_at: expires_at?,
        allowed_ips: Some(allowed_ips?),
        id: Some(id.clone()),
        ..NewKey::named(name?)
    })
}

async fn open_kinds(ctx: &PageContext) -> Result<Vec<(Scope, Mode)>, ApiError> {
    let slots = keys::slots(ctx.engine(), &ctx.caller).await?;
    ctx.offers().create(slots.used)
}

fn draw(ctx: &PageContext, form: &Form, kinds: &[(Scope, Mode)]) -> Response {
    let is_open = |scope: &Scope| kinds.iter().any(|kind| kind.0 == *scope);
    let scopes: Vec<Scope> = Scope::ALL.iter().copied().filter(is_open).collect();
    let policy_set = ctx.engine().policy_set();
    let modes = Mode::ALL.iter().filter(|&&mode| kinds.iter().any(|kind| kind.1 == mode));
    let choice = |value: &str, (label, hint)| Choice::new(value, label, hint);
    form.respond(&CreatePage {
        shell: &ctx.shell,
        form,
        scopes: scopes.iter().map(|&scope| choice(scope.as_str(), words::scope(scope))).collect(),
        modes: modes.map(|&mode| choice(mode.as_str(), words::mode(mode))).collect(),
        expiries: limits::expiry_choices(),
        picker: Picker::new(&policy_set, &scopes, form),
        offers_domains: limits::offers_domains(&policy_set, &scopes),
        offers_rate_limit: limits::offers_rate_limit(&policy_set),
        test_keys_change_things: ctx.offers().test_key_changes_things(),
    })
}
