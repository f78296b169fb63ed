//! `policy explain`: one decision, with the policies that made it and what would change it.

use serde::Serialize;
use serde_json::json;

use super::{
    Format, Workspace,
    pattern::find_action,
    scenario::{Defaults, Description, Scenario},
    text::escape_markdown,
};
use crate::domain::{ApiError, Obligations, Role, Scope, Timestamp};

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
    /// The lowest scope or role with which the same request would be allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    would_do: Option<String>,
}

/// `action` is a name or a request such as `GET /v1/emails`. The time is the present unless given.
pub fn explain(
    workspace: &Workspace,
    action: &str,
    description: &Description,
) -> Result<Explanation, String> {
    let policy_set = &workspace.policy_set;
    let action = find_action(policy_set, action)?;
    let defaults = Defaults { now: Timestamp::now(), ..Defaults::of(policy_set.catalog()) };
    let scenario = Scenario::new(policy_set, action, description, &defaults)?.with_known_plans()?;
    let decision = scenario.decide();
    let allowed = decision.outcome.is_ok();

    let trace = workspace.rules.iter().filter_map(|rule| {
        let is_obligation = !rule.obligations.is_empty();
        let verb = match policy_set.matches(rule, &scenario.request()) {
            Ok(false) => return None,
            Err(why) => format!("fails to evaluate, which denies: {why}"),
            Ok(true) if is_obligation && !allowed => return None,
            Ok(true) if is_obligation => "sets obligations".to_owned(),
            Ok(true) if decision.policies.contains(&rule.id) => format!("{}s", rule.effect),
            Ok(true) => format!("{}s, but does not decide", rule.effect),
        };
        Some(format!("{} {verb}", workspace.cite(&rule.id)))
    });

    let (field, levels): (&str, Vec<&str>) = match scenario.request().principal.key() {
        Some(_) => ("scope", Scope::ALL.iter().map(|scope| scope.as_str()).collect()),
        None => ("role", Role::ALL.iter().map(|role| role.as_str()).collect()),
    };
    let would_do = levels.into_iter().filter(|_| !allowed).find(|&level| {
        let mut changed = description.clone();
        changed.principal.insert(field.to_owned(), level.into());
        Scenario::new(policy_set, action, &changed, &defaults)
            .is_ok_and(|it| it.decide().outcome.is_ok())
    });
    Ok(Explanation {
        allowed,
        action: action.name.to_string(),
        request: scenario.in_words(description),
        trace: trace.collect(),
        would_do: would_do.map(|level| format!("the {field} {level}")),
        policies: decision.policies.iter().map(ToString::to_string).collect(),
        status: decision.outcome.as_ref().err().map(|error| error.status.as_u16()),
        error: decision.outcome.as_ref().err().cloned(),
        obligations: decision.outcome.ok(),
    })
}

impl Explanation {
    pub fn render(&self, format: Format) -> String {
        let mut facts = vec![("request", self.request.clone())];
        facts.extend(self.obligations.iter().map(|it| ("obligations", json!(it).to_string())));
        facts.extend(self.error.iter().map(|error| {
            ("answer", format!("{} {}: {}", error.status.as_u16(), error.code, error.message))
        }));
        facts.extend(self.trace.iter().map(|line| ("policy", line.clone())));
        if self.trace.is_empty() {
            facts.push(("policy", "none matches, and what no policy permits is denied".to_owned()));
        }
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
