//! The engine's short cuts change no answer: slicing, the cache key, and the solver's formulas.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use cedar_policy::{AuthorizationError, Authorizer, Context, Entities, EntityUid};
use fastrand::Rng;
use sendry_authz::{
    domain::{Decision, KeyFacts, KeySettings, OrgFacts},
    policy::{Location, PolicySet, PrincipalFacts, Request, Resource, Sources, with_deep_stack},
    workbench::{
        Solver, SolverSettings, Workspace,
        diff::{Direction, diff},
        scenario::{Defaults, Description, Scenario},
    },
};
use serde_json::{Value, json};

use super::generated::{self, Rolls};

pub fn scenario<'a>(
    policy_set: &'a PolicySet,
    (action, description): &(&str, Description),
) -> Scenario<'a> {
    let catalog = policy_set.catalog();
    Scenario::new(policy_set, catalog.action(action).unwrap(), description, &Defaults::of(catalog))
        .unwrap()
}

fn uid(kind: &str, id: impl serde::Serialize) -> Value {
    json!({ "type": kind, "id": id })
}

fn without_nulls(mut record: Value) -> Value {
    record.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    record
}

fn settings(it: &KeySettings) -> Value {
    let entries = it.allowed_actions.as_ref().map(|list| list.entries());
    let wildcards = Vec::from_iter(entries.into_iter().flatten().filter(|it| it.ends_with('*')));
    let actions = entries.map(|entries| {
        let names = entries.iter().flat_map(|entry| match entry.as_str() {
            "emails:*" => vec!["emails:send", "emails:read", "emails:cancel", "emails:share"],
            name => vec![name],
        });
        Vec::from_iter(names.map(|name| uid("Action", name)))
    });
    without_nulls(json!({
        "scope": uid("Scope", it.scope), "mode": uid("Mode", it.mode),
        "expires_at": it.expires_at, "allowed_ips": it.allowed_ips,
        "allowed_actions": actions, "action_wildcards": wildcards,
        "allowed_domains": it.allowed_domains, "disabled": it.disabled, "rate_limit": it.rate_limit,
    }))
}

fn key_entity(key: &KeyFacts) -> Value {
    let (org, mut attrs) = (uid("Org", &key.org.id), settings(&key.settings));
    (attrs["org"], attrs["name"], attrs["created_at"]) =
        (org.clone(), json!(key.name), json!(key.created_at));
    attrs["trial_ends"] = json!(key.attributes.get("trial_ends"));
    attrs["tier"] = json!(key.attributes.get("tier").map(|id| uid("Tier", id)));
    let attrs = without_nulls(attrs);
    json!({ "uid": uid("Key", &key.id), "attrs": attrs, "parents": [org] })
}

fn org_entity(org: &OrgFacts) -> Value {
    let attrs = without_nulls(json!({
        "name": org.name, "plan": uid("Plan", &org.plan), "suspended": org.suspended,
        "office": org.attributes.get("office"),
        "risk": org.attributes.get("risk"), "owner": org.attributes.get("owner").map(|id| uid("User", id)),
    }));
    json!({ "uid": uid("Org", &org.id), "attrs": attrs, "parents": [] })
}

/// Plain Cedar over the whole set and every fact, built through its JSON formats. An error denies.
pub fn reference(
    sources: &Sources,
    policy_set: &PolicySet,
    set: &cedar_policy::PolicySet,
    request: &Request<'_>,
    passed: &Description,
) -> (bool, BTreeSet<String>, bool) {
    let principal = match request.principal {
        PrincipalFacts::Key(key) => key_entity(key),
        PrincipalFacts::User(user) => {
            let org = uid("Org", &user.org.id);
            let role = user.role.map(|role| uid("Role", role));
            let attrs = without_nulls(json!({ "email": user.email, "org": org, "role": role }));
            json!({ "uid": uid("User", &user.id), "attrs": attrs, "parents": [org] })
        }
    };
    let resource = match request.resource {
        Resource::Key(key) => key_entity(key),
        Resource::Org(org) => org_entity(org),
        Resource::Service(_) => panic!("none is generated"),
    };
    let target = request.context.target.as_ref();
    let orgs = [request.principal.org(), request.resource.org()].into_iter().chain(target);
    let mut all: Vec<Value> = serde_json::from_str(&sources.plans.text).unwrap();
    all.extend(serde_json::from_str::<Vec<Value>>(&sources.data[0].text).unwrap());
    all.push(json!({ "uid": uid("Plan", "retired"), "attrs": { "max_keys": 0 }, "parents": [] }));
    all.extend([principal.clone(), resource.clone()].into_iter().chain(orgs.map(org_entity)));
    let unique: BTreeMap<String, Value> =
        all.into_iter().map(|it| (it["uid"].to_string(), it)).collect();
    let schema = policy_set.catalog().schema();
    let entities = Entities::from_json_value(unique.into_values().collect(), Some(schema)).unwrap();

    let own_ips = request.principal.key().map(|key| &key.settings.allowed_ips);
    let after = request.context.key.as_ref().map(|after| {
        let mut record = settings(after);
        record["within_caller_ips"] =
            own_ips.is_none_or(|own| own.covers(&after.allowed_ips)).into();
        record
    });
    let mut context = passed.context.clone();
    let is_listed = own_ips.zip(request.context.ip).is_some_and(|(own, ip)| own.contains(ip));
    context.insert("ip_listed".into(), is_listed.into());
    let is_within = match (own_ips, request.resource) {
        (Some(own), Resource::Key(key)) => own.covers(&key.settings.allowed_ips),
        _ => true,
    };
    context.insert("resource_within_caller_ips".into(), is_within.into());
    context.insert("resource_made_caller".into(), request.context.resource_made_caller.into());
    context.insert("old_secret".into(), request.context.old_secret.into());
    context.insert(
        "session".into(),
        json!(passed.context.get("session").filter(|_| own_ips.is_none())),
    );
    context.insert("key".into(), json!(after));
    context.insert("target".into(), json!(target.map(|it| uid("Org", &it.id))));
    context
        .insert("target_role".into(), json!(request.context.target_role.map(|it| uid("Role", it))));
    context.retain(|name, value| !value.is_null() && request.action.has_context_field(name));

    let uids =
        [principal["uid"].clone(), uid("Action", &request.action.name), resource["uid"].clone()];
    let [principal, action, resource] = uids.map(|uid| EntityUid::from_json(uid).unwrap());
    let context = Context::from_json_value(context.into(), Some((schema, &action))).unwrap();
    let request =
        cedar_policy::Request::new(principal, action, resource, context, Some(schema)).unwrap();
    let response = Authorizer::new().is_authorized(&request, set, &entities);
    let errors = response.diagnostics().errors();
    let failed: Vec<_> =
        errors.map(|AuthorizationError::PolicyEvaluationError(it)| it.policy_id()).collect();
    let is_permitted = response.decision() == cedar_policy::Decision::Allow;
    let reasons = response.diagnostics().reason().filter(|_| failed.is_empty() || !is_permitted);
    let deciders =
        reasons.chain(failed.iter().copied()).map(|id| AsRef::<str>::as_ref(id).to_owned());
    (is_permitted && failed.is_empty(), deciders.collect(), !failed.is_empty())
}

