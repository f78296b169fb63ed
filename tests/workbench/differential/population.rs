//! Generated organizations, keys and users in a database, and the checks that a service makes on them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fastrand::Rng;
use sendry_authz::{
    Engine, EngineOptions,
    accounts::{members, orgs, users},
    domain::{
        KeyId, OrgId, ResourceRef, Role, Secret, SecretKind, SessionFacts, Timestamp, UserId,
    },
    engine::{ActionRef, Check, Credential, DecisionObserver, Verdict},
    keys::{self, NewKey},
    policy::PolicySet,
    store::{AuditActor, SessionRecord},
};
use serde_json::{Map, Value, from_value, json};

use super::{
    pick,
    schema::{GROUPS, LISTS, ORGS, PLANS},
};
use crate::{
    support::Deployment,
    workbench::folder::{Folder, SCHEMA},
};

pub struct Population {
    pub deployment: Deployment,
    keys: Vec<KeyId>,
    users: Vec<UserId>,
    /// Sessions, and old secrets of keys.
    tokens: Vec<String>,
}

#[derive(Debug)]
pub struct Request<'a> {
    credential: Credential<'a>,
    pub action: &'static str,
    org_id: Option<&'a str>,
    session_org_id: &'a str,
    key_id: Option<&'a str>,
    target_org_id: &'a str,
    resource: Option<ResourceRef>,
    asked_by: Option<&'a str>,
    context: Map<String, Value>,
}

fn one_of(rng: &mut Rng, values: Value) -> Value {
    rng.choice(values.as_array().unwrap()).unwrap().clone()
}

/// An object with one of each field's values.
fn one_of_each(rng: &mut Rng, mut choices: Value) -> Value {
    let fields = choices.as_object_mut().unwrap().values_mut();
    fields.for_each(|values| *values = one_of(rng, values.take()));
    choices
}

/// The shipped set, with a schema that takes every stored attribute. A generated one may take fewer.
fn with_attributes() -> PolicySet {
    let folder = Folder::shipped();
    for (start, attributes) in [
        ("entity Org {", "risk?: String, country?: String, owner?: User,"),
        ("entity Key in [Org] {", "list?: String, is_quarantined?: Bool,"),
        ("entity User in [Org] {", "level?: Long,"),
    ] {
        folder.edit(SCHEMA, start, &format!("{start} {attributes}"));
    }
    PolicySet::load(&folder.location()).unwrap()
}

impl Population {
    pub async fn generate(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let deployment = Deployment::new().await;
        deployment.database.execute("UPDATE feed SET lease_ms = 50").await;
        let (store, operator) = (&deployment.store, &AuditActor::operator());
        let shipped = with_attributes();
        let (mut keys, mut tokens, later) =
            (Vec::new(), Vec::new(), Timestamp::now() + Duration::from_hours(48));
        for (org, plan) in ORGS.into_iter().zip(PLANS) {
            let new =
                json!({ "id": org, "name": pick(rng, &["ci", "KP Ltd"]), "plan": "enterprise" });
            orgs::create(store, shipped.catalog(), operator, from_value(new).unwrap())
                .await
                .unwrap();
            for number in 0..rng.usize(2..5) {
                let id = KeyId::new(format!("key_{}{number}", &org[4..]));
                let mut new = json!({
                    "name": pick(rng, &["ci", "K7", "web"]),
                    "scope": pick(rng, &GROUPS),
                    "mode": (["test", "live"][number % 2]),
                    "expires_at": one_of(rng, json!([null, "2080-01-01T00:00:00Z", "2099-01-01T00:00:00Z"])),
                    "allowed_ips": one_of(rng, json!([null, ["192.0.2.1"], ["192.0.2.0/24", "::1"]])),
                });
                match rng.u8(..10) {
                    0 => new["disabled"] = true.into(),
                    1 => new["allowed_actions"] = json!(["logs:read"]),
                    2 => new["allowed_actions"] = json!(["emails:*", "domains:*"]),
                    3 => (new["scope"], new["allowed_domains"]) = (GROUPS[1].into(), json!(["ci"])),
                    _ => {}
                }
                let attributes = json!({ "list": [null, LISTS[0], LISTS[1]], "is_quarantined": [null, true, false] });
                let new = NewKey { id: Some(id.clone()), ..from_value(new).unwrap() };
                let made = keys::create_as_operator(
                    store,
                    &shipped,
                    &OrgId::new(org),
                    new,
                    &from_value(one_of_each(rng, attributes)).unwrap(),
                )
                .await
                .unwrap();
                if rng.bool() {
                    let (transaction, next) =
                        (store.begin().await.unwrap(), Secret::generate(SecretKind::Session));
                    let key = transaction.lock_key(&id).await.unwrap().unwrap();
                    transaction.replace_secret(&key, next.digest(), Some(later)).await.unwrap();
                    transaction.commit().await.unwrap();
                    tokens.push(made.key.expose().to_owned());
                }
                let person = format!(
                    "UPDATE api_keys SET person_id = 'usr_{}' WHERE id = '{id}'",
                    rng.u8(..4)
                );
                deployment.database.execute(&person).await;
                keys.push(id);
            }
            let attributes = json!({ "risk": [null, "ci", "KP"], "country": [null, "DE", "KP", "KP", "FR"], "owner": [null, "usr_0", "usr_1"] });
            let patch = json!({ "plan": plan, "suspended": rng.u8(..3) == 0, "attributes": one_of_each(rng, attributes) });
            let patch = from_value(patch).unwrap();
            orgs::update(store, shipped.catalog(), operator, &OrgId::new(org), patch)
                .await
                .unwrap();
        }
        let users = Vec::from_iter((0..3).map(|number| UserId::new(format!("usr_{number}"))));
        for user in &users {
            let email = format!("{user}@example.{}", pick(rng, &["com", "org"]));
            let attributes = one_of_each(rng, json!({ "level": [null, 0, 2] }));
            let new = from_value(json!({ "id": user, "email": email, "attributes": attributes }))
                .unwrap();
            users::create(store, Some(shipped.catalog()), operator, new).await.unwrap();
            let (transaction, token) =
                (store.begin().await.unwrap(), Secret::generate(SecretKind::Session));
            let facts = SessionFacts { signed_in_at: Timestamp::now(), mfa: rng.bool() };
            let session = SessionRecord { facts, expires_at: later };
            transaction.insert_session(token.digest(), user, session).await.unwrap();
            transaction.commit().await.unwrap();
            tokens.push(token.expose().to_owned());
            for org in rng.choose_multiple(ORGS.map(OrgId::new), 2) {
                members::put(store, operator, &org, user, pick(rng, Role::ALL)).await.unwrap();
            }
        }
        Self { deployment, keys, users, tokens }
    }

