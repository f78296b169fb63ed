//! Access evaluations, one or many.

use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{
    TAG,
    decide::{CheckIds, Decision},
    model::{Action, Context, Resource, Strict, Subject, keep_known_fields},
    transport::{Asker, Failure, ServiceCall},
};
use crate::{
    domain::ApiError,
    engine::{Check, Engine, Verdict},
    http::{State, body::parse_json},
};

const MAX_ITEMS: usize = 1000;

/// One request.
#[derive(Deserialize, ToSchema)]
pub struct Evaluation {
    #[schema(value_type = Subject, required)]
    subject: Option<Strict<Subject>>,
    #[schema(value_type = Action, required)]
    action: Option<Strict<Action>>,
    #[schema(value_type = Resource, required)]
    resource: Option<Strict<Resource>>,
    /// As for `/authorize`, but fields that the Cedar schema does not declare are ignored.
    #[schema(value_type = Option<Object>)]
    context: Option<Context>,
}

/// An item of a batch. What it leaves out comes from the top of the request.
#[derive(Deserialize, ToSchema)]
pub struct BatchItem {
    #[schema(value_type = Option<Subject>)]
    subject: Option<Strict<Subject>>,
    #[schema(value_type = Option<Action>)]
    action: Option<Strict<Action>>,
    #[schema(value_type = Option<Resource>)]
    resource: Option<Strict<Resource>>,
    #[schema(value_type = Option<Object>)]
    context: Option<Context>,
}

/// Many requests. `subject`, `action`, `resource` and `context` are the defaults of the items.
#[derive(Deserialize, ToSchema)]
#[schema(examples(json!({
    "subject": { "type": "user", "id": "usr_1042" },
    "resource": { "type": "org", "id": "org_acme" },
    "evaluations": [{ "action": { "name": "emails:send" } }, { "action": { "name": "team:write" } }],
})))]
pub struct Batch {
    #[schema(value_type = Option<Subject>)]
    subject: Option<Strict<Subject>>,
    #[schema(value_type = Option<Action>)]
    action: Option<Strict<Action>>,
    #[schema(value_type = Option<Resource>)]
    resource: Option<Strict<Resource>>,
    #[schema(value_type = Option<Object>)]
    context: Option<Context>,
    /// With no items, the request is answered as a single evaluation.
    #[schema(value_type = Option<Vec<BatchItem>>, max_items = 1000)]
    evaluations: Option<Vec<Box<RawValue>>>,
    #[schema(value_type = Option<BatchOptions>)]
    options: Option<Strict<BatchOptions>>,
}

#[derive(Deserialize, ToSchema)]
pub struct BatchOptions {
    evaluations_semantic: Option<Semantic>,
}

/// When a batch stops. The decision that stops it is the last in the answer.
#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Semantic {
    #[default]
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

/// The decisions in the order of the items, or a single one if there were no items.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum BatchAnswer {
    Many { evaluations: Vec<Decision> },
    One(Box<Decision>),
}

/// Evaluate one request
///
/// A decision, either way, is a 200. An unknown type or action is a denial.
#[utoipa::path(
    post, path = "/access/v1/evaluation", operation_id = "evaluate", tag = TAG,
    security(("service_token" = [])),
    request_body = Evaluation,
    responses((status = 200, description = "The decision.", body = Decision)),
)]
pub async fn single(
    app: State,
    ServiceCall(asker, mut evaluation): ServiceCall<Evaluation>,
) -> Result<Json<Decision>, Failure> {
    keep_known_fields(&mut evaluation.context, app.engine.policy_set().catalog());
    Ok(Json(evaluation.decide(&app.engine, &asker).await?))
}

