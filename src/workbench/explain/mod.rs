//! `policy explain`: one decision, with the policies that made it and what would change it.

mod reasons;

use cedar_policy::Effect;
use http::StatusCode;
use serde::Serialize;
use serde_json::json;

use self::reasons::reasons;
use super::{
    Format, Workspace,
    pattern::find_action,
    replay::{Line, Reader, Replayed},
    scenario::{Defaults, Description, Scenario},
    text::escape_markdown,
};
use crate::{
    domain::{ApiError, Decision, Obligations, Timestamp},
    policy::{OwnedPrincipal, PrincipalFacts, facts::CREATE},
};

#[derive(Debug, Serialize)]
pub struct Explanation {
    pub allowed: bool,
    action: String,
    request: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    obligations: Option<Obligations>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ApiError>,
    /// The ids of the policies that decided.
    policies: Vec<String>,
    /// Every policy that matched or failed, and what came of it.
    trace: Vec<String>,
    /// For a denial: the tests that made a forbid match, or else kept each permit from matching.
    because: Vec<String>,
    #[serde(skip)]
    were_policies_asked: bool,
    /// What the answer was, for a request from a log.
    #[serde(skip_serializing_if = "Option::is_none")]
    logged: Option<String>,
    /// The lowest scope or role with which the same request would be allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    would_do: Option<String>,
}

/// A principal as it is stored.
pub struct Stored {
    pub principal: OwnedPrincipal,
    pub is_revoked: bool,
    /// Of its organization.
    pub key_count: i64,
}

/// `action` is a name or a request such as `GET /v1/emails`. The time is the present unless given.
pub fn explain(
    workspace: &Workspace,
    action: &str,
    mut description: Description,
    stored: Option<Stored>,
) -> Result<Explanation, String> {
    let policy_set = &workspace.policy_set;
    let action = find_action(policy_set, action)?;
    let defaults = &Defaults { now: Timestamp::now(), ..Defaults::of(policy_set.catalog()) };
    let Some(Stored { principal, is_revoked, key_count }) = stored else {
        let scenario =
            Scenario::new(policy_set, action, &description, defaults)?.with_known_plans()?;
        return Ok(Explanation::of(
            workspace,
            &scenario,
            scenario.in_words(&description),
            scenario.decide(),
        ));
    };
    if action.name == CREATE {
        description.context.entry("key_count").or_insert(key_count.into());
    }
    let who = who(principal.facts());
    let scenario =
        Scenario::for_principal(policy_set, action, &description, defaults, Some(principal))?;
    let request = format!("{who}: {}", scenario.in_words(&description));
    if is_revoked {
        let error = ApiError::unauthorized("The key is revoked, so no policy is asked.");
        return Ok(Explanation::without_policies(&action.name, request, Decision::refused(error)));
    }
    Ok(Explanation::of(workspace, &scenario, request, scenario.decide()))
}

/// Puts a logged request to the policies at hand, and says what the answer was then.
pub fn explain_line(workspace: &Workspace, line: &Line<'_>) -> Result<Explanation, String> {
    let policy_set = &workspace.policy_set;
    let replayed = Reader::default().replay(line, policy_set);
    let replayed =
        replayed.map_err(|gap| format!("the request cannot be explained, as {}", gap.as_str()))?;
    let name = line.action.as_deref().or(line.unlisted_route.as_deref()).unwrap_or_default();
    let mut explanation = match replayed {
        None => {
            let why = "No policy was asked: the credential, the path or the key that it names was refused first.";
            let status = match line.result() {
                "not_found" => StatusCode::NOT_FOUND,
                "bad_request" => StatusCode::BAD_REQUEST,
                _ => StatusCode::UNAUTHORIZED,
            };
            let refusal = Decision::refused(ApiError::new(status, line.result(), why));
            Explanation::without_policies(name, format!("a request for {name}"), refusal)
        }
        Some(Replayed { request, action: Err(error), .. }) => {
            let request = format!("{} asks for {name}", who(request.principal.facts()));
            Explanation::without_policies(name, request, Decision::refused(error))
        }
        Some(Replayed { request, action: Ok(action), is_missing }) => {
            let (who, scenario) =
                (who(request.principal.facts()), Scenario::of(policy_set, action, request));
            let decision = Some(scenario.decide()).filter(|it| !is_missing || it.outcome.is_err());
            let decision = decision.unwrap_or_else(|| Decision::refused(ApiError::not_found()));
            Explanation::of(
                workspace,
                &scenario,
                format!("{who}: {}", scenario.in_words(&Description::default())),
                decision,
            )
        }
    };
    let files = match line.policy_version == *policy_set.version() {
        true => "these files".to_owned(),
        false => format!("other files than these (version {})", line.policy_version),
    };
    let by = if line.policies.is_empty() {
        String::new()
    } else {
        format!(" by {}", line.policies.join(", "))
    };
    explanation.logged = Some(format!("{}{by} at {}, under {files}", line.result(), line.at));
    Ok(explanation)
}

