//! The requests that can reach the policies, as constraints on the variables.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use cedar_policy::EntityUid;
use cedar_policy_symcc::{
    SymEnv,
    term::Term,
    term_factory::{self as f, and, eq, implies, not, or},
    term_type::TermType,
};

use super::{
    Unknown,
    certain::Certainties,
    entities::Plan,
    facts::{Party, Variables, are_possible, caller_field, caller_fields},
    terms::{
        DATETIME, IPADDR, all, any, entity_name, fields, get, if_present, is_before, is_between,
        is_single_address, is_valid_time,
    },
};
use crate::policy::{Action, Catalog, facts::Owner};

#[derive(Debug, Clone)]
pub struct SymbolicRequest {
    /// It supplies the entity types.
    pub environment: SymEnv,
    pub(super) certain: Certainties,
    pub(super) variables: Arc<Variables>,
    /// The names of all context fields, the engine's too.
    pub(super) declared: BTreeSet<String>,
    caller_fields: BTreeMap<String, Term>,
    /// The optional type of each of the team's attributes, by its owner's type and its name.
    attributes: BTreeMap<(&'static str, String), TermType>,
    /// Each plan's id and limit, by name.
    pub(super) plans: BTreeMap<String, (Term, Term)>,
    /// The actions that cannot be asked for.
    pub(super) groups: Vec<Term>,
}

impl SymbolicRequest {
    pub fn new(
        variables: Arc<Variables>,
        environment: SymEnv,
        plans: &[Plan],
        catalog: &Catalog,
        action: &Action,
    ) -> Result<Self, Unknown> {
        let context = environment.request.context.type_of();
        let fields = caller_fields(action, &context).into_iter();
        let caller_fields =
            fields.map(|(name, ty)| (name.to_owned(), caller_field(name, ty))).collect();
        let plans =
            plans.iter().map(|it| (it.name.clone(), (it.id.clone(), it.limit.clone()))).collect();
        let declared = match &context {
            TermType::Record { rty } => rty.keys().map(ToString::to_string).collect(),
            _ => BTreeSet::new(),
        };
        let mut attributes = BTreeMap::new();
        for owner in variables.parties().map(|party| party.entity_type) {
            let all = environment.entities.attrs(&entity_name(owner)).map(|it| it.out_type());
            let Some(TermType::Record { rty }) = all else {
                return Err(Unknown::Because(format!("the attributes of {owner} are not known")));
            };
            let own =
                rty.iter().filter(|(name, _)| catalog.team_attributes(owner).contains_key(*name));
            attributes.extend(own.map(|(name, ty)| ((owner, name.to_string()), ty.clone())));
        }
        let groups = catalog.actions_and_groups().iter().filter(|it| !it.is_askable());
        let groups = groups.map(|it| EntityUid::from(it.entity.uid()).into()).collect();
        let certain = Certainties::default();
        let mut request = Self {
            environment,
            certain,
            variables,
            declared,
            caller_fields,
            attributes,
            plans,
            groups,
        };
        request.certain = request.certainties();
        Ok(request)
    }

    /// The team's own context fields, each optional.
    pub fn caller_fields(&self) -> impl Iterator<Item = (&str, &Term)> {
        self.caller_fields.iter().map(|(name, field)| (name.as_str(), field))
    }

    /// The team's own attributes of `party`, each optional.
    pub fn team_attributes(&self, party: &Party) -> Vec<(&str, Term)> {
        let own = self.attributes.iter().filter(|((owner, _), _)| *owner == party.entity_type);
        own.map(|((_, name), ty)| (name.as_str(), party.team_attribute(name, ty))).collect()
    }

    /// Fails if two schemas give one context field or attribute different types or meanings.
    pub fn require_same_types(&self, other: &Self) -> Result<(), Unknown> {
        for name in self.declared.intersection(&other.declared) {
            match (self.caller_fields.get(name), other.caller_fields.get(name)) {
                (ours, theirs) if ours == theirs => {}
                (Some(_), Some(_)) => {
                    return Err(Unknown::Because(format!("context.{name} has changed its type")));
                }
                _ => {
                    let why = format!("context.{name} is the engine's on one side only");
                    return Err(Unknown::Because(why));
                }
            }
        }
        let differs =
            |(key, ty): &(_, &TermType)| other.attributes.get(*key).is_some_and(|it| it != *ty);
        self.attributes.iter().find(differs).map_or(Ok(()), |((owner, name), _)| {
            Err(Unknown::Because(format!("the attribute {name} of {owner} has changed its type")))
        })
    }

    /// The requests that either of two schemas describes.
    pub fn merge(&self, other: &Self) -> Result<Self, Unknown> {
        self.require_same_types(other)?;
        let mut merged = self.clone();
        merged.declared.extend(other.declared.clone());
        merged.caller_fields.extend(other.caller_fields.clone());
        merged.attributes.extend(other.attributes.clone());
        merged.plans.extend(other.plans.clone());
        let types = &mut Arc::make_mut(&mut merged.environment.entities).0;
        for (name, theirs) in other.environment.entities.iter() {
            let ours = types.entry(name.clone()).or_insert_with(|| theirs.clone());
            let both = ours.members.take().zip(theirs.members.clone());
            ours.members = both.map(|(ours, theirs)| ours.into_iter().chain(theirs).collect());
        }
        merged.certain = merged.certainties();
        Ok(merged)
    }

