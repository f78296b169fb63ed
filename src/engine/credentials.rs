//! The caches of keys, sessions, services and organizations.
//!
//! They say only what the database said. Whether they may answer at all is the feed's business, and
//! expiry is checked by the caller on every use.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{
    Stats,
    cache::{Cache, CacheEntry, Subjects},
    key_loader::KeyLoader,
    stamps::{Epoch, Stamps},
    usage::UsageCounts,
};
use crate::{
    domain::{ApiError, Digest, KeyFacts, KeyId, OrgFacts, OrgId, Timestamp, UserId},
    store::{Account, KeyRecord, NEW_SECRETS, Service, Store, StoreError},
};

/// The most entries of each kind other than keys.
const SMALL_CACHE_ENTRIES: u64 = 50_000;
/// Past this many waiting look-ups other than of keys, more are refused.
const MAX_WAITING_QUERIES: usize = 512;

/// A key, as reached by one of its secrets or by its id.
#[derive(Debug)]
pub struct KeyEntry {
    pub facts: KeyFacts,
    pub transfer_count: i32,
    /// The end of the secret's grace period, if it was rotated away.
    pub valid_until: Option<Timestamp>,
    pub counts: UsageCounts,
}

#[derive(Debug)]
pub struct AccountEntry {
    pub account: Account,
    /// The end of the session, if it was reached by one.
    pub expires_at: Option<Timestamp>,
}

type Found<V> = Result<Option<Arc<CacheEntry<V>>>, ApiError>;

pub struct Credentials {
    keys: Cache<KeyEntry>,
    keys_by_id: Cache<KeyEntry>,
    sessions: Cache<AccountEntry>,
    accounts: Cache<AccountEntry>,
    services: Cache<Service>,
    orgs: Cache<OrgFacts>,
    /// Apart from the others, so that a flood of guesses evicts nothing real.
    unknown: Cache<()>,
    key_loader: KeyLoader,
    waiting: Semaphore,
    store: Store,
    stamps: Arc<Stamps>,
    stats: Arc<Stats>,
}

impl Credentials {
    pub fn new(store: &Store, stamps: Arc<Stamps>, stats: &Arc<Stats>, size: u64) -> Self {
        let small = size.min(SMALL_CACHE_ENTRIES);
        Self {
            keys: Cache::new(size, &stamps),
            keys_by_id: Cache::new(small, &stamps),
            sessions: Cache::new(small, &stamps),
            accounts: Cache::new(small, &stamps),
            services: Cache::new(small, &stamps),
            orgs: Cache::new(small, &stamps),
            unknown: Cache::new(small, &stamps),
            key_loader: KeyLoader::start(store, &stamps),
            waiting: Semaphore::new(MAX_WAITING_QUERIES),
            store: store.clone(),
            stamps,
            stats: stats.clone(),
        }
    }

    pub async fn key(&self, digest: Digest, reach: Reach) -> Found<KeyEntry> {
        let load = || async move {
            let (epoch, found) =
                self.key_loader.load(digest).await.ok_or_else(|| self.shed())??;
            Ok((epoch, found.map(|secret| KeyEntry::new(secret.key, secret.valid_until))))
        };
        self.by_secret(&self.keys, digest, reach, load).await
    }

    pub async fn session(&self, digest: Digest, reach: Reach) -> Found<AccountEntry> {
        let load = || {
            self.query(async move {
                let found = self.store.read().session(digest).await?;
                Ok(found.map(|(account, end)| AccountEntry { account, expires_at: Some(end) }))
            })
        };
        self.by_secret(&self.sessions, digest, reach, load).await
    }

    pub async fn service(&self, digest: Digest, reach: Reach) -> Found<Service> {
        let load = || self.query(async move { self.store.read().service(digest).await });
        self.by_secret(&self.services, digest, reach, load).await
    }

    pub async fn key_by_id(&self, id: &KeyId, reach: Reach) -> Found<KeyEntry> {
        let load =
            async { Ok(self.store.read().key(id).await?.map(|key| KeyEntry::new(key, None))) };
        self.by_id(&self.keys_by_id, id.as_str(), reach, load).await
    }

    pub async fn account(&self, id: &UserId, reach: Reach) -> Found<AccountEntry> {
        let load = async {
            let found = self.store.read().account(id).await?;
            Ok(found.map(|account| AccountEntry { account, expires_at: None }))
        };
        self.by_id(&self.accounts, id.as_str(), reach, load).await
    }

    pub async fn org(&self, id: &OrgId, reach: Reach) -> Found<OrgFacts> {
        let load = async { Ok(self.store.read().org(id).await?.map(|org| org.facts())) };
        self.by_id(&self.orgs, id.as_str(), reach, load).await
    }

    async fn by_secret<V: Subjects, F>(
        &self,
        cache: &Cache<V>,
        digest: Digest,
        reach: Reach,
        load: impl FnOnce() -> F,
    ) -> Found<V>
    where
        F: Future<Output = Result<(Epoch, Option<V>), ApiError>>,
    {
        if let Some(entry) = self.cached(cache, digest) {
            return Ok(Some(entry));
        }
        if self.cached(&self.unknown, digest).is_some() {
            return Ok(None);
        }
        self.note_miss(reach)?;
        // Boxed, so that the rare path does not make every request's future larger.
        let (epoch, found) = Box::pin(load()).await?;
        if found.is_none() {
            cache.remove(digest);
            self.unknown.insert(digest, epoch, ());
        }
        Ok(found.map(|value| cache.insert(digest, epoch, value)))
    }

    /// An id that names nothing is not remembered: callers choose ids, so it may soon name something.
    async fn by_id<V: Subjects>(
        &self,
        cache: &Cache<V>,
        id: &str,
        reach: Reach,
        load: impl Future<Output = Result<Option<V>, StoreError>>,
    ) -> Found<V> {
        let digest = Digest::of(id);
        if let Some(entry) = self.cached(cache, digest) {
            return Ok(Some(entry));
        }
        self.note_miss(reach)?;
        let (epoch, found) = self.query(load).await?;
        Ok(found.map(|value| cache.insert(digest, epoch, value)))
    }

    fn cached<V: Subjects>(&self, cache: &Cache<V>, digest: Digest) -> Option<Arc<CacheEntry<V>>> {
        cache.get(digest).inspect(|_| self.stats.credential_hits.add(1))
    }

    async fn query<V>(
        &self,
        query: impl Future<Output = Result<V, StoreError>>,
    ) -> Result<(Epoch, V), ApiError> {
        let _place = self.waiting.try_acquire().map_err(|_| self.shed())?;
        Ok((self.stamps.epoch(), query.await?))
    }

    fn note_miss(&self, reach: Reach) -> Result<(), ApiError> {
        self.stats.credential_misses.add(1);
        if reach == Reach::CacheOnly { Err(ApiError::unavailable()) } else { Ok(()) }
    }

    fn shed(&self) -> ApiError {
        self.stats.shed.add(1);
        ApiError::unavailable()
    }
}

/// How far a look-up may go. While the database is away, asking it would only make the caller wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Database,
    CacheOnly,
}

impl KeyEntry {
    fn new(key: KeyRecord, valid_until: Option<Timestamp>) -> Self {
        Self {
            facts: key.facts,
            transfer_count: key.transfer_count,
            valid_until,
            counts: UsageCounts::default(),
        }
    }
}

impl Subjects for KeyEntry {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        [self.facts.id.as_str(), self.facts.org.id.as_str()]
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
