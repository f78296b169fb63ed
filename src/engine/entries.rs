//! What is cached of a key and of a user.

use std::net::IpAddr;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::cache::Subjects;
use crate::{
    domain::{KeyFacts, OrgFacts, Timestamp},
    store::{Account, KeyRecord, NEW_SECRETS, Service, SessionRecord},
};

/// A key, as found by one of its secrets or by its id.
#[derive(Debug)]
pub struct KeyEntry {
    pub facts: KeyFacts,
    pub transfer_count: i32,
    /// The end of the secret's grace period, if it was rotated away.
    pub valid_until: Option<Timestamp>,
    /// Its requests in the current hour.
    pub usage: Mutex<Option<Totals>>,
}

#[derive(Debug, Clone)]
pub struct Totals {
    pub serial: i64,
    /// An action's number, with its allowed and denied counts.
    pub counts: SmallVec<[(u32, u32, u32); 4]>,
    pub last_used_at: Timestamp,
    pub last_ip: Option<IpAddr>,
    pub is_queued: bool,
}

#[derive(Debug)]
pub struct AccountEntry {
    pub account: Account,
    /// The session, if it was found by one.
    pub session: Option<SessionRecord>,
}

impl KeyEntry {
    pub fn new(key: KeyRecord, valid_until: Option<Timestamp>) -> Self {
        let KeyRecord { facts, transfer_count, .. } = key;
        Self { facts, transfer_count, valid_until, usage: Mutex::default() }
    }
}

impl Subjects for KeyEntry {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        let person = self.facts.creator.person.as_ref().map(|id| id.as_str());
        [self.facts.id.as_str(), self.facts.org.id.as_str()].into_iter().chain(person)
    }
}

impl Subjects for AccountEntry {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        let orgs = self.account.memberships.iter().map(|membership| membership.org.id.as_str());
        orgs.chain([self.account.id.as_str()])
    }
}

impl Subjects for Service {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        [self.id.as_str()]
    }
}

impl Subjects for OrgFacts {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        [self.id.as_str()]
    }
}

impl Subjects for () {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        [NEW_SECRETS]
    }
}