    fn certainties(&self) -> Certainties {
        let it = &*self.variables;
        let mut facts = vec![
            are_possible(&it.context, Owner::Context),
            are_possible(&it.principal.attributes, it.shape.principal()),
            self.address_certainties(),
            self.resource_address_certainties(),
        ];
        facts.extend(it.key.iter().map(|key| are_possible(&key.attributes, Owner::Key)));
        facts.extend(it.orgs().map(|org| are_possible(&org.attributes, Owner::Org)));
        if it.shape.by_key {
            // An expired key is turned away before any policy runs.
            let is_to_come = |end: &Term| is_before(&get(&it.context, "now"), end);
            facts.push(if_present(&it.principal.get("expires_at"), is_to_come));
            facts.push(f::is_none(get(&it.context, "session")));
        } else {
            facts.push(not(get(&it.context, "old_secret")));
        }
        let is_other_key = it.key.iter().filter(|_| it.shape.by_key);
        let is_other_key =
            any(is_other_key.map(|key| not(eq(key.id.clone(), it.principal.id.clone()))));
        facts.push(implies(get(&it.context, "resource_made_caller"), is_other_key));
        for parties in [it.keys().collect::<Vec<_>>(), it.orgs().to_vec()] {
            for (position, a) in parties.iter().enumerate() {
                facts
                    .extend(parties.iter().skip(position + 1).map(|b| self.one_id_one_party(a, b)));
            }
        }
        let attributes = it.parties().flat_map(|party| self.team_attributes(party)).map(|it| it.1);
        facts.extend(self.caller_fields.values().cloned().chain(attributes).map(|field| {
            if_present(&field, |value| match value.type_of() {
                ty if ty == DATETIME => is_valid_time(value),
                ty if ty == IPADDR => is_single_address(value),
                _ => true.into(),
            })
        }));
        facts.extend(
            self.plans
                .values()
                .map(|(_, limit)| if_present(limit, |it| is_between(it, 0, i64::MAX))),
        );
        Certainties::new(facts, it.parties().map(|party| &party.id))
    }

    fn one_id_one_party(&self, a: &Party, b: &Party) -> Term {
        let facts = fields(&a.attributes).map(|(name, value)| eq(value, b.get(name)));
        let attributes = self.team_attributes(a).into_iter().zip(self.team_attributes(b));
        let attributes = attributes.map(|((_, a), (_, b))| eq(a, b));
        all(facts.chain(attributes).map(|fact| implies(eq(a.id.clone(), b.id.clone()), fact)))
    }

    /// What can be said of `ip_listed` and `within_caller_ips` without looking into each range.
    fn address_certainties(&self) -> Term {
        let it = &*self.variables;
        let after = get(&it.context, "key");
        let (ip, is_listed) = (get(&it.context, "ip"), get(&it.context, "ip_listed"));
        let (wanted, is_within) = (get(&after, "allowed_ips"), get(&after, "within_caller_ips"));
        if !it.shape.by_key {
            return and(not(is_listed), is_within);
        }
        let own = it.principal.get("allowed_ips");
        let is_open = f::set_is_empty(own.clone());
        let is_entry =
            and(f::is_some(ip.clone()), f::set_member(f::option_get(ip.clone()), own.clone()));
        all([
            implies(is_listed.clone(), and(f::is_some(ip), not(is_open.clone()))),
            implies(is_entry, is_listed),
            implies(or(is_open.clone(), eq(wanted.clone(), own)), is_within.clone()),
            implies(and(not(is_open), f::set_is_empty(wanted)), not(is_within)),
        ])
    }

    /// The same for `resource_within_caller_ips`.
    fn resource_address_certainties(&self) -> Term {
        let it = &*self.variables;
        let is_within = get(&it.context, "resource_within_caller_ips");
        let Some(key) = it.key.as_ref().filter(|_| it.shape.by_key) else { return is_within };
        let (own, theirs) = (it.principal.get("allowed_ips"), key.get("allowed_ips"));
        let after = get(&it.context, "key");
        let is_kept = eq(theirs.clone(), get(&after, "allowed_ips"));
        let (is_open, is_unlimited) =
            (f::set_is_empty(own.clone()), f::set_is_empty(theirs.clone()));
        let has_own_entries = and(not(is_unlimited.clone()), f::set_subset(theirs, own));
        all([
            implies(or(is_open.clone(), has_own_entries), is_within.clone()),
            implies(and(not(is_open), is_unlimited), not(is_within.clone())),
            implies(is_kept, eq(is_within, get(&after, "within_caller_ips"))),
        ])
    }

    /// The enumerations, on which a formula's meaning depends.
    pub(super) fn enumerations(&self) -> String {
        let types = self.environment.entities.iter();
        let members = types.filter_map(|(name, it)| Some((name.to_string(), it.members.as_ref()?)));
        format!("{:?}", members.collect::<Vec<_>>())
    }

    pub fn is_by_key(&self) -> bool {
        self.variables.shape.by_key
    }
}
