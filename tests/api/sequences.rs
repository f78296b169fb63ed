//! Random sequences of `/v1` calls by a limited key, which proofs about one request cannot see.
//!
//! The player starts with one key and may use every secret that it obtains. At the end the owner
//! puts the other keys back as they were. No secret of the player's may ever be wider than its first.

use fastrand::Rng;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::support::{Api, Deployment, TestKey, released_files, takeover_rule};

const SEEDS: u64 = 12;
const STEPS: usize = 30;
const EXPIRING_KEYS: &str = include_str!("../../examples/policies/expiring-keys.cedar");

/// One kind of limit. To add a kind, describe it like these and name it in a test.
#[derive(Clone)]
struct Limit {
    /// Its name in requests and answers.
    field: &'static str,
    can_be_patched: bool,
    /// The player's own value, then narrower ones, each as the server writes it.
    within: Vec<Value>,
    wider: Vec<Value>,
}

fn address() -> Limit {
    Limit {
        field: "allowed_ips",
        can_be_patched: true,
        within: vec![json!(["127.0.0.0/24"]), json!(["127.0.0.0/25"]), json!(["127.0.0.1"])],
        wider: vec![json!([]), json!(["127.0.0.0/23"]), json!(["127.0.0.0/24", "192.0.2.1"])],
    }
}

fn actions() -> Limit {
    Limit {
        field: "allowed_actions",
        can_be_patched: true,
        within: vec![
            json!(["api_keys:*", "emails:send", "logs:read"]),
            json!(["api_keys:*", "emails:send"]),
            json!(["api_keys:rotate", "api_keys:update"]),
        ],
        // The last names nothing more today, but would cover an action that is added later.
        wider: vec![json!(null), json!(["api_keys:*", "contacts:read"]), json!(["logs:*"])],
    }
}

fn mode() -> Limit {
    Limit {
        field: "mode",
        can_be_patched: false,
        within: vec![json!("test")],
        wider: vec![json!("live")],
    }
}

fn expiry() -> Limit {
    Limit {
        field: "expires_at",
        can_be_patched: true,
        within: vec![json!("2090-01-01T00:00:00Z"), json!("2080-01-01T00:00:00Z")],
        wider: vec![json!(null), json!("2090-01-01T00:00:01Z")],
    }
}

/// One sequence, in an organization of its own.
struct Game {
    rng: Rng,
    limits: Vec<Limit>,
    anonymous: Api,
    /// The owner's key, which the player leaves alone so that it can tidy up.
    owner: Api,
    /// The keys that the owner made for others, with the settings that they were given.
    others: Vec<(TestKey, Value)>,
    /// The player's secrets.
    held: Vec<TestKey>,
    /// The paths of the keys to act on.
    targets: Vec<String>,
    obtained: usize,
    history: Vec<String>,
}

impl Game {
    async fn new(deployment: &Deployment, anonymous: Api, limits: &[Limit], seed: u64) -> Self {
        let org = deployment.org("enterprise").await;
        let mut own = json!({ "scope": "full_access" });
        limits.iter().for_each(|limit| own[limit.field] = limit.within[0].clone());
        let first = deployment.key_with(&org, own.clone()).await;
        let mut rng = Rng::with_seed(seed);
        // One key like the player's, and for each limit one that is wider in that alone.
        let wider = limits.iter().map(|limit| {
            let mut settings = own.clone();
            settings[limit.field] = rng.choice(&limit.wider).unwrap().clone();
            settings
        });
        let mut others = Vec::new();
        for settings in wider.chain([own.clone()]).collect::<Vec<_>>() {
            others.push((deployment.key_with(&org, settings.clone()).await, settings));
        }
        let keys = others.iter().map(|(key, _)| key).chain([&first]);
        Self {
            rng,
            limits: limits.to_vec(),
            owner: anonymous.bearer(&deployment.key(&org, "full_access").await.secret),
            anonymous,
            targets: keys.map(|key| key.path("")).collect(),
            others,
            held: vec![first],
            obtained: 0,
            history: vec![format!("seed {seed}")],
        }
    }

