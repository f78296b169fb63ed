//! Making a key, and showing a new secret.

use askama::Template;
use axum::response::Response;
use http::StatusCode;

use super::{
    form::{Choice, Form},
    limits,
    notice::Notice,
    page::{Answer, render},
    visit::{Shell, Visit},
    words::{self, KeyView},
};
use crate::{
    domain::{ApiError, KeyId, Mode, Scope},
    keys::{self, IssuedKey, NewKey, Summary},
};

#[derive(Template)]
#[template(path = "create.html")]
struct CreatePage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    scopes: Vec<Choice>,
    modes: Vec<Choice>,
    expiries: Vec<Choice>,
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
    let view = Summary { key: issued.details, flags: Vec::new() }.into();
    render(&SecretPage { shell, title, aftermath, secret: issued.key.expose(), view })
}

pub async fn show(visit: Visit) -> Answer {
    let kinds = open_kinds(&visit).await?;
    let preferred = kinds.iter().min_by_key(|(scope, _)| *scope != Scope::DEFAULT);
    let (scope, mode) = preferred.ok_or_else(ApiError::unavailable)?;
    // The key's id is chosen now, so that this form can make only one key however often it is sent.
    let form = Form::default().with("id", KeyId::generate());
    let form = form.with("scope", scope).with("mode", mode).with("expiry", limits::NEVER);
    Ok(draw(&visit, &form, &kinds))
}

pub async fn submit(visit: Visit, mut form: Form) -> Answer {
    let id: KeyId = form.raw("id").parse().map_err(|_| {
        ApiError::bad_request("This form is incomplete. Open it again from the list of keys.")
    })?;
    if let Some(new) = read(&mut form, &id) {
        match keys::create(visit.engine(), &visit.caller, new).await {
            Ok(issued) => return Ok(reveal(&visit.shell, issued, "Key created", "")),
            // Whatever the error: the first sending may have taken the plan's last place.
            Err(_) if visit.key(&id).await.is_ok() => {
                return Ok(Notice::ALREADY_CREATED.at(&visit.shell.key_path(&id)));
            }
            Err(error) if error.status == StatusCode::CONFLICT => {
                return Ok(Notice::ALREADY_CREATED.at(&visit.shell.keys_path()));
            }
            Err(error) => form.refuse(error)?,
        }
    }
    let kinds = match open_kinds(&visit).await {
        // These can pass, so what was typed is worth keeping.
        Err(error) if ["plan_limit_reached", "unavailable"].contains(&error.code.as_str()) => {
            form.raw("scope").parse().ok().zip(form.raw("mode").parse().ok()).into_iter().collect()
        }
        kinds => kinds?,
    };
    Ok(draw(&visit, &form, &kinds))
}

fn read(form: &mut Form, id: &KeyId) -> Option<NewKey> {
    let (name, scope, mode) = (form.parse("name"), form.parse("scope"), form.parse("mode"));
    let (expires_at, allowed_ips) = (limits::expiry(form), limits::allowed_ips(form));
    Some(NewKey {
        name: name?,
        scope: Some(scope?),
        mode: Some(mode?),
        expires_at: expires_at?,
        allowed_ips: Some(allowed_ips?),
        id: Some(id.clone()),
    })
}

async fn open_kinds(visit: &Visit) -> Result<Vec<(Scope, Mode)>, ApiError> {
    let slots = keys::slots(visit.engine(), &visit.caller).await?;
    visit.offers().create(slots.used)
}

fn draw(visit: &Visit, form: &Form, kinds: &[(Scope, Mode)]) -> Response {
    let scopes = Scope::ALL.iter().filter(|&&scope| kinds.iter().any(|kind| kind.0 == scope));
    let modes = Mode::ALL.iter().filter(|&&mode| kinds.iter().any(|kind| kind.1 == mode));
    let choice = |value: &str, (label, hint)| Choice::new(value, label, hint);
    form.respond(&CreatePage {
        shell: &visit.shell,
        form,
        scopes: scopes.map(|&scope| choice(scope.as_str(), words::scope(scope))).collect(),
        modes: modes.map(|&mode| choice(mode.as_str(), words::mode(mode))).collect(),
        expiries: limits::expiry_choices(),
    })
}
