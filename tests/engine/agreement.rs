//! Through random changes, a server with caches answers exactly as one without.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{Deployment, Server, TestKey, TestUser};

const SCOPES: [&str; 3] = ["read_only", "sending_access", "full_access"];
const ACTIONS: [&str; 7] = [
    "emails:read",
    "emails:send",
    "domains:write",
    "team:write",
    "api_keys:read",
    "api_keys:create",
    "api_keys:revoke",
];
const ADDRESSES: [Option<&str>; 3] = [None, Some("198.51.100.7"), Some("203.0.113.9")];

/// Rules that read the facts which the shipped ones do not, so that the cache key must cover them.
const NOSY_POLICIES: &str = r#"
    forbid (principal is Key, action == Action::"emails:send", resource)
    when { principal.name like "*blocked*" };
    forbid (principal, action == Action::"domains:write", resource)
    when { context has ip && context.ip.isInRange(ip("203.0.113.0/24")) };
    forbid (principal, action == Action::"team:write", resource)
    when { resource.plan == Plan::"pro" };
    forbid (principal is Key in Org::"FIRST", action == Action::"emails:read", resource)
    when { principal has expires_at };
"#;

struct World {
    deployment: Deployment,
    cached: Server,
    orgs: Vec<String>,
    owner: String,
    user: TestUser,
    /// Every secret that was ever issued, dead ones too.
    keys: Vec<TestKey>,
    sessions: Vec<String>,
    rng: Rng,
}

fn pick<T: Clone>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.usize(..choices.len())].clone()
}

impl World {
    async fn change(&mut self) {
        let rng = &mut self.rng.fork();
        let (org, key) = (pick(&self.orgs, rng), pick(&self.keys, rng));
        let owner = self.cached.with(&self.owner);
        let mut holder = owner.clone();
        for org in &self.orgs {
            if owner.header("x-org-id", org).get(&key.path("")).await.status == 200 {
                holder = owner.header("x-org-id", org);
            }
        }
        let settings = json!({
            "name": pick(&["plain", "blocked"], rng),
            "expires_at": pick(&[None, Some("2099-01-01T00:00:00Z")], rng),
            "allowed_ips": pick(&[None, None, Some(["198.51.100.0/24"])], rng),
        });
        let reply = match rng.u8(..10) {
            0 => holder.delete(&key.path("")).await,
            1 => {
                holder
                    .post(&key.path("/rotate"), json!({ "grace_seconds": rng.u32(..2) * 3600 }))
                    .await
            }
            2 => owner.post(&key.path("/transfer"), json!({ "target_org_id": org })).await,
            3 | 4 => holder.patch(&key.path(""), settings).await,
            5 => {
                let (scope, mode) = (pick(&SCOPES, rng), pick(&["live", "test"], rng));
                let new = json!({ "name": "new", "scope": scope, "mode": mode });
                owner.header("x-org-id", &org).post("/v1/api-keys", new).await
            }
            6 => {
                let ended = pick(&self.sessions, rng);
                self.sessions.push(self.cached.sign_in(&self.user).await);
                self.cached.with(&ended).delete("/v1/sessions/current").await
            }
            7 => {
                return self
                    .deployment
                    .set_role(&org, &self.user, pick(&["member", "admin"], rng))
                    .await;
            }
            8 => {
                return drop(
                    self.deployment
                        .cli(&["org", "set-plan", &org, pick(&["free", "pro"], rng)])
                        .await,
                );
            }
            _ => {
                return drop(
                    self.deployment
                        .cli(&["org", pick(&["suspend", "resume", "resume"], rng), &org])
                        .await,
                );
            }
        };
        assert!(reply.status < 500, "{reply:?}");
        self.keys.extend(reply.body.get("key").map(|_| TestKey::issued(&reply.body)));
    }

    fn question(&self, token: &str, rng: &mut Rng) -> Value {
        json!({
            "token": token,
            "action": pick(&ACTIONS, rng),
            "key_id": pick(&self.keys, rng).id,
            "org_id": (rng.u8(..4) == 0).then(|| pick(&self.orgs, rng)),
            "context": {
                "ip": pick(&ADDRESSES, rng),
                "domain_verified": pick(&[None, Some(true), Some(false)], rng),
            },
        })
    }
}

async fn agree(seed: u64, cache_size: &str) {
    let deployment = Deployment::new().await;
    let orgs = vec![deployment.org("business").await, deployment.org("pro").await];
    deployment.copy_policies(".");
    deployment.write("policies/nosy.cedar", NOSY_POLICIES.replace("FIRST", &orgs[0]));
    // A shorter lease keeps the promise just as well, and the test quick.
    deployment.database.execute("UPDATE feed SET lease_ms = 50").await;
    let serve = async |size| deployment.serve(&["--cache-size", size]).await;
    let (cached, uncached) = tokio::join!(serve(cache_size), serve("0"));
    let owner = deployment.user(&[(&orgs[0], "owner"), (&orgs[1], "owner")]).await;
    let user = deployment.user(&[(&orgs[0], "admin")]).await;
    let mut keys = Vec::new();
    for (org, scope) in orgs.iter().flat_map(|org| SCOPES.map(|scope| (org, scope))) {
        keys.push(deployment.key(org, scope).await);
    }
    let (owner, sessions) = (cached.sign_in(&owner).await, vec![cached.sign_in(&user).await]);
    let mut world =
        World { deployment, cached, orgs, owner, user, keys, sessions, rng: Rng::with_seed(seed) };

    let mut outcomes = std::collections::BTreeSet::new();
    for step in 0..30 {
        let rng = &mut world.rng.fork();
        let tokens = world.keys.iter().map(|key| &key.secret).chain(&world.sessions);
        for token in tokens.flat_map(|token| [token; 3]) {
            let question = world.question(token, rng);
            let (answer, expected) = tokio::join!(
                world.cached.authorize(question.clone()),
                uncached.authorize(question.clone())
            );
            assert_eq!(answer, expected, "seed {seed}, step {step}: {question}");
            outcomes.insert(answer["error"]["code"].to_string());
        }
        world.change().await;
    }
    assert!(outcomes.len() >= 6, "the run was too tame: {outcomes:?}");
    for cache in ["credential", "decision"] {
        let hits = format!("sendry_authz_cache_lookups_total{{cache=\"{cache}\",result=\"hit\"");
        assert!(world.cached.metric(&hits).await > 50.0);
        assert_eq!(uncached.metric(&hits).await, 0.0);
    }
}

#[tokio::test]
async fn a_cached_answer_always_equals_the_uncached_one() {
    // In the small cache, credentials share their shortcuts and push each other out.
    tokio::join!(agree(1, "1000"), agree(2, "1000"), agree(3, "8"));
}