/// Evaluate many requests
///
/// A faulty item is denied, with the reason in its `context`, and does not fail the others.
#[utoipa::path(
    post, path = "/access/v1/evaluations", operation_id = "evaluate_batch", tag = TAG,
    security(("service_token" = [])),
    request_body = Batch,
    responses((status = 200, description = "The decisions.", body = BatchAnswer)),
)]
pub async fn batch(
    app: State,
    ServiceCall(asker, batch): ServiceCall<Batch>,
) -> Result<Json<BatchAnswer>, Failure> {
    let Batch { subject, action, resource, mut context, evaluations, options } = batch;
    keep_known_fields(&mut context, app.engine.policy_set().catalog());
    let defaults = Evaluation { subject, action, resource, context };
    let items = evaluations.unwrap_or_default();
    if items.is_empty() {
        return Ok(Json(BatchAnswer::One(defaults.decide(&app.engine, &asker).await?.into())));
    }
    if items.len() > MAX_ITEMS {
        let problem = format!("must have at most {MAX_ITEMS} items");
        return Err(ApiError::invalid("evaluations", problem).into());
    }
    let stop_at = match options.and_then(|its| its.evaluations_semantic).unwrap_or_default() {
        Semantic::ExecuteAll => None,
        Semantic::DenyOnFirstDeny => Some(false),
        Semantic::PermitOnFirstPermit => Some(true),
    };
    let mut evaluations = Vec::with_capacity(items.len());
    for item in items {
        let decision = Decision::of(check_item(&app.engine, &asker, &item, &defaults).await)?;
        let is_last = stop_at == Some(decision.decision);
        evaluations.push(decision);
        if is_last {
            break;
        }
        // Cached answers never wait, so a long batch would keep its thread from other requests.
        tokio::task::coop::consume_budget().await;
    }
    Ok(Json(BatchAnswer::Many { evaluations }))
}

async fn check_item(
    engine: &Engine,
    asker: &Asker,
    item: &RawValue,
    defaults: &Evaluation,
) -> Result<Verdict, ApiError> {
    if !item.get().starts_with('{') {
        return Err(ApiError::invalid("evaluations", "must hold only objects"));
    }
    let BatchItem { subject, action, resource, mut context } = parse_json(item.get().as_bytes())?;
    keep_known_fields(&mut context, engine.policy_set().catalog());
    Evaluation { subject, action, resource, context }.complete(defaults)?.check(engine, asker).await
}

impl Evaluation {
    /// Here a missing part fails the request, whereas it only denies an item of a batch.
    async fn decide(&self, engine: &Engine, asker: &Asker) -> Result<Decision, ApiError> {
        Decision::of(self.complete(self)?.check(engine, asker).await)
    }

    fn complete<'a>(&'a self, defaults: &'a Self) -> Result<CompleteEvaluation<'a>, ApiError> {
        Ok(CompleteEvaluation {
            subject: require("subject", &self.subject, &defaults.subject)?,
            action: require("action", &self.action, &defaults.action)?,
            resource: require("resource", &self.resource, &defaults.resource)?,
            context: self.context.as_ref().or(defaults.context.as_ref()),
        })
    }
}

type Part<T> = Option<Strict<T>>;

fn require<'a, T>(field: &str, own: &'a Part<T>, default: &'a Part<T>) -> Result<&'a T, ApiError> {
    own.as_deref().or(default.as_deref()).ok_or_else(|| ApiError::invalid(field, "is required"))
}

struct CompleteEvaluation<'a> {
    subject: &'a Subject,
    action: &'a Action,
    resource: &'a Resource,
    context: Option<&'a Context>,
}

impl CompleteEvaluation<'_> {
    async fn check(self, engine: &Engine, asker: &Asker) -> Result<Verdict, ApiError> {
        let ids = CheckIds::resolve(engine, self.subject, self.resource).await?;
        let policies = engine.policy_set();
        let action = policies.catalog().require_action(&self.action.name)?;
        ids.require_resource_type(action)?;
        let properties = self.action.properties.as_ref();
        let target_org_id = properties.and_then(|its| its.target_org_id.as_deref());
        engine.check(&Check { target_org_id, ..ids.check(action, self.context, asker) }).await
    }
}
