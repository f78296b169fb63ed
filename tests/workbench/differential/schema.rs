//! A generated schema and its plans.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Map, Value, json};

use super::pick;

pub const PLANS: [&str; 4] = ["free", "pro", "business", "enterprise"];
pub const ORGS: [&str; 4] = ["org_a", "org_b", "org_c", "org_d"];

/// Owner, name and type. A name ends in `?` if it is optional, and in `~` if that is left to chance.
const ATTRIBUTES: &[(&str, &str, &str)] = &[
    ("Key", "org", "Org"),
    ("Key", "name~", "String"),
    ("Key", "scope", "Scope"),
    ("Key", "mode", "Mode"),
    ("Key", "created_at", "datetime"),
    ("Key", "expires_at?", "datetime"),
    ("Key", "allowed_ips", "Set<ipaddr>"),
    ("Key", "list?", "List"),
    ("User", "org", "Org"),
    ("User", "email", "String"),
    ("User", "role?", "Role"),
    ("Org", "name~", "String"),
    ("Org", "plan", "Plan"),
    ("Org", "suspended", "Bool"),
    ("Plan", "max_keys~", "Long"),
    ("Plan", "can_send~", "Bool"),
    ("Plan", "regions~", "Set<String>"),
    ("Plan", "quota~", "Quota"),
    ("Plan", "upgrade?", "Plan"),
    ("Plan", "sponsor?", "Org"),
    ("Plan", "list?", "List"),
    ("Plan", "price~", "decimal"),
    ("List", "items~", "Set<String>"),
    ("List", "is_open", "Bool"),
    ("Quota", "daily", "Long"),
    ("Quota", "burst?", "Long"),
    ("Settings", "scope", "Scope"),
    ("Settings", "mode", "Mode"),
    ("Settings", "expires_at?", "datetime"),
    ("Settings", "allowed_ips", "Set<ipaddr>"),
    ("Settings", "within_caller_ips", "Bool"),
    ("Origin", "country~", "Country"),
    ("Origin", "hops?", "Long"),
    ("Request", "now", "datetime"),
    ("Request", "ip?", "ipaddr"),
    ("Request", "ip_listed", "Bool"),
    ("Request", "label?", "String"),
    ("Send", "domain_verified?", "Bool"),
    ("Send", "size~", "Long"),
    ("Send", "countries?", "Set<Country>"),
    ("Send", "tags?", "Set<String>"),
    ("Send", "origin?", "Origin"),
    ("Send", "at?", "datetime"),
    ("Send", "delay?", "duration"),
    ("Send", "cost?", "decimal"),
    ("Change", "key~", "Settings"),
    ("Takeover", "resource_within_caller_ips", "Bool"),
    ("Count", "key_count", "Long"),
    ("Transfer", "target", "Org"),
    ("Transfer", "target_role?", "Role"),
];

/// Name, resources, and the parts of its context beside `Request`.
const ACTIONS: [(&str, &str, &[&str]); 10] = [
    ("emails:send", "Org", &["Send"]),
    ("logs:read", "Org", &[]),
    ("api_keys:read", "[Org, Key]", &[]),
    ("api_keys:create", "Org", &["Change", "Count"]),
    ("api_keys:update", "Key", &["Change", "Takeover"]),
    ("api_keys:transfer", "Key", &["Count", "Transfer"]),
    ("api_keys:rotate", "Key", &[]),
    ("api_keys:revoke", "Key", &[]),
    ("audit_events:read", "Org", &[]),
    ("obligations", "[Org, Key]", &[]),
];
pub const CONTEXTS: [&str; 6] = ["Request", "Send", "Change", "Takeover", "Count", "Transfer"];
pub const GROUPS: [&str; 3] = ["read_only", "sending_access", "full_access"];

#[derive(Debug, Clone, Copy)]
pub struct Attribute {
    pub owner: &'static str,
    pub name: &'static str,
    pub ty: &'static str,
    pub is_required: bool,
}

#[derive(Debug, Clone)]
pub struct Schema {
    attributes: Vec<Attribute>,
    countries: BTreeSet<&'static str>,
    groups: BTreeMap<&'static str, &'static str>,
    /// The seed of each plan that is defined.
    plans: BTreeMap<&'static str, u64>,
}

