//! A grammar of conditions that are valid against a generated schema, and of small edits to them.

use fastrand::Rng;

use super::{
    pick,
    schema::{Attribute, CONTEXTS, Schema},
};

/// What a path starts at, the test that gives it its type, and that type.
const ROOTS: &[(&str, &str, &str)] = &[
    ("principal", "principal is Key", "Key"),
    ("principal", "principal is User", "User"),
    ("principal.org", "", "Org"),
    ("principal.org.plan", "", "Plan"),
    ("principal.org.plan", "", "Plan"),
    ("resource", "resource is Key", "Key"),
    ("resource", "resource is Org", "Org"),
    ("resource", "resource is Domain", "Domain"),
    ("context", "", "Context"),
    ("context", "", "Context"),
    ("context", "", "Context"),
    (r#"List::"embargo""#, "", "List"),
    (r#"List::"embargo""#, "", "List"),
    (r#"Org::"org_a""#, "", "Org"),
    (r#"Key::"key_a0""#, "", "Key"),
    (r#"User::"usr_0""#, "", "User"),
    (r#"Plan::"business""#, "", "Plan"),
    (r#"(if context.ip_listed then Org::"org_b" else principal.org)"#, "", "Org"),
    ("{ to: principal.org }.to", "", "Org"),
    ("action", "", "Action"),
];

/// The tests of a value of each type, which stands in for `$`.
fn tests_of(ty: &str) -> &'static [&'static str] {
    match ty {
        "Bool" => &["$", "!$", "$ == context.ip_listed"],
        "Long" => &["$ > 1", "$ == 0", "$ * 2 <= 100", "-$ < $ + 1", "[2, 100].contains($)"],
        "String" => &[
            r#"$ == "ci""#,
            r#"$ like "c*""#,
            r#"$ like "*@example.com""#,
            r#"$ like "*K*""#,
            "WORDS.contains($)",
        ],
        "datetime" => &[
            r#"$ < datetime("2090-01-01")"#,
            r#"$.offset(duration("1d")) > context.now"#,
            r#"$.toDate() >= datetime("2001-01-01")"#,
        ],
        "duration" => &[r#"$ < duration("1h")"#, "$.toMilliseconds() > 0"],
        "decimal" => &[r#"$.lessThan(decimal("1.0"))"#, r#"$ == decimal("20.00")"#],
        "ipaddr" => &[
            r#"$.isInRange(ip("192.0.2.0/24"))"#,
            "$.isIpv6()",
            "$.isLoopback()",
            r#"$ == ip("192.0.2.1/32")"#,
        ],
        "Set<ipaddr>" => &["$.isEmpty()", r#"$.contains(ip("192.0.2.1"))"#],
        "Set<String>" => &[
            r#"$.contains("KP")"#,
            "$.isEmpty()",
            "$.containsAny(WORDS)",
            "WORDS.containsAll($)",
            "context has label && $.contains(context.label)",
        ],
        "Set<Country>" => {
            &[r#"$.contains(Country::"KP")"#, r#"[Country::"DE", Country::"KP"].containsAll($)"#]
        }
        "Set<Action>" => {
            &["$.contains(action)", r#"$.contains(Action::"logs:read")"#, "$.isEmpty()"]
        }
        "Set<Org>" => &["$.contains(principal.org)", "resource in $"],
        "Domain" => &["$ in principal.org", r#"$ == Domain::"a""#],
        "Country" => &[r#"$ == Country::"KP""#, r#"$ in [Country::"DE", Country::"KP"]"#],
        "Scope" => &[r#"$ == Scope::"full_access""#, r#"$ != Scope::"read_only""#],
        "Mode" => &[r#"$ == Mode::"test""#],
        "Role" => &[r#"$ == Role::"member""#, r#"[Role::"admin", Role::"owner"].contains($)"#],
        "Org" => &[
            "$ == principal.org",
            r#"$ == Org::"org_a""#,
            "resource in $",
            "$ in ORGS",
            r#"$.hasTag("a")"#,
        ],
        "Key" | "User" => {
            &["$ in principal.org", "$ == principal", r#"$ in Org::"org_b""#, "$ in ORGS"]
        }
        "Plan" => &[r#"$ == Plan::"free""#, r#"$ in Tier::"paid""#, "$ == principal.org.plan"],
        "List" => &[r#"$ in Tier::"paid""#, r#"$ == List::"embargo""#],
        "Quota" | "Settings" | "Origin" | "SignIn" | "Context" => &["$ == $"],
        "Action" => &[
            r#"$ == Action::"obligations""#,
            r#"$ == Action::"emails:send""#,
            r#"$ in Action::"full_access""#,
            r#"$ == Action::"full_access""#,
        ],
        _ => panic!("no test of {ty}"),
    }
}

#[derive(Debug, Clone)]
pub enum Condition {
    Test(Test),
    Not(Box<Self>),
    /// The parts, and the text that they go into, one for each `$`.
    Joined(&'static str, Vec<Self>),
}

#[derive(Debug, Clone)]
pub struct Test {
    root: (&'static str, &'static str),
    path: Vec<Attribute>,
    text: &'static str,
    /// Whether it has `has` even for the attributes that the schema requires.
    is_careful: bool,
    /// `a has b.c` rather than `a has b && a.b has c`.
    is_chained: bool,
}

impl Test {
    fn generate(schema: &Schema, rng: &mut Rng) -> Self {
        let (root, guard, mut ty) = pick(rng, ROOTS);
        let mut path = Vec::new();
        while path.len() < 4 && (ty == "Context" || rng.u8(..6) > 0) {
            let attributes = if ty == "Context" {
                schema.attributes_of(&CONTEXTS)
            } else {
                schema.attributes_of(&[ty])
            };
            let Some(attribute) = rng.choice(attributes) else { break };
            ty = attribute.ty;
            path.push(attribute);
        }
        let text = pick(rng, tests_of(ty));
        Self {
            root: (root, guard),
            path,
            text,
            is_careful: rng.u8(..4) == 0,
            is_chained: rng.bool(),
        }
    }

    fn text(&self, schema: &Schema) -> String {
        let (mut value, mut parts) = (self.root.0.to_owned(), vec![self.root.1.to_owned()]);
        if self.is_careful && self.is_chained && !self.path.is_empty() {
            let names: Vec<&str> = self.path.iter().map(|it| it.name).collect();
            parts.push(format!("{value} has {}", names.join(".")));
            value = format!("{value}.{}", names.join("."));
        } else {
            for attribute in &self.path {
                if self.is_careful || value == "context" || !schema.requires(attribute) {
                    parts.push(format!("{value} has {}", attribute.name));
                }
                value = format!("{value}.{}", attribute.name);
            }
        }
        // Long enough to be shortened for the solver.
        let list = |entry: &dyn Fn(u8) -> String| Vec::from_iter((0..40).map(entry)).join(", ");
        let words = format!(r#"[{}, "ci", "KP"]"#, list(&|it| format!("\"K{it}\"")));
        let orgs = format!(r#"[{}, Org::"org_c"]"#, list(&|it| format!("Org::\"org_{it}\"")));
        parts.push(self.text.replace("WORDS", &words).replace("ORGS", &orgs).replace('$', &value));
        parts.retain(|part| !part.is_empty());
        format!("({})", parts.join(" && "))
    }
}

impl Condition {
    pub fn generate(schema: &Schema, depth: u8, rng: &mut Rng) -> Self {
        let part = |rng: &mut Rng| Self::generate(schema, depth - 1, rng);
        match if depth == 0 { 0 } else { rng.u8(..8) } {
            0..=3 => Self::Test(Test::generate(schema, rng)),
            4 => Self::Not(Box::new(part(rng))),
            5 => Self::Joined("($ && $)", vec![part(rng), part(rng)]),
            6 => Self::Joined("($ || $)", vec![part(rng), part(rng)]),
            _ => Self::Joined("(if $ then $ else $)", vec![part(rng), part(rng), part(rng)]),
        }
    }

    /// Joins it with a test of whether something is there: the kind that a schema seems to settle.
    pub fn add_presence(&mut self, schema: &Schema, rng: &mut Rng) {
        let is_of_context = rng.bool();
        let mut tests = std::iter::repeat_with(|| Test::generate(schema, rng));
        let suits =
            |test: &Test| !test.path.is_empty() && (test.root.0 == "context") == is_of_context;
        let test = tests.find(suits).unwrap();
        let text = pick(rng, &["true", r#"action != Action::"logs:read""#, "action == action"]);
        let presence = Self::Test(Test { text, is_careful: true, ..test });
        let is_constant = matches!(self, Self::Joined("true", _));
        let forms = ["($ && $)", "(!$ && $)", "($ || $)", "(!$ || $)"];
        let form = pick(rng, if is_constant { &forms[..2] } else { &forms });
        *self = Self::Joined(form, vec![presence, self.clone()]);
    }

    pub fn edit(&mut self, schema: &Schema, rng: &mut Rng) {
        match (rng.u8(..8), &mut *self) {
            (0..=3, _) => self.turn_care(),
            (4, Self::Test(_)) => *self = Self::generate(schema, 1, rng),
            (4 | 5, Self::Not(inner)) => inner.edit(schema, rng),
            (4 | 5, Self::Joined(_, parts)) => rng.choice(parts).unwrap().edit(schema, rng),
            _ => self.add_presence(schema, rng),
        }
    }

    fn turn_care(&mut self) {
        match self {
            Self::Test(test) => test.is_careful ^= true,
            Self::Not(inner) => inner.turn_care(),
            Self::Joined(_, parts) => parts.iter_mut().for_each(Self::turn_care),
        }
    }

    pub fn text(&self, schema: &Schema) -> String {
        match self {
            Self::Test(test) => test.text(schema),
            Self::Not(inner) => format!("(!{})", inner.text(schema)),
            Self::Joined(form, parts) => parts
                .iter()
                .fold(form.to_string(), |text, it| text.replacen('$', &it.text(schema), 1)),
        }
    }
}