#[test]
fn the_sliced_evaluation_equals_plain_cedar_over_the_whole_set() {
    let (mut allows, mut failures, mut by_generated) = (0, 0, 0);
    for seed in 0..16 {
        let rng = &mut Rng::with_seed(seed);
        let sources = generated::sources(rng, 12, true);
        let policy_set = PolicySet::compile(&sources).unwrap();
        let set = cedar_policy::PolicySet::from_policies(
            policy_set.policies().iter().map(|it| it.policy.clone()),
        )
        .unwrap();
        for _ in 0..100 {
            let request = Rolls::new(rng).request();
            let scenario = scenario(&policy_set, &request);
            let decision = policy_set.decide(&scenario.request());
            let (allowed, policies, failed) =
                reference(&sources, &policy_set, &set, &scenario.request(), &request.1);
            let ours = (
                decision.outcome.is_ok(),
                decision.policies.iter().map(|id| id.to_string()).collect(),
            );
            assert_eq!(ours, (allowed, policies), "seed {seed}: {request:?}");
            allows += usize::from(allowed);
            failures += usize::from(failed);
            by_generated +=
                usize::from(decision.policies.iter().any(|id| id.starts_with("generated")));
        }
    }
    assert!(
        allows > 100 && failures > 10 && by_generated > 200,
        "{allows} {failures} {by_generated}"
    );
}

#[test]
fn equal_fingerprints_give_equal_decisions() {
    let mut shared = 0;
    for seed in 100..124 {
        let rng = &mut Rng::with_seed(seed);
        let policy_set =
            PolicySet::compile(&generated::sources(rng, 1 + seed as usize % 8, true)).unwrap();
        let mut seen: HashMap<Vec<u8>, (Decision, String)> = HashMap::new();
        let mut rolls = Rolls::new(rng);
        for step in 0..600 {
            // A walk that changes one fact at a time finds a fact that the key leaves out.
            rolls = if step % 40 == 0 { Rolls::new(rng) } else { rolls.neighbour(rng) };
            let request = rolls.request();
            let scenario = scenario(&policy_set, &request);
            let Some(fingerprint) = policy_set.cache_key(&scenario.request()) else { continue };
            let (decision, facts) = (
                policy_set.decide(&scenario.request()),
                format!("{:?}", question_facts(&scenario.request())),
            );
            if let Some((first, other)) =
                seen.insert(fingerprint, (decision.clone(), facts.clone()))
            {
                assert_eq!(decision, first, "seed {seed}:\n{facts}\n{other}");
                shared += usize::from(facts != other);
            }
        }
    }
    assert!(shared > 500, "only {shared} different requests shared a fingerprint");
}

fn question_facts<'a>(it: &Request<'a>) -> impl std::fmt::Debug + 'a {
    (&it.action.name, it.principal, it.resource, it.context)
}

#[test]
#[ignore = "needs cvc5"]
fn diff_misses_no_change_that_random_requests_show() {
    let mut changes = 0;
    for seed in 200..208 {
        let rng = &mut Rng::with_seed(seed);
        let [old, new] = [(); 2].map(|()| {
            Workspace::compile(&Location::default(), generated::sources(rng, 2, false)).unwrap()
        });
        let settings = SolverSettings { solver: None, solver_timeout: 120 };
        let report =
            with_deep_stack(|| diff(&old, &new, &mut Solver::new(settings))).unwrap().unwrap();
        assert!(report.actions.iter().all(|it| it.detail.is_none()), "seed {seed}: {report:#?}");
        for _ in 0..1000 {
            let request = Rolls::new(rng).request();
            let [was, is] =
                [&old, &new].map(|it| scenario(&it.policy_set, &request).decide().outcome.is_ok());
            let change = report.actions.iter().find(|it| it.name == request.0).unwrap();
            let has_loss = change.examples.iter().any(|example| example.old == "allowed");
            assert!(
                was == is || if is { change.change == Direction::Wider } else { has_loss },
                "seed {seed}: {request:?}"
            );
            changes += usize::from(was != is);
        }
    }
    assert!(changes > 50, "only {changes} requests changed");
}
