//! Seeded policies and requests, drawn from pools small enough that they often meet.

use fastrand::Rng;
use sendry_authz::{
    domain::Timestamp,
    policy::{Location, SourceFile, Sources},
    workbench::scenario::Description,
};
use serde_json::{Value, json};

const ACTIONS: [&str; 9] = [
    "emails:send",
    "emails:send",
    "logs:read",
    "domains:delete",
    "team:write",
    "api_keys:read",
    "api_keys:create",
    "api_keys:update",
    "api_keys:transfer",
];
const ORGS: [&str; 4] = ["org_a", "org_b", "org_x", "org_y"];
const KEYS: [&str; 4] = ["key_a", "key_b", "key_x", "key_y"];

const PRINCIPALS: [&str; 9] = [
    "principal",
    "principal",
    "principal is Key",
    "principal is User",
    r#"principal == Key::"key_a""#,
    r#"principal == User::"usr_a""#,
    r#"principal in Org::"org_a""#,
    r#"principal is Key in Org::"org_b""#,
    r#"principal in Key::"key_b""#,
];
const ACTION_SCOPES: [&str; 7] = [
    "action",
    "action",
    r#"action == Action::"emails:send""#,
    r#"action in Action::"read_only""#,
    r#"action in Action::"full_access""#,
    r#"action in Action::"deletes""#,
    r#"action in [Action::"sending_access", Action::"api_keys:transfer"]"#,
];
const RESOURCES: [&str; 8] = [
    "resource",
    "resource",
    "resource",
    "resource",
    "resource is Org",
    r#"resource == Org::"org_a""#,
    r#"resource in Org::"org_b""#,
    r#"resource in Key::"key_b""#,
];
pub const TESTS: [&str; 34] = [
    r#"principal.org has risk && principal.org.risk == "high""#,
    r#"principal.org has owner && principal.org.owner == principal"#,
    r#"principal is Key && principal has tier && principal.tier.max > 1"#,
    r#"principal is Key && principal has tier.next && principal.tier.next in Tier::"low""#,
    r#"Tier::"high".orgs.contains(principal.org)"#,
    r#"context has asked_by && context.asked_by == "billing""#,
    r#"context has session && context.session.mfa"#,
    r#"context.old_secret"#,
    r#"principal.org == Org::"org_a""#,
    r#"principal.org in Org::"org_b""#,
    r#"resource in [Org::"org_a", Org::"org_b"]"#,
    r#"principal is User && principal == User::"usr_b""#,
    r#"resource is Key && resource == Key::"key_a""#,
    r#"principal is Key && resource is Key && principal == resource"#,
    r#"principal is Key && principal.name like "ci*""#,
    r#"principal is User && principal.email like "*@example.com""#,
    r#"principal.org.name == "Acme""#,
    r#"resource is Org && resource.name == "Acme""#,
    r#"principal.org.plan == Plan::"free""#,
    r#"principal.org.plan has max_keys && principal.org.plan.max_keys > 5"#,
    r#"principal is Key && principal has expires_at"#,
    r#"principal is Key && principal.created_at < datetime("2029-06-01")"#,
    r#"principal is Key && principal.allowed_ips.contains(ip("192.0.2.1"))"#,
    r#"principal is Key && principal.mode == Mode::"test""#,
    r#"principal is User && principal has role && principal.role == Role::"owner""#,
    r#"context.now < datetime("2030-01-05")"#,
    r#"context has ip && context.ip.isInRange(ip("192.0.2.0/24"))"#,
    r#"context.ip_listed"#,
    r#"context has size && context.size * 2 > 100"#,
    r#"context has domain_verified && context.domain_verified"#,
    r#"context has target && context.target == Org::"org_a""#,
    r#"context has key.expires_at"#,
    r#"action in Action::"deletes""#,
    r#"Action::"logs:read" in Action::"read_only" && principal.org.suspended"#,
];
/// These fail to evaluate unless the organization takes part in the request.
pub const LOOKUPS: [&str; 2] =
    [r#"Org::"org_a".name == "Acme""#, r#"Key::"key_a" in principal.org"#];

fn pick<T: Copy>(rng: &mut Rng, pool: &[T]) -> T {
    pool[rng.usize(..pool.len())]
}

fn condition(rng: &mut Rng, tests: &[&str], depth: u8) -> String {
    let operand = |rng: &mut Rng| condition(rng, tests, depth - 1);
    match if depth == 0 { 0 } else { rng.u8(..6) } {
        0..=2 => format!("({})", pick(rng, tests)),
        3 => format!("({} && {})", operand(rng), operand(rng)),
        4 => format!("({} || {})", operand(rng), operand(rng)),
        _ => format!("(!{})", operand(rng)),
    }
}

/// The shipped set with `count` more policies, and a context field whose arithmetic can overflow.
pub fn sources(rng: &mut Rng, count: usize, with_lookups: bool) -> Sources {
    sources_testing(rng, count, &[&TESTS[..], if with_lookups { &LOOKUPS } else { &[] }].concat())
}

pub fn sources_testing(rng: &mut Rng, count: usize, tests: &[&str]) -> Sources {
    let policy = |_| {
        let effect = pick(rng, &["permit", "forbid"]);
        let scope =
            [&PRINCIPALS[..], &ACTION_SCOPES, &RESOURCES].map(|pool| pick(rng, pool)).join(", ");
        let clause = pick(rng, &["when", "when", "when", "unless"]);
        format!("{effect} ({scope}) {clause} {{ {} }};\n", condition(rng, tests, 2))
    };
    let text: String = (0..count).map(policy).collect();
    let mut sources = Sources::read(&Location::default()).unwrap();
    let schema = sources.schema.text.replace("ip?: ipaddr,", "ip?: ipaddr, size?: Long,");
    let schema = schema
        .replace("entity Org {", "entity Org { risk?: String, owner?: User, office?: ipaddr,");
    let schema = schema.replace(
        "entity Key in [Org] {",
        "entity Key in [Org] { tier?: Tier, trial_ends?: datetime,",
    ) + "entity Tier in [Tier] { max: Long, next?: Tier, orgs: Set<Org>, net: ipaddr, hosts: Set<ipaddr> };";
    let tier = |id| json!({ "type": "Tier", "id": id });
    let org = json!({ "type": "Org", "id": ORGS[2] });
    let rows = json!([
        { "uid": tier("low"), "attrs": { "max": 1, "next": tier("high"), "orgs": [], "net": "192.0.2.64/26", "hosts": [] }, "parents": [] },
        { "uid": tier("high"), "attrs": { "max": 100, "orgs": [org], "net": "2001:db8::/32", "hosts": ["192.0.2.1", "192.0.2.64/26", "2001:db8::1"] }, "parents": [tier("low")] },
    ]);
    sources.data.push(SourceFile::new("data/tiers.json", &rows.to_string()));
    sources.schema = SourceFile::new("schema.cedarschema", &schema);
    sources.policies.push(SourceFile::new("generated.cedar", &text));
    sources
}

/// A request as a list of dice rolls, so that rolling one again changes one fact.
#[derive(Debug, Clone)]
pub struct Rolls([usize; 52]);

impl Rolls {
    pub fn new(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| rng.usize(..)))
    }

    pub fn neighbour(&self, rng: &mut Rng) -> Self {
        let mut next = self.clone();
        next.0[rng.usize(..self.0.len())] = rng.usize(..);
        next
    }

    /// An action, and a description that states every fact. No key in it has expired.
    pub fn request(&self) -> (&'static str, Description) {
        let mut rolls = self.0.iter();
        let mut roll = |pool: Value| {
            let pool = pool.as_array().unwrap();
            pool[rolls.next().unwrap() % pool.len()].clone()
        };
        let action = roll(json!(ACTIONS));
        let org = |roll: &mut dyn FnMut(Value) -> Value| {
            json!({
                "id": roll(json!(ORGS)),
                "name": roll(json!(["Acme", "Other"])),
                "plan": roll(json!(["free", "pro", "enterprise", "retired"])),
                "suspended": roll(json!([false, false, false, false, false, true])),
                "risk": roll(json!([null, "high", "low"])),
                "owner": roll(json!([null, "usr_x", "usr_y"])),
            })
        };
        let key = |roll: &mut dyn FnMut(Value) -> Value| {
            json!({
                "id": roll(json!(KEYS)),
                "name": roll(json!(["ci", "web"])),
                "scope": roll(json!(["read_only", "sending_access", "full_access", "full_access"])),
                "mode": roll(json!(["live", "test"])),
                "created_at": roll(json!(["2029-01-01T00:00:00Z", "2029-12-01T00:00:00Z"])),
                "expires_at": roll(json!([null, "2031-01-01T00:00:00Z"])),
                "allowed_ips": roll(json!([[], [], [], ["192.0.2.1"], ["192.0.2.0/24"]])),
                "allowed_actions": roll(json!([null, null, null, null, null, ["emails:*"], ["emails:send", "api_keys:update"]])),
                "allowed_domains": roll(json!([null, null, null, ["a.example"], ["b.example"]])),
                "rate_limit": roll(json!([null, null, null, "10/10s", "20/10s", "10/1s"])),
                "disabled": roll(json!([false, false, false, false, false, false, false, false, false, true])),
                "tier": roll(json!([null, "low", "high"])),
            })
        };
        let (own, other, caller, mut resource) =
            (org(&mut roll), org(&mut roll), key(&mut roll), key(&mut roll));
        let user = json!({
            "id": roll(json!(["usr_a", "usr_b", "usr_x", "usr_y"])),
            "email": roll(json!(["a@example.com", "a@example.org"])),
            "role": roll(json!(["none", "member", "admin", "owner"])),
        });
        let mut principal = roll(json!([caller, caller, user]));
        principal["org"] = own;
        resource = roll(json!([resource, {}]));
        resource["org"] = roll(json!([null, null, null, other]));
        let context = json!({
            "now": roll(json!([Timestamp::from_micros(1_893_500_000_000_000), "2030-01-09T00:00:00Z"])),
            "ip": roll(json!([null, "192.0.2.1", "192.0.2.2", "2001:db8::1"])),
            "size": roll(json!([null, 1, 99, i64::MAX])),
            "domain_verified": roll(json!([null, true, false])),
            "from_domain": roll(json!([null, "a.example", "b.example"])),
            "checks_domains": roll(json!([true, false])),
            "asked_by": roll(json!([null, "billing", "mail"])),
            "old_secret": roll(json!([true, false])),
            "session": roll(json!([null, { "mfa": true, "signed_in_at": "2029-01-01T00:00:00Z" }, { "mfa": false, "signed_in_at": "2029-01-01T00:00:00Z" }])),
            "target": other,
            "target_role": "admin",
            "key_count": 2,
        });
        let [principal, resource, context] =
            [principal, resource, context].map(|it| it.as_object().unwrap().clone());
        (
            ACTIONS.into_iter().find(|name| action == *name).unwrap(),
            Description { principal, resource, context },
        )
    }
}
