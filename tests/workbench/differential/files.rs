//! A generated policy folder, and an edit of it.

use std::fmt;

use fastrand::Rng;

use super::{
    condition::Condition,
    pick,
    schema::{GROUPS, Schema},
};
use crate::workbench::folder::{Folder, PLANS, ROUTES, SCHEMA};

/// The invariant that is only about allows with live delivery.
pub const NEVER_DELIVERED: &str = "captured";

const ACTIONS: [&str; 10] = [
    "domains:delete",
    "domains:delete",
    "emails:send",
    "emails:send",
    "emails:send",
    "logs:read",
    "api_keys:read",
    "api_keys:create",
    "api_keys:update",
    "api_keys:transfer",
];

/// The least that makes the engine serve a key with any of the three limits.
const LIMITS: &str = r#"
    forbid (principal is Key, action, resource) when { principal.disabled };
    forbid (principal is Key, action, resource)
        when { principal has allowed_actions && !principal.allowed_actions.contains(action) };
    forbid (principal is Key, action == Action::"emails:send", resource)
        when { principal has allowed_domains }
        unless { context has from_domain && principal.allowed_domains.contains(context.from_domain) };
    forbid (principal is Key, action == Action::"api_keys:update", resource)
        when { principal has allowed_actions || principal has allowed_domains };
"#;

#[derive(Debug, Clone)]
struct Rule {
    is_permit: bool,
    scope: String,
    clause: &'static str,
    condition: Condition,
}

#[derive(Debug, Clone)]
pub struct PolicyFiles {
    /// The only ones that any policy permits.
    pub actions: Vec<&'static str>,
    pub schema: Schema,
    enforces_limits: bool,
    rules: Vec<Rule>,
    /// When a test key's mail is captured.
    capture: Condition,
}

impl Rule {
    fn generate(schema: &Schema, rng: &mut Rng) -> Self {
        let is_permit = rng.u8(..4) == 0;
        let principal = pick(rng, &["", "", "", " is Key", " is User", r#" in Org::"org_a""#]);
        let action = match is_permit {
            true => format!(" in Action::{:?}", pick(rng, &GROUPS)),
            false => String::new(),
        };
        Self {
            is_permit,
            scope: format!("(principal{principal}, action{action}, resource)"),
            clause: pick(rng, &["when", "when", "unless"]),
            condition: Condition::generate(schema, 2, rng),
        }
    }

    fn text(&self, schema: &Schema) -> String {
        let effect = if self.is_permit { "permit" } else { "forbid" };
        format!("{effect} {} {} {{ {} }};\n", self.scope, self.clause, self.condition.text(schema))
    }
}

impl PolicyFiles {
    pub fn generate(rng: &mut Rng) -> Self {
        let actions = Vec::from_iter((0..rng.usize(1..=2)).map(|_| pick(rng, &ACTIONS)));
        let schema = Schema::generate(&actions, rng);
        let rules = (0..rng.usize(1..=2)).map(|_| Rule::generate(&schema, rng)).collect();
        Self {
            enforces_limits: schema.is_current && rng.u8(..4) > 0,
            actions,
            rules,
            capture: Condition::Joined("true", Vec::new()),
            schema,
        }
    }

    pub fn edited(&self, rng: &mut Rng) -> Self {
        let mut new = self.clone();
        let position = rng.usize(..new.rules.len());
        match rng.u8(..15) {
            12 => new.enforces_limits = self.schema.is_current && !self.enforces_limits,
            13 => new.schema.edit(rng),
            0 => drop(new.rules.remove(position)),
            1 => new.rules.push(Rule::generate(&new.schema, rng)),
            2 | 3 => new.schema.edit(rng),
            4..=6 => new.capture.add_presence(&new.schema, rng),
            _ => new.rules[position].condition.edit(&new.schema, rng),
        }
        new
    }

    /// With the `forbid`s and the obligations of `guarded` as its invariants.
    pub fn write(&self, guarded: &Self) -> Folder {
        let folder = self.write_with(&self.to_policies());
        folder.write("policies/invariants/all.cedar", guarded.to_invariants(&self.schema));
        folder
    }

    pub fn write_invariants_as_policies(&self, guarded: &Self) -> Folder {
        let invariants = guarded.to_invariants(&self.schema);
        self.write_with(&(invariants + &guarded.obligations(&self.schema)))
    }

    fn write_with(&self, policies: &str) -> Folder {
        let folder = Folder::empty();
        folder.write(SCHEMA, self.schema.text()).write(PLANS, self.schema.plans().to_string());
        folder.write("entities/data/lists.json", self.schema.lists().to_string());
        if self.enforces_limits {
            folder.write("policies/limits.cedar", LIMITS);
        }
        folder.write(ROUTES, "GET /v1/logs logs:read").write("policies/all.cedar", policies);
        folder
    }

    fn to_policies(&self) -> String {
        let actions =
            Vec::from_iter(self.actions.iter().map(|it| format!("Action::{it:?}"))).join(", ");
        let base = format!(
            "permit (principal, action in [{actions}], resource) unless {{ principal is Key && principal.scope == Scope::\"read_only\" }};\n"
        );
        let rules: String = self.rules.iter().map(|rule| rule.text(&self.schema)).collect();
        base + &rules + &self.obligations(&self.schema)
    }

    fn is_captured(&self, schema: &Schema) -> String {
        format!(
            r#"principal is Key && principal.mode == Mode::"test" && {}"#,
            self.capture.text(schema)
        )
    }

    fn obligations(&self, schema: &Schema) -> String {
        let rule = |(delivery, clause)| {
            format!(
                "@obligation_delivery({delivery:?}) @obligation_verify_domain(\"true\")\n\
                 permit (principal, action == Action::\"obligations\", resource) {clause} {{ {} }};\n",
                self.is_captured(schema)
            )
        };
        [("capture", "when"), ("live", "unless")].map(rule).concat()
    }

    fn to_invariants(&self, schema: &Schema) -> String {
        let forbids = self.rules.iter().enumerate().filter(|(_, rule)| !rule.is_permit);
        let forbids: String =
            forbids.map(|(id, it)| format!("@id(\"{id}\") {}", it.text(schema))).collect();
        format!(
            "{forbids}@id({NEVER_DELIVERED:?}) @allowed_with_delivery(\"live\")\n\
             forbid (principal, action, resource) when {{ {} }};\n",
            self.is_captured(schema)
        )
    }
}

impl fmt::Display for PolicyFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (schema, limits) = (&self.schema, if self.enforces_limits { LIMITS } else { "" });
        write!(
            f,
            "{}\n{}\n{}\n{}{limits}",
            schema.text(),
            schema.plans(),
            schema.lists(),
            self.to_policies()
        )
    }
}
