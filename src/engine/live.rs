//! What this replica has loaded, and what came of it.

use serde::Serialize;

use super::{Engine, ReloadStatus, disagreements::ShadowReport};
use crate::domain::{Timestamp, redact};

/// The policy set of the replica that answers.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct LivePolicies {
    #[serde(flatten)]
    pub status: ReloadStatus,
    pub loaded_at: Timestamp,
    /// In the order of their files.
    pub rules: Vec<LiveRule>,
    /// `null` while there is no candidate.
    #[schema(required)]
    pub shadow: Option<ShadowReport>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct LiveRule {
    #[schema(examples("scope.read-only"))]
    pub id: String,
    #[schema(examples("permit"))]
    pub effect: String,
    #[schema(examples("scopes.cedar"))]
    pub file: String,
    pub text: String,
    /// The verdicts that it decided or set obligations for, since this process first loaded its id.
    pub decisions: u64,
}

#[doc(hidden)]
impl Engine {
    pub fn live_policies(&self) -> LivePolicies {
        let live = self.0.policies.current().clone();
        let rules = live.policy_set.policies().iter().map(|it| LiveRule {
            id: it.id().to_owned(),
            effect: it.policy.effect().to_string(),
            file: it.file.name.to_string(),
            text: redact(it.file.text.get(it.span()).unwrap_or_default()).into_owned(),
            decisions: live.decisions_of(it.id()),
        });
        LivePolicies {
            status: ReloadStatus {
                version: live.policy_set.version().clone(),
                ..self.reload_status()
            },
            loaded_at: live.loaded_at,
            rules: rules.collect(),
            shadow: self.0.shadow.as_ref().and_then(|it| it.report(live.policy_set.version())),
        }
    }

    /// Each live rule's id and count. Those about one organization, key or user come last.
    pub fn rule_counts(&self) -> Vec<(String, u64)> {
        let live = self.0.policies.current().clone();
        let mut rules = Vec::from_iter(live.policy_set.policies());
        rules.sort_by_cached_key(|it| it.condition.anchor().is_some());
        rules.iter().map(|it| (it.id().to_owned(), live.decisions_of(it.id()))).collect()
    }
}
