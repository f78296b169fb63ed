//! Runs the rules on a request and words the result.

use cedar_policy_core::{
    ast::{Effect, Literal, SlotEnv, ValueKind},
    evaluator::Evaluator,
    extensions::Extensions,
};
use serde_json::{Map, json};
use smol_str::SmolStr;

use super::{
    Action, PolicySet, PrincipalFacts, Request, Resource,
    catalog::OBLIGATIONS,
    entities::CedarInput,
    rule::{Rule, action_literals},
    values::BadValue,
};
use crate::domain::{
    ApiError, Decision, KeyFacts, KeyId, KeySettings, Mode, Obligations, Role, Scope, Timestamp,
    UserFacts, redact,
};

const STACK_RESERVE: usize = 160 << 10;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 96 << 10 } else { 8 << 10 };

/// The rules that matched, and those that could not be evaluated.
#[derive(Default)]
struct Matches<'a> {
    permits: Vec<&'a Rule>,
    forbids: Vec<&'a Rule>,
    failed: Vec<(&'a Rule, String)>,
}

impl PolicySet {
    /// Decides without a cache. Unlike in plain Cedar, a policy that fails to evaluate denies.
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        self.try_decide(request).unwrap_or_else(|error| {
            tracing::error!(action = %request.action.name, %error, "denied: no decision could be made");
            Decision::refused(undecidable())
        })
    }

    /// The scope that a principal holds: a key's own, or for a user the highest scope whose action
    /// group the policies grant.
    pub fn scope_of(&self, request: &Request<'_>) -> Option<Scope> {
        let PrincipalFacts::User(user) = request.principal else {
            return request.principal.key().map(|key| key.settings.scope);
        };
        let request = Request { resource: Resource::Org(&user.org), ..*request };
        let input = self.input(&request).ok()?;
        Scope::ALL.iter().rev().copied().find(|scope| {
            let group = self.catalog().action_or_group(scope.as_str());
            group.is_some_and(|group| self.is_granted_in(&input, &request, group))
        })
    }

    /// Whether one rule, live or not, matches; `Err` says why it could not be evaluated.
    pub fn matches(&self, rule: &Rule, request: &Request<'_>) -> Result<bool, String> {
        let obligations = self.catalog().obligations().filter(|_| !rule.obligations.is_empty());
        let action = obligations.unwrap_or(request.action);
        if !rule.applies_to(action) {
            return Ok(false);
        }
        let named = action_literals(&rule.condition)
            .filter_map(|uid| self.catalog().action_or_group(uid.eid().as_ref()))
            .chain([action])
            .map(|named| named.entity.clone())
            .chain(self.slices.named_actions().iter().cloned());
        let input =
            CedarInput::new(request, rule.reads, self.catalog(), named).map_err(|error| error.0)?;
        let mut matches = run(&input, action, std::iter::once(rule));
        match matches.failed.pop() {
            Some((_, error)) => Err(error),
            None => Ok(!matches.permits.is_empty() || !matches.forbids.is_empty()),
        }
    }

    fn try_decide(&self, request: &Request<'_>) -> Result<Decision, BadValue> {
        let scope = self.scope_of(request);
        if !is_declared(request) {
            let error = ApiError::forbidden("This action is not open to this kind of credential.");
            return Ok(Decision { scope, ..Decision::refused(error) });
        }
        let input = self.input(request)?;
        let matches = run(&input, request.action, self.slices.rules(request, request.action));
        for (rule, error) in &matches.failed {
            tracing::error!(policy = %rule.id, error = ?redact(error), "denied: a policy failed to evaluate");
        }
        let failed = matches.failed.iter().map(|&(rule, _)| rule);
        let blocking: Vec<&Rule> = matches.forbids.iter().copied().chain(failed).collect();
        if blocking.is_empty() && !matches.permits.is_empty() {
            let outcome = Ok(self.obligations_in(&input, request)?);
            return Ok(Decision { outcome, policies: ids(&matches.permits), scope });
        }
        let outcome = Err(self.denial(request, &matches, scope));
        Ok(Decision { outcome, policies: ids(&blocking), scope })
    }

    /// Of all the reasons that apply, the one that the customer is told.
    fn denial(
        &self,
        request: &Request<'_>,
        matches: &Matches<'_>,
        held: Option<Scope>,
    ) -> ApiError {
        let mut forbids = matches.forbids.clone();
        forbids.sort_by_key(|rule| &rule.id);
        let mut reasons: Vec<ApiError> = forbids.iter().map(|rule| rule.error()).collect();
        if !matches.failed.is_empty() {
            reasons.push(undecidable());
        }
        if matches.permits.is_empty()
            && let Some((required, held)) = self.required_scope(request).zip(held)
            && required > held
        {
            reasons.push(ApiError::insufficient_scope(required, held));
        }
        let error = reasons.into_iter().min_by_key(|error| precedence(&error.code));
        let error = error.unwrap_or_else(|| ApiError::forbidden("No policy allows this request."));
        if error.code != "plan_limit_reached" {
            return error;
        }
        let plan = &request.target().map_or(request.resource.org(), |target| &target.org).plan;
        error.with_details(json!({ "plan": plan, "limit": self.catalog().key_limit(plan) }))
    }

    /// The lowest scope with which some permit would match, found by asking the policies.
    fn required_scope(&self, request: &Request<'_>) -> Option<Scope> {
        let is_granted = |request: &Request<'_>| {
            self.input(request)
                .is_ok_and(|input| self.is_granted_in(&input, request, request.action))
        };
        let mut key = request.principal.key().cloned().unwrap_or_else(|| KeyFacts {
            id: KeyId::new(""),
            org: request.principal.org().clone(),
            name: SmolStr::default(),
            created_at: Timestamp::from_micros(0),
            settings: KeySettings::unlimited(Scope::ReadOnly, Mode::Live),
        });
        let own_scope = request.principal.key().map(|key| key.settings.scope);
        let by_scope =
            Scope::ALL.iter().copied().filter(|&scope| Some(scope) != own_scope).find(|&scope| {
                key.settings.scope = scope;
                is_granted(&Request { principal: PrincipalFacts::Key(&key), ..*request })
            });
        let (None, PrincipalFacts::User(user)) = (by_scope, request.principal) else {
            return by_scope;
        };
        // No key may do it, so the answer is the scope of the lowest role that may.
        Role::ALL.iter().find_map(|&role| {
            let user = UserFacts { role: Some(role), ..user.clone() };
            let request = Request { principal: PrincipalFacts::User(&user), ..*request };
            is_granted(&request).then(|| self.scope_of(&request))?
        })
    }

    fn is_granted_in(&self, input: &CedarInput, request: &Request<'_>, action: &Action) -> bool {
        let permits =
            self.slices.rules(request, action).filter(|rule| rule.effect == Effect::Permit);
        !run(input, action, permits).permits.is_empty()
    }

    pub(super) fn obligations_in(
        &self,
        input: &CedarInput,
        request: &Request<'_>,
    ) -> Result<Obligations, BadValue> {
        let action = self.catalog().action_or_group(OBLIGATIONS);
        let action = action
            .ok_or_else(|| BadValue(format!("the schema has no action \"{OBLIGATIONS}\"")))?;
        let matches = run(input, action, self.slices.rules(request, action));
        if let Some((rule, error)) = matches.failed.first() {
            return Err(BadValue(format!("policy {} failed: {}", rule.id, redact(error))));
        }
        let mut merged = Map::new();
        for rule in matches.permits {
            for (name, value) in &rule.obligations {
                if merged.insert(name.clone(), value.clone()).is_some_and(|other| other != *value) {
                    return Err(BadValue(format!(
                        "policy {} contradicts another on the obligation {name}",
                        rule.id
                    )));
                }
            }
        }
        serde_json::from_value(merged.into())
            .map_err(|error| BadValue(format!("the obligations are not usable: {error}")))
    }

    pub(super) fn input(&self, request: &Request<'_>) -> Result<CedarInput, BadValue> {
        let actions = self.slices.named_actions().iter().cloned();
        CedarInput::new(request, self.slices.reads(request), self.catalog(), actions)
    }
}

