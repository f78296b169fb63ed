//! Creating and changing organizations.

use serde::Deserialize;
use serde_json::json;

use super::Ensured;
use crate::{
    domain::{ApiError, Attributes, Name, OrgId, RateLimit, Timestamp, is_same_text, present},
    policy::{AttributeChanges, Catalog},
    store::{AuditActor, NewEvent, Org, Store, differences},
};

/// What a new organization should be.
#[derive(Debug, Clone, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOrg {
    /// The caller's own id for it, which makes the call safe to repeat.
    #[schema(examples("org_acme"))]
    pub id: Option<OrgId>,
    pub name: Name,
    /// A plan from `plans.json`.
    #[schema(examples("pro"))]
    pub plan: String,
    /// For each of its keys, in place of the plan's.
    pub rate_limit: Option<RateLimit>,
    pub attributes: Option<AttributeChanges>,
}

/// The fields to change. Only `rate_limit` can be `null`.
#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OrgPatch {
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Name, required = false)]
    pub name: Option<Name>,
    /// A downgrade stops new keys and leaves the others working.
    #[serde(default, deserialize_with = "present")]
    #[schema(nullable = false, examples("business"))]
    pub plan: Option<String>,
    /// The shipped policies refuse the keys of a suspended organization.
    #[serde(default, deserialize_with = "present")]
    #[schema(nullable = false)]
    pub suspended: Option<bool>,
    /// For each of its keys, in place of the plan's; `null` goes back to that.
    #[serde(default, deserialize_with = "present")]
    pub rate_limit: Option<Option<RateLimit>>,
    #[serde(default)]
    pub attributes: AttributeChanges,
}

pub async fn create(
    store: &Store,
    catalog: &Catalog,
    actor: &AuditActor,
    new: NewOrg,
) -> Result<Ensured<Org>, ApiError> {
    catalog.require_plan(&new.plan)?;
    let (none, given) = (&Attributes::default(), new.attributes.unwrap_or_default());
    let id = new.id.map(|id| id.as_str().parse()).transpose();
    let org = Org {
        id: id.map_err(|why| ApiError::invalid("id", why))?.unwrap_or_else(OrgId::generate),
        name: new.name.as_str().into(),
        plan: new.plan.into(),
        suspended: false,
        rate_limit: new.rate_limit,
        key_count: 0,
        created_at: Timestamp::now(),
        attributes: catalog.change_attributes("Org", none, &given)?,
    };
    let transaction = store.begin().await?;
    if !transaction.insert_org(&org).await? {
        let is_same = |stored: &Org| {
            is_same_text(&stored.name, &org.name)
                && stored.plan == org.plan
                && org.rate_limit.is_none_or(|limit| stored.rate_limit == Some(limit))
                && org
                    .attributes
                    .iter()
                    .all(|(name, value)| stored.attributes.get(name) == Some(value))
        };
        let stored = transaction.org(&org.id).await?.filter(is_same).ok_or_else(|| {
            ApiError::conflict(format!(
                "{} exists with another name, plan, rate limit or attribute.",
                org.id
            ))
        })?;
        return Ok(Ensured { value: stored, is_new: false });
    }
    transaction.audit(actor, event("orgs:create", &org)).await?;
    transaction.audit_attributes(actor, event("orgs:create", &org), none, &org.attributes).await?;
    transaction.commit().await?;
    Ok(Ensured { value: org, is_new: true })
}

pub async fn update(
    store: &Store,
    catalog: &Catalog,
    actor: &AuditActor,
    id: &OrgId,
    patch: OrgPatch,
) -> Result<Org, ApiError> {
    patch.plan.iter().try_for_each(|plan| catalog.require_plan(plan))?;
    let mut transaction = store.begin().await?;
    let before = transaction.lock_org(id).await?.ok_or_else(|| ApiError::no_such(id))?;
    let org = Org {
        name: patch.name.map_or_else(|| before.name.clone(), |name| name.as_str().into()),
        plan: patch.plan.map_or_else(|| before.plan.clone(), Into::into),
        suspended: patch.suspended.unwrap_or(before.suspended),
        rate_limit: patch.rate_limit.unwrap_or(before.rate_limit),
        attributes: catalog.change_attributes("Org", &before.attributes, &patch.attributes)?,
        ..before.clone()
    };
    transaction.update_org(&org).await?;
    let about = event("orgs:update", &org);
    transaction.audit_attributes(actor, about, &before.attributes, &org.attributes).await?;
    let changed = differences(&json!(before), &json!(org));
    if !changed.is_empty() {
        let details = json!({ "name": org.name, "changed": changed });
        transaction.audit(actor, NewEvent { details, ..event("orgs:update", &org) }).await?;
    }
    transaction.commit().await?;
    Ok(org)
}

fn event<'a>(action: &'a str, org: &'a Org) -> NewEvent<'a> {
    let details = json!({ "name": org.name, "plan": org.plan, "suspended": org.suspended, "rate_limit": org.rate_limit });
    NewEvent { action, org_id: Some(&org.id), key_id: None, details }
}