impl Schema {
    pub fn generate(actions: &[&'static str], rng: &mut Rng) -> Self {
        let attributes = ATTRIBUTES.iter().map(|&(owner, name, ty)| Attribute {
            owner,
            name: name.trim_end_matches(['?', '~']),
            ty,
            is_required: if name.ends_with('~') { rng.u8(..3) > 0 } else { !name.ends_with('?') },
        });
        let attributes = attributes.collect();
        let defined = &PLANS[..rng.usize(1..PLANS.len())];
        Self {
            attributes,
            countries: ["DE", "KP"].into(),
            groups: actions.iter().map(|&action| (action, pick(rng, &GROUPS))).collect(),
            plans: defined.iter().map(|&plan| (plan, rng.u64(..))).collect(),
        }
    }

    pub fn edit(&mut self, rng: &mut Rng) {
        match rng.u8(..5) {
            0 => drop(self.countries.insert("FR")),
            1 => drop(self.plans.insert(pick(rng, &PLANS), rng.u64(..))),
            2 => drop(self.plans.remove(pick(rng, &PLANS[1..]))),
            3 => self.groups.values_mut().for_each(|group| *group = pick(rng, &GROUPS)),
            _ => {
                let open =
                    self.attributes.iter_mut().zip(ATTRIBUTES).filter(|it| it.1.1.ends_with('~'));
                rng.choice(open.collect::<Vec<_>>()).unwrap().0.is_required ^= true;
            }
        }
    }

    pub fn attributes_of(&self, owners: &[&str]) -> Vec<Attribute> {
        self.attributes.iter().filter(|it| owners.contains(&it.owner)).copied().collect()
    }

    pub fn requires(&self, attribute: &Attribute) -> bool {
        self.attributes_of(&[attribute.owner])
            .iter()
            .any(|it| it.name == attribute.name && it.is_required)
    }

    pub fn text(&self) -> String {
        let record = |owners: &[&str]| {
            let field = |it: &Attribute| {
                format!("{}{}: {}", it.name, if it.is_required { "" } else { "?" }, it.ty)
            };
            format!(
                "{{ {} }}",
                Vec::from_iter(self.attributes_of(owners).iter().map(field)).join(", ")
            )
        };
        let mut lines = vec![
            format!("entity Scope enum {GROUPS:?}; action {};", GROUPS.join(", ")),
            r#"entity Mode enum ["live", "test"]; entity Role enum ["member", "admin", "owner"];"#
                .into(),
            format!("entity Country enum {:?}; entity Tier;", Vec::from_iter(&self.countries)),
        ];
        for declaration in
            ["Key in [Org]", "User in [Org]", "Org", "Plan in [Tier]", "List in [Tier]"]
        {
            let name = declaration.split(' ').next().unwrap();
            lines.push(format!("entity {declaration} {};", record(&[name])));
        }
        lines.extend(
            ["Quota", "Settings", "Origin"].map(|it| format!("type {it} = {};", record(&[it]))),
        );
        for (name, resources, parts) in ACTIONS {
            let group = self.groups.get(name).map(|it| format!("in [{it:?}]")).unwrap_or_default();
            let context = record(&[&["Request"], parts].concat());
            lines.push(format!(
                "action {name:?} {group} appliesTo {{ principal: [Key, User], resource: {resources}, context: {context} }};"
            ));
        }
        lines.join("\n")
    }

    pub fn plans(&self) -> Value {
        let plan = |(name, &seed): (&&str, &u64)| {
            let rng = &mut Rng::with_seed(seed);
            let mut attributes = Map::new();
            for attribute in self.attributes_of(&["Plan"]) {
                let (value, is_given) = (plan_value(attribute.ty, rng), rng.bool());
                if is_given || attribute.is_required {
                    attributes.insert(attribute.name.to_owned(), value);
                }
            }
            let parents =
                if rng.bool() { json!([{ "type": "Tier", "id": "paid" }]) } else { json!([]) };
            json!({ "uid": { "type": "Plan", "id": name }, "attrs": attributes, "parents": parents })
        };
        self.plans.iter().map(plan).collect()
    }
}

fn plan_value(ty: &str, rng: &mut Rng) -> Value {
    match ty {
        "Long" => json!(pick(rng, &[0, 2, 100])),
        "Bool" => json!(rng.bool()),
        "Set<String>" => json!(["KP", "ci"][..rng.usize(..3)]),
        "Quota" if rng.bool() => json!({ "daily": 2 }),
        "Quota" => json!({ "daily": 100, "burst": i64::MAX }),
        "Plan" => json!({ "type": "Plan", "id": pick(rng, &PLANS) }),
        "Org" => json!({ "type": "Org", "id": pick(rng, &ORGS) }),
        "List" => json!({ "type": "List", "id": "embargo" }),
        _ => json!(pick(rng, &["0.5", "20.0"])),
    }
}
