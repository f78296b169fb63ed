//! What is measured, in the order in which it runs, and the target of each.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Floor,
    YieldingFloor,
    CedarAgent,
    Cerbos,
    Ours(Workload),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Workload {
    pub keys: Keys,
    pub rules: Rules,
    pub asking: Asking,
    /// How many different addresses the requests come from.
    pub addresses: u32,
    pub extra: Extra,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keys {
    Hot,
    /// With attributes and `allowed_actions`.
    Narrow,
    Million,
    ColdSqlite,
    ColdPostgres,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rules {
    Shipped,
    Examples(&'static [&'static str]),
    /// On attributes, and on a list of this length.
    OwnData(usize),
    /// With a rule for each of 10,000 organizations.
    Tenants,
    RateLimited,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Asking {
    ByAction,
    /// With a field that a rule reads and that is new each time, so that Cedar always runs.
    Uncached,
    ByRoute,
    Nginx,
    Batch,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extra {
    Nothing,
    Revoking,
    Log,
    Redis,
}

pub struct Row {
    pub name: &'static str,
    pub subject: Subject,
    /// The row that it is compared with, and the least share of that which it should reach.
    pub target: Option<(&'static str, f64)>,
}

const FIVE: Rules = Rules::Examples(&[
    "max-key-age",
    "office-hours",
    "block-network",
    "freeze-org",
    "recipient-limit",
]);
const WARM: Workload = Workload {
    keys: Keys::Hot,
    rules: Rules::Shipped,
    asking: Asking::ByAction,
    addresses: 1,
    extra: Extra::Nothing,
};
const MISSES: Workload = Workload { asking: Asking::Uncached, ..WARM };
const OWN_DATA: Workload = Workload { keys: Keys::Narrow, rules: Rules::OwnData(100_000), ..WARM };
const LIMITED: Workload = Workload { rules: Rules::RateLimited, ..WARM };

const fn ours(name: &'static str, workload: Workload, base: &'static str, least: f64) -> Row {
    Row { name, subject: Subject::Ours(workload), target: Some((base, least)) }
}

const fn other(name: &'static str, subject: Subject) -> Row {
    Row { name, subject, target: None }
}

#[rustfmt::skip]
pub const ROWS: [Row; 24] = [
    ours("route", Workload { asking: Asking::ByRoute, ..WARM }, "floor", 0.85),
    ours("nginx", Workload { asking: Asking::Nginx, ..WARM }, "floor", 0.85),
    ours("log", Workload { extra: Extra::Log, ..WARM }, "floor", 0.8),
    ours("key-age", Workload { rules: Rules::Examples(&["max-key-age"]), ..WARM }, "floor", 0.8),
    ours("five-rules", Workload { rules: FIVE, addresses: 10_000, ..WARM }, "floor", 0.7),
    ours("new-addresses", Workload { rules: FIVE, addresses: 1 << 24, ..WARM }, "floor", 0.7),
    other("floor", Subject::Floor),
    other("floor-yielding", Subject::YieldingFloor),
    ours("warm", WARM, "floor", 0.9),
    ours("limits", LIMITED, "warm", 0.95),
    ours("own-data", OWN_DATA, "floor", 0.8),
    ours("batch", Workload { asking: Asking::Batch, ..WARM }, "floor", 4.0),
    ours("million", Workload { keys: Keys::Million, ..WARM }, "warm", 0.85),
    ours("redis", Workload { extra: Extra::Redis, ..LIMITED }, "warm", 0.6),
    ours("revoking", Workload { extra: Extra::Revoking, ..WARM }, "warm", 0.9),
    ours("tenants", Workload { rules: Rules::Tenants, addresses: 1 << 24, ..WARM }, "warm", 0.8),
    ours("policies", Workload { rules: Rules::Tenants, ..MISSES }, "misses", 0.8),
    ours("misses", MISSES, "cedar-agent", 2.0),
    ours("list-10", Workload { rules: Rules::OwnData(10), asking: Asking::Uncached, ..OWN_DATA }, "misses", 0.8),
    ours("list-100000", Workload { asking: Asking::Uncached, ..OWN_DATA }, "list-10", 0.95),
    other("cedar-agent", Subject::CedarAgent),
    ours("cold-sqlite", Workload { keys: Keys::ColdSqlite, ..WARM }, "cerbos", 2.0),
    other("cerbos", Subject::Cerbos),
    ours("cold-postgres", Workload { keys: Keys::ColdPostgres, ..WARM }, "cerbos", 2.0),
];
