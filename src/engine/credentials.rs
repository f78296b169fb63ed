//! The caches of keys, sessions, services and organizations.
//!
//! They say only what the database said. The feed decides whether they may answer at all, and
//! expiry is checked on every use. A secret that was revoked or replaced is cached as one that expired.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{
    Stats,
    cache::{Cache, CacheEntry, Subjects},
    entries::{AccountEntry, KeyEntry, ServiceEntry},
    feed::Freshness,
    key_loader::KeyLoader,
    stamps::{Epoch, Stamps},
};
use crate::{
    domain::{ApiError, Digest, KeyId, OrgFacts, OrgId, UserId},
    store::{Store, StoreError},
};

/// The most entries of each kind other than keys.
const SMALL_CACHE_ENTRIES: u64 = 50_000;
/// Past this many waiting look-ups other than of keys, more are refused.
const MAX_WAITING_QUERIES: usize = 512;

type Found<V> = Result<Option<Arc<CacheEntry<V>>>, ApiError>;

pub struct Credentials {
    keys: Cache<KeyEntry>,
    keys_by_id: Cache<KeyEntry>,
    sessions: Cache<AccountEntry>,
    accounts: Cache<AccountEntry>,
    services: Cache<ServiceEntry>,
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

    pub async fn key(&self, digest: Digest, freshness: Freshness) -> Found<KeyEntry> {
        let load = || async move {
            let read = || async { self.key_loader.load(digest).await.ok_or_else(|| self.shed()) };
            let (mut epoch, mut found) = read().await??;
            if found.as_ref().is_some_and(|it| it.awaits_use) {
                self.note_first_use(digest).await;
                // A repeat of the call that issued it may have come first.
                (epoch, found) = read().await??;
            }
            Ok((epoch, found.map(KeyEntry::from)))
        };
        self.by_secret(&self.keys, digest, freshness, load).await
    }

    pub async fn session(&self, digest: Digest, freshness: Freshness) -> Found<AccountEntry> {
        let load = || {
            self.query(async move {
                let found = self.store.read().session(digest).await?;
                Ok(found.map(|(account, it)| AccountEntry { account, session: Some(it) }))
            })
        };
        self.by_secret(&self.sessions, digest, freshness, load).await
    }

    pub async fn service(&self, digest: Digest, freshness: Freshness) -> Found<ServiceEntry> {
        let load = || {
            self.query(
                async move { Ok(self.store.read().service_token(digest).await?.map(Into::into)) },
            )
        };
        self.by_secret(&self.services, digest, freshness, load).await
    }

    pub async fn key_by_id(&self, id: &KeyId, freshness: Freshness) -> Found<KeyEntry> {
        let load = async { Ok(self.store.read().key(id).await?.map(KeyEntry::from)) };
        self.by_id(&self.keys_by_id, id.as_str(), freshness, load).await
    }

    pub async fn account(&self, id: &UserId, freshness: Freshness) -> Found<AccountEntry> {
        let load = async {
            let found = self.store.read().account(id).await?;
            Ok(found.map(|account| AccountEntry { account, session: None }))
        };
        self.by_id(&self.accounts, id.as_str(), freshness, load).await
    }

    pub async fn org(&self, id: &OrgId, freshness: Freshness) -> Found<OrgFacts> {
        let load = async { Ok(self.store.read().org(id).await?.map(|org| org.facts())) };
        self.by_id(&self.orgs, id.as_str(), freshness, load).await
    }

    /// From then on, no repeat replaces the secret. Checks must go on while nothing can be written.
    async fn note_first_use(&self, digest: Digest) {
        let store = self.store.clone();
        let noting = tokio::spawn(async move {
            let write = async {
                let transaction = store.begin().await?;
                transaction.note_first_use(digest).await?;
                transaction.commit().await
            };
            if let Err(error) = write.await {
                tracing::warn!(
                    "could not note a secret's first use, so a repeat may replace it: {error}"
                );
            }
        });
        _ = tokio::time::timeout(self.store.timeout() / 2, noting).await;
    }

    async fn by_secret<V: Subjects, F>(
        &self,
        cache: &Cache<V>,
        digest: Digest,
        freshness: Freshness,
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
        self.note_miss(freshness)?;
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
        freshness: Freshness,
        load: impl Future<Output = Result<Option<V>, StoreError>>,
    ) -> Found<V> {
        let digest = Digest::of(id);
        if let Some(entry) = self.cached(cache, digest) {
            return Ok(Some(entry));
        }
        self.note_miss(freshness)?;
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

    /// While the database is away, asking it would only make the caller wait.
    fn note_miss(&self, freshness: Freshness) -> Result<(), ApiError> {
        self.stats.credential_misses.add(1);
        if freshness == Freshness::Stale { Err(ApiError::unavailable()) } else { Ok(()) }
    }

    fn shed(&self) -> ApiError {
        self.stats.shed.add(1);
        ApiError::unavailable()
    }
}
