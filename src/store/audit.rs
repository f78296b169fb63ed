//! The audit log. An event can only be written inside its change's transaction.

use std::net::IpAddr;

use sea_orm::{EntityTrait, IntoActiveModel};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Result, Service, StoreError, Transaction, models::audit_event as event};
use crate::domain::{ActorId, Attributes, EventId, KeyId, OrgId, Timestamp};

const ROWS_PER_INSERT: usize = 500;

/// The action of a change to attributes. Customers see neither them nor these events.
pub const SET_ATTRIBUTES: &str = "attributes:update";

/// Every action that an event can have.
pub const AUDIT_ACTIONS: [&str; 23] = [
    "api_keys:create",
    "api_keys:update",
    "api_keys:rotate",
    "api_keys:revoke",
    "api_keys:transfer",
    "api_keys:import",
    "api_keys:leak",
    "api_keys:review",
    "members:add",
    "members:update",
    "members:remove",
    "orgs:create",
    "orgs:update",
    SET_ATTRIBUTES,
    "services:create",
    "services:rotate",
    "services:revoke",
    "sessions:create",
    "sessions:open_link",
    "sessions:end",
    "users:create",
    "users:update",
    "users:change_password",
];

/// What kind of caller made a change. An operator is someone at the command line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ActorKind {
    Key,
    User,
    Service,
    Operator,
}

impl ActorKind {
    /// Of the actor with this id.
    pub fn of(id: &str) -> Self {
        match id.split_once('_') {
            Some(("key", _)) => Self::Key,
            Some(("usr", _)) => Self::User,
            _ if id == ActorId::OPERATOR => Self::Operator,
            _ => Self::Service,
        }
    }
}

/// Who made a change.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct AuditActor {
    #[serde(rename = "type")]
    pub kind: ActorKind,
    pub id: String,
    /// The name or email that it had then.
    pub name: String,
    /// Where the change comes from. An event shows it beside the actor.
    #[serde(skip)]
    pub ip: Option<IpAddr>,
}

impl AuditActor {
    pub fn new(kind: ActorKind, id: &str, name: &str, ip: Option<IpAddr>) -> Self {
        Self { kind, id: id.to_owned(), name: name.to_owned(), ip }
    }

    pub fn operator() -> Self {
        Self::new(ActorKind::Operator, ActorId::OPERATOR, "command line", None)
    }

    pub fn service(service: &Service, ip: Option<IpAddr>) -> Self {
        Self::new(ActorKind::Service, service.id.as_str(), &service.name, ip)
    }
}

#[derive(Debug)]
pub struct NewEvent<'a> {
    pub action: &'a str,
    /// The organization whose log shows it.
    pub org_id: Option<&'a OrgId>,
    pub key_id: Option<&'a KeyId>,
    pub details: Value,
}

impl NewEvent<'_> {
    /// An event about the same subject, with each attribute that differs. `None` if none does.
    pub fn about_attributes(mut self, before: &Attributes, after: &Attributes) -> Option<Self> {
        let names = before.iter().chain(after.iter()).map(|(name, _)| name.as_str());
        let changed: Map<String, Value> = (names.filter(|it| before.get(it) != after.get(it)))
            .map(|it| (it.to_owned(), json!({ "from": before.get(it), "to": after.get(it) })))
            .collect();
        let is_changed = !changed.is_empty();
        self.details.as_object_mut()?.insert("changed".to_owned(), changed.into());
        is_changed.then_some(Self { action: SET_ATTRIBUTES, ..self })
    }
}

/// One change.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct AuditEvent {
    pub id: EventId,
    pub at: Timestamp,
    pub actor: AuditActor,
    #[schema(examples("api_keys:create"))]
    pub action: String,
    #[schema(required)]
    pub org_id: Option<OrgId>,
    #[schema(required)]
    pub key_id: Option<KeyId>,
    #[schema(required, examples("198.51.100.7"))]
    pub ip: Option<String>,
    /// Facts that depend on the action.
    #[schema(value_type = Object)]
    pub details: Value,
}

impl TryFrom<event::Model> for AuditEvent {
    type Error = StoreError;

    fn try_from(row: event::Model) -> Result<Self> {
        Ok(Self {
            id: EventId::new(row.id),
            at: Timestamp::from_micros(row.at),
            actor: serde_json::from_str(&row.actor)?,
            action: row.action,
            org_id: row.org_id.map(OrgId::new),
            key_id: row.key_id.map(KeyId::new),
            ip: row.ip,
            details: serde_json::from_str(&row.details)?,
        })
    }
}

impl Transaction {
    pub async fn audit(&self, actor: &AuditActor, event: NewEvent<'_>) -> Result<()> {
        self.audit_many(actor, [event]).await
    }

    /// Records a change of attributes, if there is one, about the same subject as `event`.
    pub async fn audit_attributes(
        &self,
        actor: &AuditActor,
        event: NewEvent<'_>,
        before: &Attributes,
        after: &Attributes,
    ) -> Result<()> {
        match event.about_attributes(before, after) {
            Some(event) => self.audit(actor, event).await,
            None => Ok(()),
        }
    }

    pub async fn audit_many<'a>(
        &self,
        actor: &AuditActor,
        events: impl IntoIterator<Item = NewEvent<'a>>,
    ) -> Result<()> {
        let json = serde_json::to_string(actor)?;
        let is_listed = |event: &NewEvent<'_>| debug_assert!(AUDIT_ACTIONS.contains(&event.action));
        let rows = events.into_iter().inspect(is_listed).map(|event| event::Model {
            id: EventId::generate().to_string(),
            at: Timestamp::now().micros(),
            action: event.action.to_owned(),
            actor: json.clone(),
            org_id: event.org_id.map(OrgId::to_string),
            key_id: event.key_id.map(KeyId::to_string),
            user_id: event.details.get("user_id").and_then(Value::as_str).map(str::to_owned),
            ip: actor.ip.map(|ip| ip.to_string()),
            details: event.details.to_string(),
            position: None,
        });
        let rows: Vec<_> = rows.map(IntoActiveModel::into_active_model).collect();
        for rows in rows.chunks(ROWS_PER_INSERT) {
            event::Entity::insert_many(rows.to_vec()).exec_without_returning(self.db()).await?;
            self.number_events();
        }
        Ok(())
    }
}

/// For the audit log: each field that differs between two objects, with `from` and `to`.
/// Attributes have events of their own, and a status follows from other fields.
pub fn differences(before: &Value, after: &Value) -> Map<String, Value> {
    let fields = after.as_object().into_iter().flatten();
    fields
        .filter(|(name, to)| {
            !["attributes", "status"].contains(&name.as_str()) && before.get(name) != Some(to)
        })
        .map(|(name, to)| (name.clone(), json!({ "from": before.get(name), "to": to })))
        .collect()
}
