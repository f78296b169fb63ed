//! Splits a rule into the tests that a key's profile settles, and what is left for each request.

use super::{
    Rule,
    cedar::{AddressTest, Condition, Timing},
    facts::{self, Reads},
};

/// The engine's facts that tell nearly every key, or request, from every other.
const DISTINCTIVE: [&str; 5] = ["now", "created_at", "created_by", "expires_at", "name"];

#[derive(Debug, Default)]
pub struct Split {
    /// They need no more than the key, its organization and the time.
    pub settled: Vec<(Condition, Timing)>,
    /// The facts that the other tests read.
    pub reads: Reads,
    /// `None` if those can tell any address from any other.
    pub addresses: Option<Vec<AddressTest>>,
}

impl Split {
    pub fn of(rule: &Rule) -> Self {
        if rule.condition.has_whole_context() {
            return Self { reads: Reads::ALL, ..Self::default() };
        }
        let addresses = rule.condition.address_tests();
        let addresses =
            addresses.filter(|all| all.iter().all(|it| is_about_the_key(&it.given, &[])));
        let mut split = Self { addresses, ..Self::default() };
        for test in rule.condition.logic().tests() {
            let is_teams = |name| facts::named(name) == Reads::other(name);
            let is_distinctive =
                test.names().any(|name| DISTINCTIVE.contains(&name) || is_teams(name));
            if is_distinctive && is_about_the_key(test, &["now"]) {
                split.settled.push((test.clone(), Timing::of(test)));
            } else {
                split.reads = split.reads | test.names().map(facts::named).collect();
            }
        }
        split
    }
}

/// Whether it needs no more of a request on the key's own organization than the context's `fields`.
/// The scope counts as more, since a denial is worded by trying the other scopes.
fn is_about_the_key(part: &Condition, fields: &[&str]) -> bool {
    part.needs().fields.iter().all(|name| fields.contains(&name.as_str()))
        && !part.mentions_action()
        && part.names().all(|name| name != "scope")
}
