//! What is cached of a key, a service and a user.

use std::{
    ops::Deref,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use parking_lot::Mutex;
use serde_json::value::RawValue;

use super::{cache::Subjects, limiter::Budget, totals::Totals};
use crate::{
    domain::{KeyFacts, OrgFacts, Timestamp},
    policy::Profile,
    store::{Account, KeyRecord, NEW_SECRETS, SecretRecord, Service, ServiceToken, SessionRecord},
};

const SECONDS_BETWEEN_NOTES: u64 = 5;

/// A key, as found by one of its secrets or by its id.
#[derive(Debug)]
pub struct KeyEntry {
    pub facts: KeyFacts,
    pub transfer_count: i32,
    /// As in [`SecretRecord`].
    pub valid_until: Option<Timestamp>,
    pub is_revoked: bool,
    /// Its requests in the current hour.
    pub usage: Mutex<Option<Totals>>,
    /// With the serial number of the policy set that it is for.
    pub profile: Mutex<Option<(i64, Profile)>>,
    /// What it has spent of its rate limits, which outlives this entry.
    pub budget: OnceLock<Arc<Budget>>,
    /// Its facts as the decision log has them.
    pub json: OnceLock<Option<Box<RawValue>>>,
}

/// A service, as found by a token that it has or had.
#[derive(Debug)]
pub struct ServiceEntry {
    pub token: ServiceToken,
    loaded: Instant,
    /// In seconds from `loaded`.
    next_note: AtomicU64,
}

#[derive(Debug)]
pub struct AccountEntry {
    pub account: Account,
    /// The session, if it was found by one.
    pub session: Option<SessionRecord>,
}

impl From<KeyRecord> for KeyEntry {
    fn from(key: KeyRecord) -> Self {
        let (is_revoked, KeyRecord { facts, transfer_count, .. }) = (!key.is_live(), key);
        Self {
            facts,
            transfer_count,
            valid_until: None,
            is_revoked,
            usage: Mutex::default(),
            profile: Mutex::default(),
            budget: OnceLock::new(),
            json: OnceLock::new(),
        }
    }
}

impl From<SecretRecord> for KeyEntry {
    fn from(SecretRecord { key, valid_until, transfer_count, .. }: SecretRecord) -> Self {
        Self { valid_until, transfer_count, ..key.into() }
    }
}

impl From<ServiceToken> for ServiceEntry {
    fn from(token: ServiceToken) -> Self {
        Self { token, loaded: Instant::now(), next_note: AtomicU64::new(0) }
    }
}

impl ServiceEntry {
    /// True for one use in every few seconds.
    pub fn is_worth_noting(&self, at: Instant) -> bool {
        let seconds = at.saturating_duration_since(self.loaded).as_secs();
        let later = |next| (next <= seconds).then_some(seconds + SECONDS_BETWEEN_NOTES);
        self.next_note.fetch_update(Relaxed, Relaxed, later).is_ok()
    }
}

impl Deref for ServiceEntry {
    type Target = Service;

    fn deref(&self) -> &Service {
        &self.token.service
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

impl Subjects for ServiceEntry {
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