    /// How many secrets the player obtained, or the calls that led to a wider one.
    async fn play(mut self) -> Result<usize, String> {
        let mut target = 0;
        for _ in 0..STEPS {
            // A takeover needs several calls on one key.
            if self.rng.u8(..3) == 0 {
                target = self.rng.usize(..self.targets.len());
            }
            self.step(&self.targets[target].clone()).await?;
        }
        for (key, settings) in &self.others {
            let patchable = self.limits.iter().filter(|limit| limit.can_be_patched);
            let patch = patchable.map(|limit| (limit.field, settings[limit.field].clone()));
            let patch: Value = patch.chain([("name", json!("Restored"))]).collect();
            let status = self.owner.patch(&key.path(""), patch).await.status;
            assert!([200, 404].contains(&status), "{status}");
        }
        self.history.push("the owner restores the other keys".to_owned());
        for key in &self.held {
            if self.anonymous.bearer(&key.secret).get("/v1/me").await.status != 401 {
                self.check(&self.owner.get(&key.path("")).await.expect(200))?;
            }
        }
        Ok(self.obtained)
    }

    async fn step(&mut self, target: &str) -> Result<(), String> {
        let Some(caller) = self.rng.choice(&self.held).cloned() else { return Ok(()) };
        let api = self.anonymous.bearer(&caller.secret);
        let (call, reply) = match self.rng.u8(..20) {
            0 => (format!("DELETE {target}"), api.delete(target).await),
            1..4 => {
                let mut body = self.settings(|_| true);
                let scope = self.limits.iter().find(|limit| limit.field == "scope");
                body["scope"] = scope.map_or("full_access".into(), |it| it.within[0].clone());
                (format!("POST /v1/api-keys {body}"), api.post("/v1/api-keys", body).await)
            }
            4..13 => {
                let body = self.settings(|limit| limit.can_be_patched);
                (format!("PATCH {target} {body}"), api.patch(target, body).await)
            }
            _ => {
                let body = json!({ "grace_seconds": self.rng.choice([0, 3600, 3600]) });
                let path = format!("{target}/rotate");
                (format!("POST {path} {body}"), api.post(&path, body).await)
            }
        };
        self.history.push(format!("{}: {call} → {}", caller.id, reply.status));
        assert!([200, 201, 401, 403, 404].contains(&reply.status), "{call}: {}", reply.text);
        if reply.status == 401 {
            self.held.retain(|key| key.secret != caller.secret);
        }
        if reply.body["key"].is_string() {
            let key = TestKey::issued(&reply.body);
            self.targets.extend((reply.status == 201).then(|| key.path("")));
            self.held.push(key);
            self.obtained += 1;
        }
        match self.held.iter().any(|key| reply.body["id"] == key.id) {
            true => self.check(&reply.body),
            false => Ok(()),
        }
    }

    /// Mostly within the limits, since little else gets through.
    fn settings(&mut self, is_open: impl Fn(&Limit) -> bool) -> Value {
        let mut body = json!({ "name": "Played" });
        for limit in self.limits.iter().filter(|limit| is_open(limit)) {
            let values = match self.rng.u8(..8) {
                0 => continue,
                1 => &limit.wider[..],
                2..5 => &limit.within[..],
                _ => &limit.within[..1],
            };
            body[limit.field] = self.rng.choice(values).unwrap().clone();
        }
        body
    }

    fn check(&self, key: &Value) -> Result<(), String> {
        match self.limits.iter().find(|limit| !limit.within.contains(&key[limit.field])) {
            None => Ok(()),
            Some(Limit { field, .. }) => Err(format!(
                "{}\nthe player holds {}, whose {field} is {}",
                self.history.join("\n"),
                key["id"],
                key[field]
            )),
        }
    }
}

