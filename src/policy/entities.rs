//! Builds the Cedar entities and context of a request, from the tables of facts.

use smol_str::SmolStr;

use super::{
    Catalog, PrincipalFacts, Request, Resource,
    cedar::{BadValue, Entity, Input, Uid, Value},
    facts::{CONTEXT, FactType, FactValue, KEY, KEY_SETTINGS, NEW_KEY, ORG, Reads, Table, USER},
};
use crate::domain::KeyFacts;

type Attributes = Vec<(SmolStr, Value)>;

/// Leaves out the facts that are not in `reads`. `actions` are further entities to include.
pub fn input(
    request: &Request<'_>,
    reads: Reads,
    catalog: &Catalog,
    actions: impl Iterator<Item = Entity>,
) -> Result<Input, BadValue> {
    let builder = Builder { request, reads: reads & catalog.declared_facts() };
    let principal = match request.principal {
        PrincipalFacts::Key(key) => builder.key(key)?,
        PrincipalFacts::User(user) => {
            let org = Uid::new("Org", user.org.id.as_str());
            Entity::new(Uid::new("User", user.id.as_str()), Some(org), builder.values(&USER, user)?)
        }
    };
    let resource = match request.resource {
        Resource::Org(org) => Uid::new("Org", org.id.as_str()),
        Resource::Key(key) => Uid::new("Key", key.id.as_str()),
    };
    let parties = [principal.uid(), resource];
    let mut all = vec![principal, request.action.entity.clone()];
    all.extend(request.resource.key().map(|key| builder.key(key)).transpose()?);

    let (own_org, reads_plans) = (request.principal.org(), catalog.shows_plans(reads));
    let target =
        request.context.target.as_ref().filter(|_| request.action.has_context_field("target"));
    let others = [request.resource.org()].into_iter().chain(target);
    for org in [own_org].into_iter().chain(others.filter(|org| org.id != own_org.id)) {
        all.push(Entity::new(Uid::new("Org", org.id.as_str()), None, builder.values(&ORG, org)?));
        all.extend(reads_plans.then(|| catalog.plan_entity(&org.plan)));
    }
    all.extend(catalog.plan_entities().filter(|_| reads_plans).cloned().chain(actions));

    let own_fields = Builder { reads: reads & request.action.facts, ..builder };
    let mut context = own_fields.values(&CONTEXT, request.context)?;
    let passed = request.context.fields.iter();
    context.extend(passed.filter(|(name, _)| request.action.has_context_field(name)).cloned());
    Input::new(parties, context, all)
}

#[derive(Clone, Copy)]
struct Builder<'a> {
    request: &'a Request<'a>,
    reads: Reads,
}

impl Builder<'_> {
    fn key(&self, key: &KeyFacts) -> Result<Entity, BadValue> {
        let mut attributes = self.values(&KEY, key)?;
        attributes.extend(self.values(&KEY_SETTINGS, &key.settings)?);
        let org = Uid::new("Org", key.org.id.as_str());
        Ok(Entity::new(Uid::new("Key", key.id.as_str()), Some(org), attributes))
    }

    fn values<T>(&self, table: &Table<T>, subject: &T) -> Result<Attributes, BadValue> {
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
        })
    }
}
