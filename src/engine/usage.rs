//! Counts each key's requests in memory and saves them in batches, off the request path.

use std::{collections::BTreeMap, mem, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;

use super::{
    Stats,
    cache::CacheEntry,
    entries::KeyEntry,
    stats::ActionStats,
    totals::{Totals, Use},
};
use crate::{
    domain::{ServiceId, Timestamp, random_number},
    store::{Store, StoreError, UsageSnapshot},
};

const QUIET_INTERVAL: Duration = Duration::from_secs(1);
/// With many active keys, fewer flushes write fewer rows. Usage must still show within 5 s.
const BUSY_INTERVAL: Duration = Duration::from_secs(4);
const BUSY_ROWS: usize = 500;
/// Small enough that a revocation does not wait long for SQLite's one writer.
const ROWS_PER_TRANSACTION: usize = 8192;
/// What is held for a database that is away.
const MAX_UNSAVED_ROWS: usize = 500_000;

type Key = Arc<CacheEntry<KeyEntry>>;

#[derive(Default)]
struct Queue {
    /// Those with counts to save, and with them the totals of an hour that has ended.
    keys: Vec<(Key, Option<Box<Totals>>)>,
    next_serial: i64,
    /// Totals below this serial number take no more requests once they have been collected.
    sealed_below: i64,
}

pub struct Usage {
    /// Tells this process's rows from those of others.
    writer: i64,
    queue: Mutex<Queue>,
    /// Told when rows have been sealed, and so can be merged.
    pub sealed: Notify,
    /// In the order of the ids, so that replicas lock the rows in one order.
    services: Mutex<BTreeMap<ServiceId, Timestamp>>,
    stats: Arc<Stats>,
}

impl Usage {
    pub fn new(stats: Arc<Stats>) -> Self {
        let (queue, sealed, services) = Default::default();
        Self { writer: random_number(), queue, sealed, services, stats }
    }

    pub fn count(&self, key: &Key, request: Use<'_>) {
        let mut usage = key.usage.lock();
        if let Some(totals) = usage.as_mut().filter(|it| it.is_queued && it.can_hold(request)) {
            return totals.add(request);
        }
        let mut queue = self.queue.lock();
        let ended = usage.take_if(|it| !it.can_hold(request) || it.serial < queue.sealed_below);
        if let Some(ended) = ended.filter(|totals| totals.is_queued) {
            queue.keys.push((key.clone(), Some(Box::new(ended))));
        }
        let totals = usage.get_or_insert_with(|| {
            queue.next_serial += 1;
            Totals::new(queue.next_serial - 1, request)
        });
        totals.add(request);
        totals.is_queued = true;
        queue.keys.push((key.clone(), None));
    }

    pub fn note_service(&self, id: &ServiceId) {
        self.services.lock().insert(id.clone(), Timestamp::now());
    }

    /// Saves the counts again and again, and once more when told to stop.
    pub async fn flush_until(self: Arc<Self>, store: Store, stop: CancellationToken) {
        let mut unsaved = BTreeMap::new();
        let mut next = Instant::now() + QUIET_INTERVAL;
        let (mut is_last, mut hour, mut seal) = (false, Timestamp::now().start_of_hour(), None);
        while !is_last {
            is_last = stop.run_until_cancelled(tokio::time::sleep_until(next)).await.is_none();
            let began = Instant::now();
            let now = Timestamp::now().start_of_hour();
            let is_sealing = is_last || mem::replace(&mut hour, now) != now;
            if let Some(serial) = self.collect(&mut unsaved, is_sealing).await {
                // A request that came meanwhile may have put sealed totals into the next queue.
                self.collect(&mut unsaved, false).await;
                seal = Some(serial);
            }
            next = began + if unsaved.len() > BUSY_ROWS { BUSY_INTERVAL } else { QUIET_INTERVAL };
            if let Err(error) = self.save(&store, &mut unsaved).await {
                tracing::warn!(rows = unsaved.len(), "could not save usage: {error}");
            } else if let Err(error) = self.save_services(&store).await {
                tracing::warn!("could not save the last use of services: {error}");
            } else if let Err(error) = self.save_seal(&store, &mut seal).await {
                tracing::warn!("could not seal usage: {error}");
            }
        }
    }

    async fn save_services(&self, store: &Store) -> Result<(), StoreError> {
        let uses = self.services.lock().clone();
        if !uses.is_empty() {
            let transaction = store.begin().await?;
            for (id, at) in &uses {
                transaction.note_service_use(id, *at).await?;
            }
            transaction.commit().await?;
            self.services.lock().retain(|id, at| uses.get(id) != Some(at));
        }
        Ok(())
    }

    async fn save_seal(&self, store: &Store, seal: &mut Option<i64>) -> Result<(), StoreError> {
        let Some(serial) = *seal else { return Ok(()) };
        let transaction = store.begin().await?;
        transaction.seal_usage(self.writer, serial).await?;
        transaction.commit().await?;
        self.sealed.notify_one();
        *seal = None;
        Ok(())
    }

    /// If it seals any totals, it returns the first serial number that it does not.
    async fn collect(
        &self,
        unsaved: &mut BTreeMap<i64, UsageSnapshot>,
        is_sealing: bool,
    ) -> Option<i64> {
        let (queue, seal) = {
            let mut queue = self.queue.lock();
            let seal = Some(queue.next_serial).filter(|it| is_sealing && *it > queue.sealed_below);
            queue.sealed_below = seal.unwrap_or(queue.sealed_below);
            (mem::take(&mut queue.keys), seal)
        };
        let actions = self.stats.actions();
        for (key, ended) in queue {
            let snapshot = match ended {
                Some(totals) => Some(snapshot(&key, &totals, &actions)),
                None => key.usage.lock().as_mut().map(|totals| {
                    totals.is_queued = false;
                    snapshot(&key, totals, &actions)
                }),
            };
            unsaved.extend(snapshot.map(|row| (row.serial, row)));
            if unsaved.len() > MAX_UNSAVED_ROWS {
                unsaved.pop_first();
                self.stats.usage_dropped.add(1);
            }
            tokio::task::coop::consume_budget().await;
        }
        seal
    }

    async fn save(
        &self,
        store: &Store,
        unsaved: &mut BTreeMap<i64, UsageSnapshot>,
    ) -> Result<(), StoreError> {
        while !unsaved.is_empty() {
            let transaction = store.begin().await?;
            let rows = std::iter::from_fn(|| unsaved.pop_first()).map(|(_, row)| row);
            let rows: Vec<UsageSnapshot> = rows.take(ROWS_PER_TRANSACTION).collect();
            let saving = async {
                transaction.save_usage(self.writer, &rows).await?;
                transaction.commit().await
            };
            if let Err(error) = saving.await {
                unsaved.extend(rows.into_iter().map(|row| (row.serial, row)));
                return Err(error);
            }
        }
        Ok(())
    }
}

fn snapshot(key: &KeyEntry, totals: &Totals, actions: &[Arc<ActionStats>]) -> UsageSnapshot {
    UsageSnapshot {
        serial: totals.serial,
        key_id: key.facts.id.clone(),
        transfer_count: key.transfer_count,
        is_old_secret: key.valid_until.is_some() && !totals.is_dead_secret,
        is_dead_secret: totals.is_dead_secret,
        counts: totals.counts_json(actions),
        denials: totals.denials_json(),
        addresses: totals.addresses_json(),
        retracted: totals.retracted_json(actions),
        last_used_at: totals.last_used_at,
        last_ip: totals.last_ip,
    }
}
