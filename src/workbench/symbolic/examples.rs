//! What is wished of the solver's example, and how it is read back.

use cedar_policy_symcc::{
    term::Term,
    term_factory::{self as f, eq, implies, not, or},
    term_type::TermType,
};
use smol_str::SmolStr;

use super::{
    facts::{Party, stated},
    request::SymbolicRequest,
    terms::{
        IPADDR, all, any, get, if_present, is_before, is_between, is_single_address, record, var,
    },
};
use crate::{policy::facts::Owner, workbench::scenario::MIDWEEK_NOON};

const EVERYDAY_DOMAINS: [&str; 2] = ["example.com", "example.net"];

impl SymbolicRequest {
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
        facts.extend(self.writable_limits());
        facts
    }

    /// Narrows to limits that a customer could have written: no wildcards, whose meaning the solver
    /// does not know, no groups of actions, and real domains.
    fn writable_limits(&self) -> Vec<Term> {
        let keys = self.key_settings();
        let domains = EVERYDAY_DOMAINS.map(|name| Term::from(SmolStr::new(name)));
        let domains = f::set_of(domains, TermType::String);
        let lacks_groups = |list: &Term| {
            all(self.groups.iter().map(|group| not(f::set_member(group.clone(), list.clone()))))
        };
        let each = |name: &str, test: &dyn Fn(&Term) -> Term| {
            all(keys.iter().map(|key| if_present(&get(key, name), test)))
        };
        let from = get(&self.variables.context, "from_domain");
        vec![
            each("action_wildcards", &|list| f::set_is_empty(list.clone())),
            each("allowed_actions", &lacks_groups),
            each("allowed_actions", &|list| not(f::set_is_empty(list.clone()))),
            each("allowed_domains", &|list| not(f::set_is_empty(list.clone()))),
            each("allowed_domains", &|list| f::set_subset(list.clone(), domains.clone())),
            if_present(&from, |name| f::set_member(name.clone(), domains.clone())),
        ]
    }

    pub fn lists_no_actions(&self) -> Term {
        all(self.key_settings().iter().map(|key| f::is_none(get(key, "allowed_actions"))))
    }

    /// The records of the keys that take part, and of `context.key`.
    fn key_settings(&self) -> Vec<Term> {
        let keys = self.variables.keys().map(|key| key.attributes.clone());
        keys.chain([get(&self.variables.context, "key")]).collect()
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
        let identify = |party: &Party| {
            [("id", party.id.clone()), ("attributes", record(self.team_attributes(party)))]
        };
        let describe = |party: &Party, owner: Owner, org: Option<Term>| {
            let own = stated(&party.attributes, owner).into_iter().chain(identify(party));
            record(own.chain(org.map(|org| ("org", org))))
        };
        let org = |party: &Party| describe(party, Owner::Org, None);
        let owner = org(&it.resource_org);
        let resource = match (&it.key, &it.service_resource) {
            (Some(key), _) => describe(key, Owner::Key, Some(owner)),
            (None, Some(resource)) => {
                let entity_type = SmolStr::new(resource.entity_type).into();
                record(
                    identify(resource).into_iter().chain([("type", entity_type), ("org", owner)]),
                )
            }
            (None, None) => record([("org", owner)]),
        };
        let context = (stated(&it.context, Owner::Context).into_iter())
            .chain([("target", org(&it.target))])
            .filter(|(name, _)| self.declared.contains(*name))
            .chain(self.caller_fields().map(|(name, field)| (name, field.clone())));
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
}
