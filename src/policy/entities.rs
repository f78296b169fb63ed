//! Builds the Cedar entities and context of a request, from the tables of facts.

use smol_str::SmolStr;

use super::{
    Catalog, PrincipalFacts, Request, Resource,
    cedar::{BadValue, Entity, Input, Misfit, Uid, Value},
    facts::{
        CONTEXT, FactType, FactValue, KEY, KEY_SETTINGS, NEW_KEY, ORG, RATE_LIMIT, Reads, SESSION,
        Table, USER,
    },
};
use crate::domain::{Attributes, KeyFacts, ServiceResource};

type Values = Vec<(SmolStr, Value)>;

/// Leaves out the facts that are not in `reads`. `named` are further entities to include.
pub fn input(
    request: &Request<'_>,
    reads: Reads,
    catalog: &Catalog,
    named: impl Iterator<Item = Entity>,
) -> Result<Input, BadValue> {
    let facts = Converter { request, catalog, reads: reads & catalog.declared_facts() };
    let mut builder = Builder { facts, reads, entities: Vec::new(), misfits: Vec::new() };
    let principal = match request.principal {
        PrincipalFacts::Key(key) => builder.key(key)?,
        PrincipalFacts::User(user) => {
            let values = facts.values(&USER, user)?;
            builder.add(
                "User",
                user.id.as_str(),
                Some(user.org.id.as_str()),
                values,
                &user.attributes,
            )
        }
    };
    let resource = match request.resource {
        Resource::Org(org) => Uid::new("Org", org.id.as_str()),
        Resource::Key(key) => builder.key(key)?,
        Resource::Service(resource) => builder.service_resource(resource),
    };

    let (own_org, reads_plans) = (request.principal.org(), catalog.shows_plans(reads));
    let target =
        request.context.target.as_ref().filter(|_| request.action.has_context_field("target"));
    let others = [request.resource.org()].into_iter().chain(target);
    for org in [own_org].into_iter().chain(others.filter(|org| org.id != own_org.id)) {
        builder.add("Org", org.id.as_str(), None, facts.values(&ORG, org)?, &org.attributes);
        builder.entities.extend(reads_plans.then(|| catalog.plan_entity(&org.plan)));
    }
    let Builder { mut entities, misfits, .. } = builder;
    entities.push(request.action.entity.clone());
    entities.extend(catalog.plan_entities().filter(|_| reads_plans).cloned().chain(named));

    let mut context = Converter { reads: reads & request.action.facts, ..facts }
        .values(&CONTEXT, request.context)?;
    let passed = request.context.fields.iter();
    context
        .extend(passed.filter(|(name, _)| request.action.team_fields.contains_key(name)).cloned());
    if !catalog.data().is_empty() {
        let links = entities.iter().flat_map(Entity::links);
        let links = links.chain(context.iter().flat_map(|(_, value)| value.links())).collect();
        entities.extend(catalog.data().reachable(links));
    }
    Input::new([principal, resource], context, entities, misfits)
}

struct Builder<'a> {
    facts: Converter<'a>,
    reads: Reads,
    entities: Vec<Entity>,
    misfits: Vec<Misfit>,
}

impl Builder<'_> {
    fn key(&mut self, key: &KeyFacts) -> Result<Uid, BadValue> {
        let mut values = self.facts.values(&KEY, key)?;
        values.extend(self.facts.values(&KEY_SETTINGS, &key.settings)?);
        Ok(self.add("Key", key.id.as_str(), Some(key.org.id.as_str()), values, &key.attributes))
    }

    fn service_resource(&mut self, resource: &ServiceResource) -> Uid {
        let ServiceResource { entity_type, id, org, attributes } = resource;
        let catalog = self.facts.catalog;
        let declared = catalog.entity_types().get(entity_type);
        let has_org = declared.is_some_and(|it| it.attributes.contains_key("org"))
            && !catalog.team_attributes(entity_type).contains_key("org");
        let owner = has_org.then(|| ("org".into(), Uid::new("Org", org.id.as_str()).into()));
        self.add(entity_type, id, Some(org.id.as_str()), Vec::from_iter(owner), attributes)
    }

    /// An entity with the engine's `values` and the team's `attributes`.
    fn add(
        &mut self,
        entity_type: &str,
        id: &str,
        org: Option<&str>,
        mut values: Values,
        attributes: &Attributes,
    ) -> Uid {
        let (uid, catalog) = (Uid::new(entity_type, id), self.facts.catalog);
        for (name, json) in attributes.iter().filter(|(name, _)| self.reads.has(Reads::other(name)))
        {
            let field = catalog.team_attributes(entity_type).get(name);
            match field.and_then(|field| catalog.convert(json, &field.ty, &String::new).ok()) {
                Some(value) => values.push((name.clone(), value)),
                None => self.misfits.push((uid.clone(), name.clone())),
            }
        }
        self.entities.push(Entity::new(uid.clone(), org.map(|id| Uid::new("Org", id)), values));
        uid
    }
}

/// Turns the engine's facts among `reads` into Cedar's values.
#[derive(Clone, Copy)]
struct Converter<'a> {
    request: &'a Request<'a>,
    catalog: &'a Catalog,
    reads: Reads,
}

impl Converter<'_> {
    fn values<T>(&self, table: &Table<T>, subject: &T) -> Result<Values, BadValue> {
        let mut values = Vec::new();
        for fact in table.among(self.reads) {
            if let Some(value) = (fact.get)(subject, self.request.principal, self.request.resource)
            {
                values.push((
                    SmolStr::new_static(fact.signature.name),
                    self.convert(value, fact.signature.ty)?,
                ));
            }
        }
        Ok(values)
    }

    fn convert(&self, value: FactValue<'_>, ty: FactType) -> Result<Value, BadValue> {
        Ok(match (value, ty) {
            (FactValue::Text(id), FactType::Entity(entity_type)) => {
                Uid::new(entity_type, id).into()
            }
            (FactValue::Text(text), _) => text.into(),
            (FactValue::Bool(flag), _) => flag.into(),
            (FactValue::Count(count), _) => count.into(),
            (FactValue::Time(instant), _) => Value::datetime(instant)?,
            (FactValue::Address(address), _) => Value::extension("ip", &address.to_string())?,
            (FactValue::Ranges(list), _) => {
                let ranges = list.entries().map(|entry| Value::extension("ip", &entry));
                Value::set(ranges.collect::<Result<Vec<_>, _>>()?)
            }
            (FactValue::Texts(texts), _) => Value::set(texts.iter().map(|it| it.as_str().into())),
            (FactValue::Actions(list), _) => {
                let listed = self.catalog.actions().filter(|action| list.contains(&action.name));
                Value::set(listed.map(|action| action.entity.uid().into()))
            }
            // A record can be compared as a whole, so it has every field that is declared.
            (FactValue::NewKey(key), _) => {
                let whole = Self { reads: self.request.action.facts, ..*self };
                Value::record(
                    whole
                        .values(&KEY_SETTINGS, key)?
                        .into_iter()
                        .chain(whole.values(&NEW_KEY, key)?),
                )
            }
            (FactValue::RateLimit(limit), _) => {
                Value::record(Self { reads: Reads::ALL, ..*self }.values(&RATE_LIMIT, limit)?)
            }
            (FactValue::Session(session), _) => {
                Value::record(Self { reads: Reads::ALL, ..*self }.values(&SESSION, session)?)
            }
        })
    }
}