fn run<'a>(
    input: &CedarInput,
    action: &Action,
    rules: impl Iterator<Item = &'a Rule>,
) -> Matches<'a> {
    let evaluator =
        Evaluator::new(input.request(action), &input.entities, Extensions::all_available());
    let no_slots = SlotEnv::new();
    let mut matches = Matches::default();
    for rule in rules {
        // Cedar gives up when the stack runs low, which would deny on one thread what it allows on
        // another.
        let needed = STACK_RESERVE + rule.depth * STACK_PER_LEVEL;
        let result = stacker::maybe_grow(needed, needed, || {
            let value = evaluator.interpret(&rule.condition, &no_slots);
            value.map(|value| value.value).map_err(|error| error.to_string())
        });
        match (result, rule.effect) {
            (Ok(ValueKind::Lit(Literal::Bool(false))), _) => {}
            (Ok(ValueKind::Lit(Literal::Bool(true))), Effect::Permit) => matches.permits.push(rule),
            (Ok(ValueKind::Lit(Literal::Bool(true))), Effect::Forbid) => matches.forbids.push(rule),
            (Ok(_), _) => matches.failed.push((rule, "the condition is not a Boolean".to_owned())),
            (Err(error), _) => matches.failed.push((rule, error)),
        }
    }
    matches
}

/// Whether the schema has this kind of request. No policy was validated for any other.
fn is_declared(request: &Request<'_>) -> bool {
    let action = request.action;
    let by = if request.principal.key().is_some() { action.by_key } else { action.by_user };
    let on =
        if matches!(request.resource, Resource::Key(_)) { action.on_key } else { action.on_org };
    by && on && action.needs_change_facts == request.change.is_some()
}

/// Lower comes first. The plan limit is last: it would tell an outsider about the target's plan.
fn precedence(code: &str) -> u8 {
    match code {
        "not_found" => 0,
        "session_required" => 1,
        "insufficient_scope" => 2,
        "plan_limit_reached" => 4,
        _ => 3,
    }
}

fn ids(rules: &[&Rule]) -> Vec<SmolStr> {
    let mut ids: Vec<SmolStr> = rules.iter().map(|rule| rule.id.clone()).collect();
    ids.sort_unstable();
    ids
}

fn undecidable() -> ApiError {
    ApiError::forbidden("A policy could not be evaluated, so the request is denied.")
}
