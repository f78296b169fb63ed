//! `serve --demo`: sample data with random secrets, and calls to paste.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr},
};

use super::Outcome;
use crate::{
    accounts::{
        members,
        orgs::{self, NewOrg, OrgPatch},
        services,
        users::{self, NewUser, UserPatch},
    },
    domain::{Mode, OrgId, RateLimit, Role, Scope, UserId, random_text},
    engine::Engine,
    keys::{self, NewKey},
    store::{AuditActor, PageRequest},
};

const ACME: &str = "org_demo_acme";
const GLOBEX: &str = "org_demo_globex";
const OWNER: &str = "usr_demo_owner";
const EMAIL: &str = "owner@example.com";
/// The keys that one run makes, and a few for the visitor to make.
const SLOTS_NEEDED: i64 = 6;

/// Secrets are never stored, so each run issues new ones. Those of earlier runs keep working.
pub async fn run(engine: &Engine, scheme: &str, mut address: SocketAddr) -> Outcome {
    let (store, policies, actor) = (engine.store(), engine.policy_set(), AuditActor::operator());
    ensure_orgs(engine).await?;
    let password = reset_owner(engine).await?;
    let key = async |name: &str, scope, mode| -> Outcome<String> {
        let new = NewKey { scope: Some(scope), mode: Some(mode), ..NewKey::named(name.parse()?) };
        let issued =
            keys::create_as_operator(store, &policies, &OrgId::new(ACME), new, &Default::default())
                .await?;
        Ok(issued.key.expose().to_owned())
    };
    let full = key("Demo full access", Scope::FullAccess, Mode::Live).await?;
    let sending = key("Demo sending", Scope::SendingAccess, Mode::Live).await?;
    let test = key("Demo test mode", Scope::SendingAccess, Mode::Test).await?;
    let service =
        services::create(store, &actor, &"Demo service".parse()?, Default::default()).await?;
    let service = service.token.expose();
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let curl = |path: &str, token: &str, body: &str| {
        format!(
            "curl -s {scheme}://{address}{path} -H 'Authorization: Bearer {token}' \
             -H 'Content-Type: application/json' -w '\\n' -d '{body}'"
        )
    };
    let authorize =
        |fields| curl("/authorize", service, &format!(r#"{{"token":"{sending}",{fields}}}"#));
    let send = authorize(r#""action":"emails:send""#);
    let domain = authorize(r#""method":"POST","path":"/v1/domains""#);
    let create = curl("/v1/api-keys", &full, r#"{"name":"My first key"}"#);
    Ok(writeln!(
        io::stdout(),
        "
Demo data. These secrets are random and are shown only now.

  Organizations   Acme ({ACME}) and Globex ({GLOBEX})
  Dashboard       {scheme}://{address}/dashboard
  Email           {EMAIL}
  Password        {password}
  Service token   {service}
  Full access key {full}
  Sending key     {sending}
  Test key        {test}

# A sending key may send:
{send}

# It may not create a domain:
{domain}

# A full access key creates a key:
{create}
"
    )?)
}

async fn ensure_orgs(engine: &Engine) -> Outcome {
    let (store, policies, actor) = (engine.store(), engine.policy_set(), AuditActor::operator());
    let (db, catalog, page) = (store.read(), policies.catalog(), PageRequest::default());
    let acme = db.org(&OrgId::new(ACME)).await?;
    let is_empty = db.orgs(&page).await?.data.is_empty()
        && db.users(&page).await?.data.is_empty()
        && db.services(&page).await?.data.is_empty();
    if acme.is_none() && !is_empty {
        return Err("--demo fills only an empty database, and this one holds other data. \
                    Leave out --demo, or name another with --database-url"
            .into());
    }
    // The plans are the security team's to edit, so none is assumed by name.
    let limit = |plan: &str| catalog.key_limit(plan).unwrap_or(i64::MAX);
    let smallest_plan = |keys: i64| {
        let plans = catalog.plan_names().filter(|plan| limit(plan) >= keys);
        plans.min_by_key(|plan| limit(plan)).ok_or("no plan has room for the demo's keys")
    };
    for (id, name, keys) in [(ACME, "Acme", SLOTS_NEEDED), (GLOBEX, "Globex", 1)] {
        if db.org(&OrgId::new(id)).await?.is_none() {
            let (id, plan) = (Some(OrgId::new(id)), smallest_plan(keys)?.to_owned());
            orgs::create(
                store,
                catalog,
                &actor,
                NewOrg {
                    id,
                    name: name.parse()?,
                    plan,
                    rate_limit: Some(RateLimit::SENDRY),
                    attributes: None,
                },
            )
            .await?;
        }
    }
    let is_cramped = |org: &crate::store::Org| org.key_count + SLOTS_NEEDED > limit(&org.plan);
    if let Some(acme) = acme.filter(|org| is_cramped(org) || org.suspended) {
        let plan = Some(smallest_plan(acme.key_count + SLOTS_NEEDED)?.to_owned());
        let patch = OrgPatch { plan, suspended: Some(false), ..OrgPatch::default() };
        orgs::update(store, catalog, &actor, &acme.id, patch).await?;
    }
    Ok(())
}

/// Makes the owner, or gives the one who is there a new password. Returns the password.
async fn reset_owner(engine: &Engine) -> Outcome<String> {
    let (store, actor, id) = (engine.store(), AuditActor::operator(), UserId::new(OWNER));
    let text = random_text(20);
    let (email, password) = (EMAIL.parse()?, Some(text.clone().into()));
    if store.read().user(&id).await?.is_some() {
        let patch = UserPatch {
            email: Some(email),
            password,
            disabled: Some(false),
            ..UserPatch::default()
        };
        users::update(store, None, &actor, &id, patch).await?;
    } else {
        users::create(
            store,
            None,
            &actor,
            NewUser { id: Some(id.clone()), email, password, attributes: None },
        )
        .await?;
    }
    for org in [ACME, GLOBEX].map(OrgId::new) {
        if store.read().member(&org, &id).await?.is_none() {
            members::put(store, &actor, &org, &id, Role::Owner).await?;
        }
    }
    Ok(text)
}
