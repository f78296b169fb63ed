//! The requests that can reach the policies, as constraints on the variables.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use cedar_policy_symcc::{
    SymEnv,
    term::Term,
    term_factory::{self as f, and, eq, implies, not, or},
    term_type::TermType,
};

use super::{
    Unknown,
    entities::Plan,
    facts::{Party, Variables, are_possible, caller_field, caller_fields, stated},
    terms::{
        DATETIME, IPADDR, all, any, fields, get, if_present, is_before, is_between,
        is_single_address, is_valid_time, record, var,
    },
};
use crate::{policy::facts::Owner, workbench::scenario::MIDWEEK_NOON};

#[derive(Debug, Clone)]
pub struct SymbolicRequest {
    /// It supplies the entity types.
    pub environment: SymEnv,
    /// True of every request that the engine asks about. A proof assumes this and no more.
    pub certain: Term,
    variables: Arc<Variables>,
    /// The names of all context fields, the engine's too.
    declared: BTreeSet<String>,
    caller_fields: BTreeMap<String, Term>,
    /// Each plan's id and limit, by name.
    plans: BTreeMap<String, (Term, Term)>,
}

impl SymbolicRequest {
    pub fn new(variables: Arc<Variables>, environment: SymEnv, plans: &[Plan]) -> Self {
        let context = environment.request.context.type_of();
        let fields = caller_fields(&context).into_iter();
        let caller_fields =
            fields.map(|(name, ty)| (name.to_owned(), caller_field(name, ty))).collect();
        let plans =
            plans.iter().map(|it| (it.name.clone(), (it.id.clone(), it.limit.clone()))).collect();
        let declared = match &context {
            TermType::Record { rty } => rty.keys().map(ToString::to_string).collect(),
            _ => BTreeSet::new(),
        };
        let certain = true.into();
        let mut request = Self { environment, certain, variables, declared, caller_fields, plans };
        request.certain = request.certainties();
        request
    }

    /// Fails if two schemas give one context field different types.
    pub fn require_same_types(&self, other: &Self) -> Result<(), Unknown> {
        let differs = |(name, own): &(&String, &Term)| {
            other.caller_fields.get(*name).is_some_and(|theirs| theirs != *own)
        };
        self.caller_fields.iter().find(differs).map_or(Ok(()), |(name, _)| {
            Err(Unknown::Because(format!("context.{name} has changed its type")))
        })
    }

    /// The requests that either of two schemas describes.
    pub fn merge(&self, other: &Self) -> Result<Self, Unknown> {
        self.require_same_types(other)?;
        let mut merged = self.clone();
        merged.declared.extend(other.declared.clone());
        merged.caller_fields.extend(other.caller_fields.clone());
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

    fn certainties(&self) -> Term {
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
        }
        for parties in [it.keys().collect::<Vec<_>>(), it.orgs().to_vec()] {
            for (position, a) in parties.iter().enumerate() {
                facts.extend(parties.iter().skip(position + 1).map(|b| one_id_one_party(a, b)));
            }
        }
        facts.extend(self.caller_fields.values().map(|field| {
            if_present(field, |value| match value.type_of() {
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
        all(facts)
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

    /// Narrows to requests whose derived facts are sure to be right: no list has two addresses.
    /// Each part is a wish of its own, so that a goal which needs a range in one list keeps the rest.
    pub fn buildable(&self) -> Vec<Term> {
        let it = &*self.variables;
        let wanted = get(&get(&it.context, "key"), "allowed_ips");
        let lists = it.keys().map(|key| key.get("allowed_ips")).chain([wanted.clone()]);
        let mut facts: Vec<Term> = (0..)
            .zip(lists)
            .flat_map(|(position, list): (u8, Term)| {
                let only = var(&format!("address.{position}"), IPADDR);
                let is_only = eq(list.clone(), f::set_of([only.clone()], IPADDR));
                [or(f::set_is_empty(list), is_only), is_single_address(&only)]
            })
            .collect();
        if it.shape.by_key {
            let own = it.principal.get("allowed_ips");
            let is_entry = f::set_member(f::option_get(get(&it.context, "ip")), own.clone());
            let is_within = get(&get(&it.context, "key"), "within_caller_ips");
            facts.push(implies(get(&it.context, "ip_listed"), is_entry));
            facts.extend(it.key.iter().map(|key| {
                let is_same = eq(key.get("allowed_ips"), own.clone());
                let is_within = get(&it.context, "resource_within_caller_ips");
                implies(is_within, or(f::set_is_empty(own.clone()), is_same))
            }));
            facts.push(implies(is_within, or(f::set_is_empty(own.clone()), eq(wanted, own))));
        }
        facts
    }

    /// Narrows to requests that a reader would not find odd.
    pub fn plausible(&self) -> Term {
        let it = &*self.variables;
        let has_plan =
            |org: &Party| any(self.plans.values().map(|(id, _)| eq(org.get("plan"), id.clone())));
        let now = get(&it.context, "now");
        let is_small = |limit: &Term| is_between(limit, 1, 1000);
        all((it.orgs().into_iter().map(has_plan))
            .chain(it.keys().map(|key| is_before(&key.get("created_at"), &now)))
            .chain(
                [&it.own_org, &it.resource_org]
                    .map(|org| not(eq(org.id.clone(), it.target.id.clone()))),
            )
            .chain(
                self.plans
                    .values()
                    .filter(|(_, it)| !it.is_literal())
                    .map(|(_, it)| if_present(it, is_small)),
            ))
    }

    /// Narrows to a time near the usual one. Left to itself, the solver favours 1970 and 9999.
    pub fn timely(&self) -> Term {
        const DAY: i64 = 86_400_000;
        let noon = MIDWEEK_NOON.micros() / 1000;
        let is_near = |time: Term, span: i64| {
            is_between(&f::ext_datetime_val(time), noon - span, noon + span)
        };
        let made = self.variables.keys().map(|key| is_near(key.get("created_at"), 1000 * DAY));
        all(made.chain([is_near(get(&self.variables.context, "now"), DAY / 2)]))
    }

    /// A record of every fact, laid out as a description, with the plans' limits beside them.
    pub fn probe(&self) -> Term {
        let it = &*self.variables;
        let describe = |party: &Party, owner: Owner, org: Option<Term>| {
            let own =
                stated(&party.attributes, owner).into_iter().chain([("id", party.id.clone())]);
            record(own.chain(org.map(|org| ("org", org))))
        };
        let org = |party: &Party| describe(party, Owner::Org, None);
        let resource = match &it.key {
            Some(key) => describe(key, Owner::Key, Some(org(&it.resource_org))),
            None => record([("org", org(&it.resource_org))]),
        };
        let context = (stated(&it.context, Owner::Context).into_iter())
            .chain([("target", org(&it.target))])
            .filter(|(name, _)| self.declared.contains(*name))
            .chain(self.caller_fields.iter().map(|(name, field)| (name.as_str(), field.clone())));
        record([
            ("principal", describe(&it.principal, it.shape.principal(), Some(org(&it.own_org)))),
            ("resource", resource),
            ("context", record(context)),
            (
                "limits",
                record(self.plans.iter().map(|(name, (_, limit))| (name.as_str(), limit.clone()))),
            ),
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

fn one_id_one_party(a: &Party, b: &Party) -> Term {
    let same = fields(&a.attributes).map(|(name, value)| eq(value, b.get(name)));
    implies(eq(a.id.clone(), b.id.clone()), all(same))
}
