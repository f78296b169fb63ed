//! Runs the rules on a request and turns what matched into a decision.

use cedar_policy::Effect;
use serde_json::{Map, json};
use smol_str::SmolStr;

use super::{
    Action, PolicySet, PrincipalFacts, Request, Resource, Rule,
    action::OBLIGATIONS,
    cedar::{BadValue, Input},
    entities,
};
use crate::domain::{
    ApiError, Decision, ErrorKind, KeyFacts, KeyId, KeySettings, Mode, Obligations, Role, Scope,
    UserFacts, redact,
};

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
        let scope = self.scope_of(request);
        if let Some(error) = self.refusal(request) {
            return Decision { scope, ..Decision::refused(error) };
        }
        let failure = |error: BadValue| {
            let error = redact(&error.0);
            tracing::error!(action = %request.action.name, ?error, "denied: no decision could be made");
            Decision::refused(undecidable())
        };
        self.input(request).map_or_else(failure, |input| {
            let decision = self.try_decide(&input, request, scope).unwrap_or_else(failure);
            Decision { read_misfit: input.has_read_misfit(), ..decision }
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
    pub fn matches(&self, rule: &Rule, request: &Request<'_>) -> Result<bool, BadValue> {
        let action = self.action_seen_by(rule, request.action);
        if !rule.applies_to(action) {
            return Ok(false);
        }
        self.input_for(rule, request)?.evaluator(&action.entity)(&rule.condition)
    }

    /// What `action` is to a rule when `asked` is asked for.
    pub fn action_seen_by<'a>(&'a self, rule: &Rule, asked: &'a Action) -> &'a Action {
        self.catalog().obligations().filter(|_| !rule.obligations.is_empty()).unwrap_or(asked)
    }

    /// All that one rule, live or not, can see of a request.
    pub fn input_for(&self, rule: &Rule, request: &Request<'_>) -> Result<Input, BadValue> {
        let named = (rule.named_actions())
            .filter_map(|uid| self.catalog().action_or_group(uid.id()))
            .chain([self.action_seen_by(rule, request.action)])
            .map(|named| named.entity.clone())
            .chain(self.slices.named_actions().iter().cloned())
            .chain(rule.named_rows(self.catalog()));
        entities::input(request, rule.reads, self.catalog(), named)
    }

    /// Why the policies cannot be asked.
    fn refusal(&self, request: &Request<'_>) -> Option<ApiError> {
        if !is_declared(request) {
            return Some(ApiError::forbidden(
                "This action is not open to this kind of credential.",
            ));
        }
        self.refusal_of_limits(&request.principal.key()?.settings)
    }

    fn try_decide(
        &self,
        input: &Input,
        request: &Request<'_>,
        scope: Option<Scope>,
    ) -> Result<Decision, BadValue> {
        let matches = run(input, request.action, self.slices.rules(request, request.action));
        for (rule, error) in &matches.failed {
            tracing::error!(policy = %rule.id, error = ?redact(error), "denied: a policy failed to evaluate");
        }
        let failed = matches.failed.iter().map(|&(rule, _)| rule);
        let blocking: Vec<&Rule> = matches.forbids.iter().copied().chain(failed).collect();
        if blocking.is_empty() && !matches.permits.is_empty() {
            let (mut obligations, obliging) = self.obligations_in(input, request)?;
            let domains =
                request.principal.key().and_then(|it| it.settings.allowed_domains.as_ref());
            let domains =
                domains.map(|list| (Obligations::ALLOWED_DOMAINS.to_owned(), json!(list)));
            obligations.extra.extend(domains);
            let (outcome, policies) = (Ok(obligations), ids(&matches.permits));
            return Ok(Decision { outcome, policies, obliging, scope, read_misfit: false });
        }
        let outcome = Err(self.denial(request, &matches, scope));
        Ok(Decision {
            outcome,
            policies: ids(&blocking),
            obliging: Vec::new(),
            scope,
            read_misfit: false,
        })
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
        let error = reasons.into_iter().min_by_key(|error| precedence(error.kind()));
        let error = error.unwrap_or_else(|| ApiError::forbidden("No policy allows this request."));
        if error.kind() != ErrorKind::PlanLimitReached {
            return error;
        }
        let plan = &request.receiving_org().plan;
        error.with_details(json!({ "plan": plan, "limit": self.catalog().key_limit(plan) }))
    }

    /// The lowest scope with which some permit would match, found by asking the policies.
    fn required_scope(&self, request: &Request<'_>) -> Option<Scope> {
        let is_granted = |request: &Request<'_>| {
            self.input(request)
                .is_ok_and(|input| self.is_granted_in(&input, request, request.action))
        };
        let mut key = request.principal.key().cloned().unwrap_or_else(|| {
            let settings = KeySettings::unlimited(Scope::ReadOnly, Mode::Live);
            KeyFacts::plain(KeyId::new(""), request.principal.org().clone(), settings)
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

    pub(super) fn is_granted_in(
        &self,
        input: &Input,
        request: &Request<'_>,
        action: &Action,
    ) -> bool {
        let permits =
            self.slices.rules(request, action).filter(|rule| rule.effect == Effect::Permit);
        !run(input, action, permits).permits.is_empty()
    }

    /// With the ids of the rules that set them.
    pub(super) fn obligations_in(
        &self,
        input: &Input,
        request: &Request<'_>,
    ) -> Result<(Obligations, Vec<SmolStr>), BadValue> {
        let action = self.catalog().action_or_group(OBLIGATIONS);
        let action = action
            .ok_or_else(|| BadValue(format!("the schema has no action \"{OBLIGATIONS}\"")))?;
        let matches = run(input, action, self.slices.rules(request, action));
        if let Some((rule, error)) = matches.failed.first() {
            return Err(BadValue(format!("policy {} failed: {}", rule.id, redact(error))));
        }
        let mut merged = Map::new();
        for rule in &matches.permits {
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
            .map(|obligations| (obligations, ids(&matches.permits)))
            .map_err(|error| BadValue(format!("the obligations are not usable: {error}")))
    }

    pub(super) fn input(&self, request: &Request<'_>) -> Result<Input, BadValue> {
        let named = self.slices.named_entities(request);
        entities::input(request, self.slices.reads(request), self.catalog(), named)
    }
}

fn run<'a>(input: &Input, action: &Action, rules: impl Iterator<Item = &'a Rule>) -> Matches<'a> {
    let holds = input.evaluator(&action.entity);
    let mut matches = Matches::default();
    for rule in rules {
        match (holds(&rule.condition), rule.effect) {
            (Ok(false), _) => {}
            (Ok(true), Effect::Permit) => matches.permits.push(rule),
            (Ok(true), Effect::Forbid) => matches.forbids.push(rule),
            (Err(error), _) => matches.failed.push((rule, error.0)),
        }
    }
    matches
}

/// Whether the schema has this kind of request. No policy was validated for any other.
fn is_declared(request: &Request<'_>) -> bool {
    let action = request.action;
    let by = if request.principal.key().is_some() { action.by_key } else { action.by_user };
    by && action.applies_to(request.resource)
        && (!action.needs_change_facts || request.context.key.is_some())
}

/// Lower comes first. The plan limit is last: it would tell an outsider about the target's plan.
fn precedence(kind: ErrorKind) -> u8 {
    match kind {
        ErrorKind::NotFound => 0,
        ErrorKind::SessionRequired => 1,
        ErrorKind::InsufficientScope => 2,
        ErrorKind::KeyDisabled => 3,
        ErrorKind::PlanLimitReached => 5,
        _ => 4,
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
