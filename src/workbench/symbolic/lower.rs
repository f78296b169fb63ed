//! Puts the engine's entities and context in place of the arbitrary ones in a compiled policy.

use std::collections::HashMap;

use cedar_policy::EntityUid;
use cedar_policy_core::{
    ast::{Entity, PartialValue},
    validator::ValidatorSchema,
};
use cedar_policy_symcc::{
    arc_ord::ArcOrd,
    op::{Op, Uuf},
    term::Term,
    term_factory::{self as f, eq},
    term_type::TermType,
};

use super::{
    Unknown,
    facts::{Variables, caller_field, caller_fields},
    terms::{all, conform, entity_type, record, var},
};
use crate::policy::Catalog;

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
        let name: &str = entity.uid().eid().as_ref();
        let schema: &ValidatorSchema = catalog.schema().as_ref();
        let declared = schema.get_entity_type(entity.uid().entity_type());
        if entity.tags().next().is_some() {
            return Err(Unknown::because("plans with tags cannot be reasoned about"));
        }
        let number = Term::from(0).type_of();
        let given_limit =
            catalog.key_limit(name).map_or(f::none_of(number.clone()), |it| f::some_of(it.into()));
        let has_limits = declared.and_then(|it| it.attr("max_keys")).is_some_and(|it| {
            TermType::of_type(&it.attr_type).is_ok_and(|declared| declared == number)
        });
        let limit = match limits {
            Limits::Any if has_limits => var(&format!("limit.{name}"), TermType::option_of(number)),
            _ => given_limit.clone(),
        };
        let mut attributes = Vec::new();
        for (attribute, value) in entity.attrs() {
            if let PartialValue::Value(value) = value
                && let Some(declared) = declared.and_then(|it| it.attr(attribute))
            {
                let term =
                    Term::from_value(value, &declared.attr_type).map_err(Unknown::because)?;
                attributes.push((attribute.as_str(), term));
            }
        }
        attributes.extend(has_limits.then(|| ("max_keys", limit.clone())));
        let literal = |uid: &cedar_policy_core::ast::EntityUID| EntityUid::from(uid.clone()).into();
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

pub struct Lowering<'a> {
    variables: &'a Variables,
    plans: &'a [Plan],
    /// Terms share their parts, and are exponentially larger when walked as trees.
    done: HashMap<*const Vec<Term>, Term>,
}

impl<'a> Lowering<'a> {
    /// Lowers terms that stay alive for as long as it does.
    pub fn new(variables: &'a Variables, plans: &'a [Plan]) -> Self {
        Self { variables, plans, done: HashMap::new() }
    }

    pub fn lower(&mut self, term: &'a Term) -> Term {
        match term {
            Term::Var(variable) if variable.id == "context" => self.context(&variable.ty),
            Term::Var(_) | Term::Prim(_) | Term::None(_) => term.clone(),
            Term::Some(inner) => f::some_of(self.lower(inner)),
            Term::Set { elts, elts_ty } => {
                f::set_of(elts.iter().map(|it| self.lower(it)), elts_ty.clone())
            }
            Term::Record(fields) => {
                f::record_of(fields.iter().map(|(name, it)| (name.clone(), self.lower(it))))
            }
            Term::App { op, args, ret_ty } => {
                let key: *const Vec<Term> = &**args;
                if let Some(done) = self.done.get(&key) {
                    return done.clone();
                }
                let args = args.iter().map(|it| self.lower(it)).collect();
                let lowered = self.apply(op, args, ret_ty);
                self.done.insert(key, lowered.clone());
                lowered
            }
        }
    }

    /// Goes through the factory where that can now simplify.
    fn apply(&self, op: &Op, args: Vec<Term>, ret_ty: &TermType) -> Term {
        let simplified = match (op, args.as_slice()) {
            (Op::Uuf(function), [id]) => self.look_up(function, id),
            (Op::RecordGet(name), [from]) => Some(f::record_get(from.clone(), name)),
            (Op::OptionGet, [from]) => Some(f::option_get(from.clone())),
            (Op::Not, [a]) => Some(f::not(a.clone())),
            (Op::And, [a, b]) => Some(f::and(a.clone(), b.clone())),
            (Op::Or, [a, b]) => Some(f::or(a.clone(), b.clone())),
            (Op::Eq, [a, b]) => Some(eq(a.clone(), b.clone())),
            (Op::Ite, [a, b, c]) => Some(f::ite(a.clone(), b.clone(), c.clone())),
            _ => None,
        };
        simplified.unwrap_or_else(|| Term::App {
            op: op.clone(),
            args: ArcOrd::new(args),
            ret_ty: ret_ty.clone(),
        })
    }

    /// An entity's attributes, ancestors or tag names. `None` leaves them arbitrary.
    fn look_up(&self, function: &Uuf, id: &Term) -> Option<Term> {
        let is_plan = function.arg == entity_type("Plan");
        let TermType::Set { ty: element } = &function.out else {
            if !function.id.starts_with("attrs[") {
                return None;
            }
            if !is_plan {
                return self
                    .variables
                    .of_party(id, |it| conform(it.attributes.clone(), &function.out));
            }
            // As in the engine, a plan that is not defined holds no keys.
            let undefined = conform(record([("max_keys", 0.into())]), &function.out);
            return Some(
                self.of_plan(id, undefined, |it| conform(it.attributes.clone(), &function.out)),
            );
        };
        let set = |members: &[Term]| {
            let members = members.iter().filter(|member| member.type_of() == **element);
            f::set_of(members.cloned(), (**element).clone())
        };
        if is_plan {
            return Some(self.of_plan(id, set(&[]), |plan| set(&plan.ancestors)));
        }
        let is_org = function.arg == entity_type("Org");
        self.variables
            .of_party(id, |party| if is_org { set(&[]) } else { set(&[party.get("org")]) })
    }

    fn of_plan(&self, id: &Term, undefined: Term, pick: impl Fn(&Plan) -> Term) -> Term {
        self.plans.iter().fold(undefined, |other, plan| {
            f::ite(eq(id.clone(), plan.id.clone()), pick(plan), other)
        })
    }

    fn context(&self, declared: &TermType) -> Term {
        let Term::Record(engines) = &self.variables.context else {
            return self.variables.context.clone();
        };
        let engines = engines.iter().map(|(name, term)| (name.as_str(), term.clone()));
        let callers =
            caller_fields(declared).into_iter().map(|(name, ty)| (name, caller_field(name, ty)));
        conform(record(engines.chain(callers)), declared)
    }
}