/// The sequences that give a key with all of `limits` a wider secret.
async fn escapes(deployment: &Deployment, limits: &[Limit]) -> Vec<String> {
    let server = deployment.serve(&[]).await;
    let mut games = Vec::new();
    for seed in 0..SEEDS {
        games.push(Game::new(deployment, server.anonymous(), limits, seed).await);
    }
    // Side by side, as each change waits for a lease.
    let results = games.into_iter().map(Game::play).collect::<JoinSet<_>>().join_all().await;
    let obtained: usize = results.iter().flatten().sum();
    let escapes: Vec<String> = results.into_iter().filter_map(Result::err).collect();
    println!("{} of {SEEDS} sequences escape; the others obtain {obtained} secrets", escapes.len());
    assert!(!escapes.is_empty() || obtained > 2 * SEEDS as usize, "too few calls get through");
    escapes
}

async fn assert_confined(deployment: &Deployment, limits: &[Limit]) {
    let escapes = escapes(deployment, limits).await;
    assert!(escapes.is_empty(), "{}", escapes.join("\n\n"));
}

async fn assert_taken_over(deployment: &Deployment, limits: &[Limit]) {
    let escapes = escapes(deployment, limits).await;
    assert!(escapes.iter().any(|calls| calls.contains("the owner restores")), "{escapes:?}");
}

async fn shipped_with(policy: &str) -> Deployment {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    deployment.write("policies/extra.cedar", policy);
    deployment
}

async fn released() -> Deployment {
    let deployment = Deployment::new().await;
    released_files().into_iter().for_each(|(name, bytes)| deployment.write(name, bytes));
    deployment
}

#[tokio::test]
async fn the_shipped_rules_confine_a_key_by_address_and_mode() {
    assert_confined(&Deployment::new().await, &[address(), mode()]).await;
}

#[tokio::test]
async fn the_shipped_rules_confine_it_by_action() {
    assert_confined(&Deployment::new().await, &[actions(), mode()]).await;
}

#[tokio::test]
async fn they_confine_it_by_rate() {
    let rate = |requests, seconds| json!({ "requests": requests, "window_seconds": seconds });
    let limit = Limit {
        field: "rate_limit",
        can_be_patched: true,
        within: vec![rate(9000, 10), rate(8000, 10), rate(9000, 20)],
        wider: vec![json!(null), rate(9001, 10), rate(9000, 9)],
    };
    assert_confined(&Deployment::new().await, &[limit, mode()]).await;
}

#[tokio::test]
async fn they_confine_it_by_domain_where_sending_keys_may_manage_keys() {
    let permit = r#"permit (principal is Key, action in [Action::"api_keys:create",
        Action::"api_keys:update", Action::"api_keys:rotate", Action::"api_keys:revoke"], resource);"#;
    let scope = Limit {
        field: "scope",
        can_be_patched: false,
        within: vec![json!("sending_access")],
        wider: vec![json!("sending_access")],
    };
    let domains = Limit {
        field: "allowed_domains",
        can_be_patched: true,
        within: vec![json!(["a.example", "b.example"]), json!(["a.example"])],
        wider: vec![json!(null), json!(["a.example", "mail.a.example"])],
    };
    assert_confined(&shipped_with(permit).await, &[scope, domains]).await;
}

#[tokio::test]
async fn the_example_confines_it_by_expiry_too() {
    assert_confined(&shipped_with(EXPIRING_KEYS).await, &[expiry(), address()]).await;
}

#[tokio::test]
async fn the_example_needs_its_second_policy() {
    let first = EXPIRING_KEYS.split_once("@id(\"expiry.no-takeover\")").unwrap().0;
    assert_taken_over(&shipped_with(first).await, &[expiry(), address()]).await;
}

#[tokio::test]
async fn the_released_rules_allow_a_takeover() {
    assert_taken_over(&released().await, &[address(), mode()]).await;
}

#[tokio::test]
async fn copying_one_policy_mends_the_released_rules() {
    let deployment = released().await;
    deployment.write("policies/takeover.cedar", takeover_rule());
    assert_confined(&deployment, &[address(), mode()]).await;
}
