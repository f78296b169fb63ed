//! A generated schema, with its plans and lists.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use sendry_authz::policy::facts::SchemaVersion;
use serde_json::{Map, Value, json};

use super::pick;

pub const PLANS: [&str; 4] = ["free", "pro", "business", "enterprise"];
pub const ORGS: [&str; 4] = ["org_a", "org_b", "org_c", "org_d"];
pub const LISTS: [&str; 2] = ["embargo", "partners"];
/// Required facts that a schema from release 0.1 can only have as optional fields of its own.
const LATER_FLAGS: [&str; 3] = ["disabled", "old_secret", "checks_domains"];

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
    ("Key", "allowed_actions?", "Set<Action>"),
    ("Key", "allowed_domains?", "Set<String>"),
    ("Key", "disabled", "Bool"),
    ("Key", "created_by?", "String"),
    ("Key", "creator_is_member?", "Bool"),
    ("Key", "is_quarantined?", "Bool"),
    ("User", "level?", "Long"),
    ("Org", "risk?", "String"),
    ("Org", "country?", "Country"),
    ("Org", "owner?", "User"),
    ("Domain", "org", "Org"),
    ("Domain", "is_locked~", "Bool"),
    ("Domain", "owner?", "User"),
    ("Domain", "list?", "List"),
    ("List", "next?", "List"),
    ("List", "orgs?", "Set<Org>"),
    ("SignIn", "signed_in_at", "datetime"),
    ("SignIn", "mfa", "Bool"),
    ("Request", "asked_by?", "String"),
    ("Request", "session?", "SignIn"),
    ("Request", "old_secret", "Bool"),
    ("Send", "from_domain?", "String"),
    ("Send", "checks_domains", "Bool"),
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
const ACTIONS: [(&str, &str, &[&str]); 11] = [
    ("domains:delete", "[Org, Domain]", &[]),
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
    /// Otherwise it is one from release 0.1, whose own fields have the names of later facts.
    pub is_current: bool,
    /// The seed of each list that is defined.
    lists: BTreeMap<&'static str, u64>,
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
        let mut attributes: Vec<Attribute> = attributes.collect();
        let is_current = rng.u8(..4) > 0;
        for attribute in attributes.iter_mut().filter(|it| LATER_FLAGS.contains(&it.name)) {
            attribute.is_required = is_current;
        }
        let mut lists = BTreeMap::from(LISTS.map(|id| (id, rng.u64(..))));
        lists.retain(|_, _| rng.u8(..5) > 0);
        let defined = &PLANS[..rng.usize(1..PLANS.len())];
        Self {
            is_current,
            lists,
            attributes,
            countries: ["DE", "KP"].into(),
            groups: actions.iter().map(|&action| (action, pick(rng, &GROUPS))).collect(),
            plans: defined.iter().map(|&plan| (plan, rng.u64(..))).collect(),
        }
    }

    pub fn edit(&mut self, rng: &mut Rng) {
        match rng.u8(..8) {
            5 | 6 => drop(self.lists.insert(pick(rng, &LISTS), rng.u64(..))),
            7 => drop(self.lists.remove(pick(rng, &LISTS))),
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
        for declaration in [
            "Key in [Org]",
            "User in [Org]",
            "Org",
            "Plan in [Tier]",
            "List in [Tier]",
            "Domain in [Org]",
        ] {
            let name = declaration.split(' ').next().unwrap();
            lines.push(format!("entity {declaration} {};", record(&[name])));
        }
        lines.extend(
            ["Quota", "Settings", "Origin", "SignIn"]
                .map(|it| format!("type {it} = {};", record(&[it]))),
        );
        lines.extend(self.is_current.then(|| SchemaVersion::DECLARATION.to_owned()));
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
        self.entities("Plan", &self.plans)
    }

    pub fn lists(&self) -> Value {
        self.entities("List", &self.lists)
    }

    fn entities(&self, entity_type: &str, seeds: &BTreeMap<&str, u64>) -> Value {
        let entity = |(name, &seed): (&&str, &u64)| {
            let rng = &mut Rng::with_seed(seed);
            let mut attributes = Map::new();
            for attribute in self.attributes_of(&[entity_type]) {
                let (value, is_given) = (value_of(attribute.ty, rng), rng.bool());
                if is_given || attribute.is_required {
                    attributes.insert(attribute.name.to_owned(), value);
                }
            }
            let parents =
                if rng.bool() { json!([{ "type": "Tier", "id": "paid" }]) } else { json!([]) };
            json!({ "uid": { "type": entity_type, "id": name }, "attrs": attributes, "parents": parents })
        };
        seeds.iter().map(entity).collect()
    }
}

fn value_of(ty: &str, rng: &mut Rng) -> Value {
    match ty {
        "Long" => json!(pick(rng, &[0, 2, 100])),
        "Bool" => json!(rng.bool()),
        "Set<String>" => json!(["KP", "ci"][..rng.usize(..3)]),
        "Quota" if rng.bool() => json!({ "daily": 2 }),
        "Quota" => json!({ "daily": 100, "burst": i64::MAX }),
        "Plan" => json!({ "type": "Plan", "id": pick(rng, &PLANS) }),
        "Org" => json!({ "type": "Org", "id": pick(rng, &ORGS) }),
        "List" => json!({ "type": "List", "id": pick(rng, &LISTS) }),
        "Set<Org>" => json!([value_of("Org", rng)]),
        _ => json!(pick(rng, &["0.5", "20.0"])),
    }
}