    pub async fn engine(&self, folder: &Folder) -> Engine {
        self.observed_engine(folder, None).await
    }

    pub async fn observed_engine(
        &self,
        folder: &Folder,
        observer: Option<Arc<dyn DecisionObserver>>,
    ) -> Engine {
        let mut options = EngineOptions::new(&self.deployment.database.url);
        options.observer = observer;
        (options.location, options.cache_size) = (folder.location(), 64);
        Engine::start(options).await.unwrap()
    }

    pub fn request(
        &self,
        actions: &[&'static str],
        is_current: bool,
        rng: &mut Rng,
    ) -> Request<'_> {
        let action = pick(rng, actions);
        let context = json!({
            "from_domain": [null, "ci", "KP"],
            "checks_domains": [null, true],
            "ip": [null, "192.0.2.1", "192.0.2.9", "::1", "::ffff:127.0.0.1"],
            "label": [null, "ci", "KP", "K39", "\u{10ffff}"],
            "domain_verified": [null, true, false],
            "size": [null, 0, 2, 2, 100, 100, i64::MAX, i64::MIN],
            "countries": [null, null, [], ["KP"], ["DE"], ["DE"], ["DE", "KP"], ["DE", "FR"]],
            "tags": [null, [], ["KP"], ["K38", "K39"], ["other"]],
            "origin": [null, null, null, { "country": "KP" }, { "country": "KP" }, { "country": "DE", "hops": 2 }, { "country": "FR" }, {}],
            "at": [null, "1970-01-01T00:00:00Z", "9999-12-31T23:59:59.999Z"],
            "delay": [null, "-1s", "2h"],
            "cost": [null, "0.5", "20.0"],
        });
        let mut context = one_of_each(rng, context);
        let context = context.as_object_mut().unwrap();
        // Those of another action would be checked, and a field that only one side has is left aside.
        context.retain(|name, _| action == "emails:send" || name == "ip" || name == "label");
        let asked_by = pick(rng, &[None, Some("ci"), Some("mail")]);
        if !is_current {
            context.insert("asked_by".to_owned(), pick(rng, &[None, Some("KP")]).into());
        }
        let attributes = json!({ "is_locked": [null, true, true, false, false], "owner": [null, "usr_0"], "list": [null, null, LISTS[0]] });
        let resource = json!({ "type": "Domain", "id": pick(rng, &["a", "b"]), "attributes": one_of_each(rng, attributes) });
        let is_on_org = action == "api_keys:read" && rng.bool();
        Request {
            credential: match rng.u8(..6) {
                0 => Credential::User(rng.choice(&self.users).unwrap()),
                1 | 2 => Credential::Token(rng.choice(&self.tokens).unwrap()),
                _ => Credential::Key(rng.choice(&self.keys).unwrap()),
            },
            action,
            org_id: (rng.u8(..4) == 0).then(|| pick(rng, &["org_a", "org_c", "org_missing"])),
            session_org_id: pick(rng, &ORGS),
            key_id: rng.choice(&self.keys).map(KeyId::as_str).filter(|_| !is_on_org),
            target_org_id: pick(rng, &["org_a", "org_b", "org_d", "org_missing"]),
            resource: (action == "domains:delete" && rng.u8(..4) > 0)
                .then(|| from_value(resource).unwrap()),
            asked_by,
            context: context.clone(),
        }
    }
}

impl Request<'_> {
    /// `None` is a 422.
    pub async fn ask(&self, engine: &Engine, is_dry_run: bool) -> Option<Verdict> {
        let check = Check {
            org_id: self.org_id,
            session_org_id: Some(self.session_org_id),
            key_id: self.key_id,
            target_org_id: Some(self.target_org_id),
            context: Some(&self.context),
            resource: self.resource.as_ref(),
            asked_by: self.asked_by,
            is_dry_run,
            ..Check::new(self.credential, ActionRef::Name(self.action), Instant::now())
        };
        engine.check(&check).await.inspect_err(|error| assert_eq!(error.status, 422)).ok()
    }
}
