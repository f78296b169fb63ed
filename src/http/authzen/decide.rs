//! Turns an AuthZEN evaluation into a check, and the verdict into an AuthZEN decision.

use serde::Serialize;
use smol_str::SmolStr;
use utoipa::ToSchema;

use super::{
    model::{Context, Resource, Subject},
    transport::Asker,
};
use crate::{
    domain::{ApiError, KeyId, Obligations, OrgId, Principal, RateStatus, ResourceRef, UserId},
    engine::{ActionRef, Check, Credential, Engine, Verdict},
    policy::Action,
};

/// The answer to one evaluation.
#[derive(Serialize, ToSchema)]
#[schema(examples(json!({
    "decision": false,
    "context": {
        "status": 401,
        "error": { "code": "expired_key", "message": "This API key has expired." },
        "policies": [],
        "policy_version": "…",
    },
})))]
pub struct Decision {
    pub decision: bool,
    context: DecisionContext,
}

/// What `/authorize` would say, under the same names.
#[derive(Default, Serialize, ToSchema)]
pub struct DecisionContext {
    /// Who was allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    principal: Option<Principal>,
    /// What the service must do when it acts on the allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    obligations: Option<Obligations>,
    /// The status of a denial, for the customer. 422 means that the request itself is faulty.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, minimum = 400, maximum = 599)]
    status: Option<u16>,
    /// Why it was denied.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    error: Option<ApiError>,
    /// The ids of the policies that decided.
    #[schema(value_type = Vec<String>)]
    policies: Vec<SmolStr>,
    /// A digest of the policy files; absent when the request was faulty.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    policy_version: Option<SmolStr>,
    /// Present when the answer came from the cache while the database was away.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    stale: Option<bool>,
    /// Present for a key with a rate limit, on an allow and on a 429.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    rate_limit: Option<RateStatus>,
}

impl Decision {
    /// An invalid evaluation is a denial. Only the lack of a trustworthy answer stays an error.
    pub fn of(verdict: Result<Verdict, ApiError>) -> Result<Self, ApiError> {
        let verdict = match verdict {
            Ok(verdict) => verdict,
            Err(error) if error.status.is_server_error() => return Err(error),
            Err(error) => return Ok(Self::denied(error, DecisionContext::default())),
        };
        let mut context = DecisionContext {
            policies: verdict.decision.policies.clone(),
            policy_version: Some(verdict.policy_version.clone()),
            stale: verdict.stale.then_some(true),
            rate_limit: verdict.rate,
            ..DecisionContext::default()
        };
        Ok(match verdict.outcome() {
            Ok((principal, obligations)) => {
                context.principal = Some(principal.clone());
                context.obligations = Some(obligations.clone());
                Self { decision: true, context }
            }
            Err(error) => Self::denied(error, context),
        })
    }

    fn denied(error: ApiError, mut context: DecisionContext) -> Self {
        (context.status, context.error) = (Some(error.status.as_u16()), Some(error));
        Self { decision: false, context }
    }
}

/// The ids that a check needs, from a subject and a resource.
pub struct CheckIds {
    subject: SubjectId,
    session_org_id: Option<String>,
    org_id: Option<OrgId>,
    key_id: Option<KeyId>,
    resource: Option<ResourceRef>,
}

enum SubjectId {
    Key(KeyId),
    User(UserId),
}

impl CheckIds {
    /// A 422 for a type that is not known.
    pub async fn resolve(
        engine: &Engine,
        subject: &Subject,
        resource: &Resource,
    ) -> Result<Self, ApiError> {
        let unknown = |field, known| ApiError::invalid_choice(field, "is not a known type", known);
        let session_org_id = subject.properties.as_ref().and_then(|its| its.org_id.clone());
        let subject = match subject.kind.as_str() {
            "key" => SubjectId::Key(KeyId::new(&subject.id)),
            "user" => SubjectId::User(UserId::new(&subject.id)),
            _ => return Err(unknown("subject.type", &["key", "user"])),
        };
        let (mut org_id, key_id, resource) = match resource.kind.as_str() {
            "org" => (Some(OrgId::new(&resource.id)), None, None),
            "key" => (None, Some(KeyId::new(&resource.id)), None),
            kind if engine.policy_set().catalog().is_service_type(kind) => {
                let (owner, described) = resource.of_service()?;
                (owner, None, Some(described))
            }
            _ => return Err(unknown("resource.type", &["org", "key"])),
        };
        // Left to the default, a user would reach only the keys of the organization joined first.
        if let (SubjectId::User(_), None, Some(id)) = (&subject, &session_org_id, &key_id) {
            org_id = engine.store().read().key(id).await?.map(|key| key.facts.org.id);
        }
        Ok(Self { subject, session_org_id, org_id, key_id, resource })
    }

    /// The engine ignores a key that the action does not take, and would decide on the organization.
    pub fn require_resource_type(&self, action: &Action) -> Result<(), ApiError> {
        let own = [("org", action.on_org), ("key", action.on_key)];
        let own = own.into_iter().filter_map(|(kind, fits)| fits.then_some(kind));
        let fitting: Vec<&str> =
            own.chain(action.service_types.iter().map(SmolStr::as_str)).collect();
        let given = match (&self.resource, &self.key_id) {
            (Some(resource), _) => &resource.entity_type,
            (None, Some(_)) => "key",
            (None, None) => "org",
        };
        if fitting.contains(&given) {
            return Ok(());
        }
        let problem = format!("does not fit {}", action.name);
        Err(ApiError::invalid_choice("resource.type", &problem, &fitting))
    }

    pub fn check<'a>(
        &'a self,
        action: &'a Action,
        context: Option<&'a Context>,
        asker: &'a Asker,
    ) -> Check<'a> {
        let credential = match &self.subject {
            SubjectId::Key(id) => Credential::Key(id),
            SubjectId::User(id) => Credential::User(id),
        };
        Check {
            org_id: self.org_id.as_ref().map(OrgId::as_str),
            key_id: self.key_id.as_ref().map(KeyId::as_str),
            resource: self.resource.as_ref(),
            session_org_id: self.session_org_id.as_deref(),
            context,
            request_id: &asker.client.request_id,
            ..Check::new(credential, ActionRef::Name(&action.name), asker.client.started)
                .by(&asker.service)
        }
    }
}
