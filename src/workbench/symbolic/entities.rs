//! Puts the engine's entities and context in place of the arbitrary ones in a compiled policy.
//!
//! symcc supposes that every entity exists and has what its schema requires. The engine loads only
//! those of the request, the plans and the data, and a plan that is no longer defined lacks its attributes.
//! So policies are compiled with every attribute optional, and here each gets its real value or none.

use cedar_policy::EntityUid;
use cedar_policy_symcc::{
    op::{Op, Uuf},
    term::Term,
    term_factory::{self as f, eq},
    term_type::TermType,
};

use super::{
    Unknown,
    facts::{Party, Variables, caller_field, caller_fields},
    rewrite::rewrite,
    tables::{Pick, Tables},
    terms::{all, any, conform, entity_type, fields, get, record, var},
};
use crate::policy::{
    Action, Catalog,
    cedar::{Entity, Field, Type, symbolic::attribute_terms},
};

/// What the plans' `max_keys` are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limits {
    /// Those of plans.json.
    Given,
    /// Variables, so that a proof holds whatever plans.json comes to say.
    Any,
}

#[derive(Debug)]
pub struct Plan {
    pub name: String,
    pub id: Term,
    /// An optional number.
    pub limit: Term,
    given_limit: Term,
    attributes: Term,
    ancestors: Vec<Term>,
}

impl Plan {
    pub fn new(entity: &Entity, catalog: &Catalog, limits: Limits) -> Result<Self, Unknown> {
        let name = entity.id();
        if entity.has_tags() {
            return Err(Unknown::because("plans with tags cannot be reasoned about"));
        }
        let number = Term::from(0).type_of();
        let given_limit =
            catalog.key_limit(name).map_or(f::none_of(number.clone()), |it| f::some_of(it.into()));
        let variable = |ty| var(&format!("limit.{name}"), ty);
        let limit = match (limits, declared_limit(catalog)) {
            (Limits::Any, Some(it)) if it.is_required => f::some_of(variable(number)),
            (Limits::Any, Some(_)) => variable(TermType::option_of(number)),
            _ => given_limit.clone(),
        };
        let mut attributes = attribute_terms(entity, catalog.schema()).map_err(Unknown::because)?;
        attributes.extend(declared_limit(catalog).map(|_| ("max_keys", limit.clone())));
        let literal = |uid| EntityUid::from(uid).into();
        Ok(Self {
            name: name.to_owned(),
            id: literal(entity.uid()),
            ancestors: entity.ancestors().map(literal).collect(),
            attributes: record(attributes),
            limit,
            given_limit,
        })
    }
}

/// That every plan has the limit which plans.json gives it.
pub fn given_limits(plans: &[Plan]) -> Term {
    all(plans.iter().map(|plan| eq(plan.limit.clone(), plan.given_limit.clone())))
}

/// `max_keys` in the schema, if it is the number that the engine takes it for.
pub fn declared_limit(catalog: &Catalog) -> Option<&Field> {
    catalog.entity_types().get("Plan")?.attributes.get("max_keys").filter(|it| it.ty == Type::Long)
}

/// The entities that the engine loads for a request.
pub struct Loaded<'a> {
    pub variables: &'a Variables,
    /// The action asked for.
    pub action: &'a Action,
    pub catalog: &'a Catalog,
    pub plans: &'a [Plan],
    pub tables: &'a Tables,
}

impl Loaded<'_> {
    /// A term over arbitrary entities, as a term over these.
    pub fn put_into(&self, term: &Term) -> Term {
        rewrite(term, &|term| match term {
            Term::Var(it) if it.id == "context" => Some(self.context(&it.ty)),
            Term::Var(it) if it.id == "resource" => Some(self.variables.resource().id.clone()),
            Term::App { op: Op::Uuf(function), args, .. } => self.look_up(function, args.first()?),
            _ => None,
        })
    }

    /// An entity's attributes, ancestors or tag names. `None` is for the values of tags, which are
    /// never reached, as no entity has any.
    fn look_up(&self, function: &Uuf, id: &Term) -> Option<Term> {
        match &function.out {
            TermType::Record { rty } if function.id.starts_with("attrs[") => {
                let attribute = |name: &str| {
                    let pick = |attributes: &Term, _: &[Term]| {
                        get(&conform(attributes.clone(), &function.out), name)
                    };
                    self.of_entity(function, id, name, &pick)
                };
                Some(record(rty.keys().map(|name| (name.as_str(), attribute(name)))))
            }
            TermType::Set { ty } if function.arg.is_entity_type() => {
                Some(self.of_entity(function, id, "", &|_, ancestors| {
                    let members = ancestors.iter().filter(|member| member.type_of() == **ty);
                    f::set_of(members.cloned(), (**ty).clone())
                }))
            }
            _ => None,
        }
    }

    /// `pick` of the attributes and ancestors of whichever entity `id` turns out to be. One that is
    /// not loaded has neither. `pick` is the part `name` of `function`.
    fn of_entity(&self, function: &Uuf, id: &Term, name: &str, pick: Pick<'_>) -> Term {
        let is = |other: &Term| eq(id.clone(), other.clone());
        let it = self.variables;
        let orgs = [&it.own_org, &it.resource_org].into_iter();
        let orgs = orgs.chain(self.action.has_context_field("target").then_some(&it.target));
        let mut cases: Vec<(Term, Term)> = Vec::new();
        if id.type_of() == entity_type("Plan") {
            let defined = self.plans.iter();
            cases.extend(defined.map(|it| (is(&it.id), pick(&it.attributes, &it.ancestors))));
            let is_in_use = any(orgs.clone().map(|org| is(&org.get("plan"))));
            let undefined = Catalog::UNDEFINED_PLAN.map(|(name, value)| (name, value.into()));
            cases.push((is_in_use, pick(&record(undefined), &[])));
        }
        let members = it.members().map(|it| (it, vec![it.get("org")]));
        for (party, ancestors) in members.chain(orgs.map(|org| (org, Vec::new()))) {
            if party.id.type_of() != id.type_of() {
                continue;
            }
            let value = pick(&self.attributes(party, &function.out), &ancestors);
            if party.id == *id {
                return value;
            }
            cases.push((is(&party.id), value));
        }
        let column = format!("{} {name}", function.id);
        let row = self.tables.look_up(id, &column, pick, pick(&record([]), &[]));
        cases.into_iter().rfold(row, |other, (is_it, value)| f::ite(is_it, value, other))
    }

    /// The engine's facts, and the team's attributes among those `declared`.
    fn attributes(&self, party: &Party, declared: &TermType) -> Term {
        let TermType::Record { rty } = declared else { return party.attributes.clone() };
        let team = self.catalog.team_attributes(party.entity_type);
        let own = rty.iter().filter(|(name, _)| team.contains_key(*name));
        let own = own.map(|(name, ty)| (name.as_str(), party.team_attribute(name, ty)));
        record(fields(&party.attributes).chain(own))
    }

    fn context(&self, declared: &TermType) -> Term {
        let Term::Record(engines) = &self.variables.context else {
            return self.variables.context.clone();
        };
        let engines = engines.iter().map(|(name, term)| (name.as_str(), term.clone()));
        let callers = caller_fields(self.action, declared)
            .into_iter()
            .map(|(name, ty)| (name, caller_field(name, ty)));
        conform(record(engines.chain(callers)), declared)
    }
}