fn who(principal: PrincipalFacts<'_>) -> String {
    format!("{} of {}", principal.id(), principal.org().id.as_str().escape_debug())
}

impl Explanation {
    fn without_policies(action: &str, request: String, decision: Decision) -> Self {
        Self {
            allowed: decision.outcome.is_ok(),
            action: action.to_owned(),
            request,
            logged: None,
            trace: Vec::new(),
            because: Vec::new(),
            would_do: None,
            were_policies_asked: false,
            policies: decision.policies.iter().map(ToString::to_string).collect(),
            status: decision.outcome.as_ref().err().map(|error| error.status.as_u16()),
            error: decision.outcome.as_ref().err().cloned(),
            obligations: decision.outcome.ok(),
        }
    }

    fn of(
        workspace: &Workspace,
        scenario: &Scenario<'_>,
        words: String,
        decision: Decision,
    ) -> Self {
        let (policy_set, request) = (&workspace.policy_set, &scenario.request());
        let (allowed, mut trace, mut because) = (decision.outcome.is_ok(), Vec::new(), Vec::new());
        for rule in &workspace.rules {
            let (is_obligation, decides) =
                (!rule.obligations.is_empty(), decision.policies.contains(&rule.id));
            let matches = policy_set.matches(rule, request);
            let is_missed_permit = decision.policies.is_empty()
                && rule.effect == Effect::Permit
                && !is_obligation
                && rule.applies_to(request.action)
                && rule.condition.anchor().is_none();
            if !allowed && (decides && matches.is_ok() || is_missed_permit && matches == Ok(false))
            {
                let reasons = reasons(policy_set, rule, request).into_iter();
                because.extend(reasons.map(|reason| format!("{}: {reason}", rule.id)));
            }
            let verb = match matches {
                Ok(false) => continue,
                Err(why) => format!("fails to evaluate, which denies: {why}"),
                Ok(true) if is_obligation && !allowed => continue,
                Ok(true) if is_obligation => "sets obligations".to_owned(),
                Ok(true) if decides => format!("{}s", rule.effect),
                Ok(true) => format!("{}s, but does not decide", rule.effect),
            };
            trace.push(format!("{} {verb}", workspace.cite(&rule.id)));
        }
        let levels = scenario.at_each_level().into_iter().filter(|_| !allowed);
        let would_do = levels.filter(|(_, it)| it.decide().outcome.is_ok()).map(|it| it.0).next();
        Self {
            trace,
            because,
            would_do,
            were_policies_asked: true,
            ..Self::without_policies(&request.action.name, words, decision)
        }
    }

    pub fn render(&self, format: Format) -> String {
        let mut facts = vec![("request", self.request.clone())];
        facts.extend(self.logged.iter().map(|it| ("logged", it.clone())));
        facts.extend(self.obligations.iter().map(|it| ("obligations", json!(it).to_string())));
        facts.extend(self.error.iter().map(|error| {
            ("answer", format!("{} {}: {}", error.status.as_u16(), error.code, error.message))
        }));
        facts.extend(self.trace.iter().map(|line| ("policy", line.clone())));
        if self.trace.is_empty() && self.were_policies_asked {
            facts.push(("policy", "none matches, and what no policy permits is denied".to_owned()));
        }
        facts.extend(self.because.iter().map(|line| ("because", line.clone())));
        facts.extend(self.would_do.iter().map(|level| ("would do", level.clone())));
        let verdict = if self.allowed { "ALLOW" } else { "DENY" };
        let lines = facts.into_iter().map(|(name, text)| match format {
            Format::Markdown => format!("\n- {name}: {}", escape_markdown(&text)),
            _ => format!("\n  {:13}{text}", format!("{name}:")),
        });
        match format {
            Format::Text => format!("{verdict}{}", lines.collect::<String>()),
            Format::Markdown => format!("**{verdict}**\n{}", lines.collect::<String>()),
            Format::Json => format!("{:#}", json!(self)),
        }
    }
}
