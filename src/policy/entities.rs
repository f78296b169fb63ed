//! Builds the Cedar entities and context of a request. The schema must describe exactly these.

use std::{collections::BTreeMap, sync::Arc};

use cedar_policy_core::{
    ast::{self, Entity, EntityUID, EntityUIDEntry, Value},
    entities::{Entities, NoEntitiesSchema, TCComputation},
    extensions::Extensions,
};
use smol_str::SmolStr;

use super::{
    Action, Catalog, PrincipalFacts, Request, Resource,
    reads::Reads,
    values::{self, Attributes, BadValue, TYPES, reference, uid},
};
use crate::domain::{KeyFacts, KeySettings, OrgFacts, UserFacts};

/// All that Cedar gets to see of a request.
pub struct CedarInput {
    pub entities: Entities,
    pub principal: EntityUID,
    pub resource: EntityUID,
    context: ast::Context,
}

impl CedarInput {
    /// Leaves out the facts that are not in `reads`. `actions` are further entities to include.
    pub fn new(
        request: &Request<'_>,
        reads: Reads,
        catalog: &Catalog,
        actions: impl Iterator<Item = Arc<Entity>>,
    ) -> Result<Self, BadValue> {
        let principal = match request.principal {
            PrincipalFacts::Key(key) => key_entity(key, reads)?,
            PrincipalFacts::User(user) => user_entity(user, reads),
        };
        let principal_uid = principal.uid().clone();
        let mut all = vec![principal, request.action.entity.clone()];
        let resource = match request.resource {
            Resource::Org(org) => uid(&TYPES.org, org.id.as_str()),
            Resource::Key(key) => {
                add_once(&mut all, key_entity(key, reads)?);
                uid(&TYPES.key, key.id.as_str())
            }
        };
        let (own_org, reads_plans) = (request.principal.org(), catalog.shows_plans(reads));
        let target = request.target().filter(|_| request.action.has_context_field("target"));
        let other_orgs = [Some(request.resource.org()), target.map(|target| &target.org)];
        for org in [own_org]
            .into_iter()
            .chain(other_orgs.into_iter().flatten().filter(|org| org.id != own_org.id))
        {
            add_once(&mut all, org_entity(org, reads));
            if reads_plans {
                add_once(&mut all, catalog.plan_entity(&org.plan));
            }
        }
        let plans = catalog.plan_entities().filter(|_| reads_plans).cloned();
        plans.chain(actions).for_each(|entity| add_once(&mut all, entity));
        let entities = Entities::new()
            .add_entities(
                all,
                None::<&NoEntitiesSchema>,
                TCComputation::AssumeAlreadyComputed,
                Extensions::all_available(),
            )
            .map_err(|error| BadValue(error.to_string()))?;
        Ok(Self { entities, principal: principal_uid, resource, context: context(request, reads)? })
    }

    pub fn request(&self, action: &Action) -> ast::Request {
        let known = |uid: &EntityUID| EntityUIDEntry::known(uid.clone(), None);
        ast::Request::new_unchecked(
            known(&self.principal),
            known(action.uid()),
            known(&self.resource),
            Some(self.context.clone()),
        )
    }

    pub fn context(&self) -> &ast::Context {
        &self.context
    }
}

fn add_once(all: &mut Vec<Arc<Entity>>, entity: Arc<Entity>) {
    if !all
        .iter()
        .any(|known| known.uid().eid() == entity.uid().eid() && known.uid() == entity.uid())
    {
        all.push(entity);
    }
}

fn org_entity(org: &OrgFacts, reads: Reads) -> Arc<Entity> {
    let mut attributes =
        vec![("plan", reference(&TYPES.plan, &org.plan)), ("suspended", org.suspended.into())];
    if reads.has(Reads::NAME) {
        attributes.push(("name", org.name.clone().into()));
    }
    values::entity(uid(&TYPES.org, org.id.as_str()), None, attributes)
}

fn key_entity(key: &KeyFacts, reads: Reads) -> Result<Arc<Entity>, BadValue> {
    let org = uid(&TYPES.org, key.org.id.as_str());
    let mut attributes = settings(&key.settings, reads)?;
    attributes.push(("org", org.clone().into()));
    if reads.has(Reads::NAME) {
        attributes.push(("name", key.name.clone().into()));
    }
    if reads.has(Reads::CREATED_AT) {
        attributes.push(("created_at", values::datetime(key.created_at)?));
    }
    Ok(values::entity(uid(&TYPES.key, key.id.as_str()), Some(org), attributes))
}

fn user_entity(user: &UserFacts, reads: Reads) -> Arc<Entity> {
    let org = uid(&TYPES.org, user.org.id.as_str());
    let mut attributes = vec![("org", org.clone().into())];
    attributes.extend(user.role.map(|role| ("role", reference(&TYPES.role, role.as_str()))));
    if reads.has(Reads::EMAIL) {
        attributes.push(("email", user.email.clone().into()));
    }
    values::entity(uid(&TYPES.user, user.id.as_str()), Some(org), attributes)
}

fn settings(settings: &KeySettings, reads: Reads) -> Result<Attributes, BadValue> {
    let mut attributes = Vec::with_capacity(7);
    attributes.push(("scope", reference(&TYPES.scope, settings.scope.as_str())));
    attributes.push(("mode", reference(&TYPES.mode, settings.mode.as_str())));
    if reads.has(Reads::ALLOWED_IPS) {
        attributes.push(("allowed_ips", values::ip_set(&settings.allowed_ips)?));
    }
    if let Some(expires_at) = settings.expires_at.filter(|_| reads.has(Reads::EXPIRES_AT)) {
        attributes.push(("expires_at", values::datetime(expires_at)?));
    }
    Ok(attributes)
}

fn context(request: &Request<'_>, reads: Reads) -> Result<ast::Context, BadValue> {
    let mut fields: Attributes = vec![("ip_listed", request.ip_listed().into())];
    fields.push(("resource_within_caller_ips", request.resource_within_caller_ips().into()));
    if reads.has(Reads::NOW) {
        fields.push(("now", values::datetime(request.now)?));
    }
    if let Some(ip) = request.context.ip.filter(|_| reads.has(Reads::IP)) {
        fields.push(("ip", values::ip(&ip.to_string())?));
    }
    if let Some(change) = request.change {
        if let Some(key) = &change.key {
            let caller = request.principal.key();
            let is_within =
                caller.is_none_or(|caller| caller.settings.allowed_ips.covers(&key.allowed_ips));
            let mut record = settings(key, Reads::ALL)?;
            record.push(("within_caller_ips", is_within.into()));
            fields.push(("key", Value::record(record, None)));
        }
        fields.extend(change.key_count.map(|count| ("key_count", count.into())));
        if let Some(target) = &change.target {
            fields.push(("target", reference(&TYPES.org, target.org.id.as_str())));
            fields.extend(
                target.role.map(|role| ("target_role", reference(&TYPES.role, role.as_str()))),
            );
        }
    }
    let fields = fields.into_iter().map(|(name, value)| (SmolStr::new_static(name), value));
    let declared: BTreeMap<SmolStr, Value> = fields
        .chain(request.context.fields.iter().cloned())
        .filter(|(name, _)| request.action.has_context_field(name))
        .collect();
    Ok(ast::Context::Value(Arc::new(declared)))
}
