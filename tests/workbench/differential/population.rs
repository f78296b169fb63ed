//! Generated organizations, keys and users in a database, and the checks that a service makes on them.

use std::time::Instant;

use fastrand::Rng;
use sendry_authz::{
    Engine, EngineOptions,
    accounts::{members, orgs, users},
    domain::{KeyId, OrgId, Role, UserId, Verdict},
    engine::{ActionRef, Check, Credential},
    keys::{self, NewKey},
    policy::{Location, PolicySet},
    store::AuditActor,
};
use serde_json::{Map, Value, from_value, json};

use super::{
    pick,
    schema::{GROUPS, ORGS, PLANS},
};
use crate::{support::Deployment, workbench::folder::Folder};

pub struct Population {
    deployment: Deployment,
    keys: Vec<KeyId>,
    users: Vec<UserId>,
}

#[derive(Debug)]
pub struct Request<'a> {
    credential: Credential<'a>,
    pub action: &'static str,
    org_id: Option<&'a str>,
    session_org_id: &'a str,
    key_id: Option<&'a str>,
    target_org_id: &'a str,
    context: Map<String, Value>,
}

fn one_of(rng: &mut Rng, values: Value) -> Value {
    rng.choice(values.as_array().unwrap()).unwrap().clone()
}

impl Population {
    pub async fn generate(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let deployment = Deployment::new().await;
        deployment.database.execute("UPDATE feed SET lease_ms = 50").await;
        let (store, operator) = (&deployment.store, &AuditActor::operator());
        let shipped = PolicySet::load(&Location::default()).unwrap();
        let mut keys = Vec::new();
        for (org, plan) in ORGS.into_iter().zip(PLANS) {
            let new =
                json!({ "id": org, "name": pick(rng, &["ci", "KP Ltd"]), "plan": "enterprise" });
            orgs::create(store, shipped.catalog(), operator, from_value(new).unwrap())
                .await
                .unwrap();
            for number in 0..rng.usize(2..5) {
                let id = KeyId::new(format!("key_{}{number}", &org[4..]));
                let new = json!({
                    "name": pick(rng, &["ci", "K7", "web"]),
                    "scope": pick(rng, &GROUPS),
                    "mode": (["test", "live"][number % 2]),
                    "expires_at": one_of(rng, json!([null, "2080-01-01T00:00:00Z", "2099-01-01T00:00:00Z"])),
                    "allowed_ips": one_of(rng, json!([null, ["192.0.2.1"], ["192.0.2.0/24", "::1"]])),
                });
                let new = NewKey { id: Some(id.clone()), ..from_value(new).unwrap() };
                keys::create_as_operator(store, &shipped, &OrgId::new(org), new).await.unwrap();
                keys.push(id);
            }
            let patch = from_value(json!({ "plan": plan, "suspended": rng.u8(..3) == 0 })).unwrap();
            orgs::update(store, shipped.catalog(), operator, &OrgId::new(org), patch)
                .await
                .unwrap();
        }
        let users = Vec::from_iter((0..3).map(|number| UserId::new(format!("usr_{number}"))));
        for user in &users {
            let email = format!("{user}@example.{}", pick(rng, &["com", "org"]));
            let new = from_value(json!({ "id": user, "email": email })).unwrap();
            users::create(store, operator, new).await.unwrap();
            for org in rng.choose_multiple(ORGS.map(OrgId::new), 2) {
                members::put(store, operator, &org, user, pick(rng, Role::ALL)).await.unwrap();
            }
        }
        Self { deployment, keys, users }
    }

    pub async fn engine(&self, folder: &Folder) -> Engine {
        let mut options = EngineOptions::new(&self.deployment.database.url);
        (options.location, options.cache_size) = (folder.location(), 64);
        Engine::start(options).await.unwrap()
    }

    pub fn request(&self, actions: &[&'static str], rng: &mut Rng) -> Request<'_> {
        let action = pick(rng, actions);
        let mut context = json!({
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
        let context = context.as_object_mut().unwrap();
        context.values_mut().for_each(|values| *values = one_of(rng, values.take()));
        // Those of another action would be checked, and a field that only one side has is left aside.
        context.retain(|name, _| action == "emails:send" || name == "ip" || name == "label");
        let is_on_org = action == "api_keys:read" && rng.bool();
        Request {
            credential: match rng.u8(..4) {
                0 => Credential::User(rng.choice(&self.users).unwrap()),
                _ => Credential::Key(rng.choice(&self.keys).unwrap()),
            },
            action,
            org_id: (rng.u8(..4) == 0).then(|| pick(rng, &["org_a", "org_c", "org_missing"])),
            session_org_id: pick(rng, &ORGS),
            key_id: rng.choice(&self.keys).map(KeyId::as_str).filter(|_| !is_on_org),
            target_org_id: pick(rng, &["org_a", "org_b", "org_d", "org_missing"]),
            context: context.clone(),
        }
    }
}

impl Request<'_> {
    /// `None` is a 422.
    pub async fn ask(&self, engine: &Engine) -> Option<Verdict> {
        let check = Check {
            org_id: self.org_id,
            session_org_id: Some(self.session_org_id),
            key_id: self.key_id,
            target_org_id: Some(self.target_org_id),
            context: Some(&self.context),
            is_dry_run: true,
            ..Check::new(self.credential, ActionRef::Name(self.action), Instant::now())
        };
        engine.check(&check).await.inspect_err(|error| assert_eq!(error.status, 422)).ok()
    }
}
