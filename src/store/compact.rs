//! Merges the rows of usage that replicas and restarts leave for one key and hour.
//!
//! A row is a running total, which its writer would write again. So it is merged only once that has
//! sealed it, or when it is so old that its writer must be gone.

use std::{collections::BTreeMap, time::Duration};

use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, IntoActiveModel, QueryFilter, QuerySelect, Select,
    sea_query::{Expr, ExprTrait},
};
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{Db, Result, Store, Transaction, models::key_usage as usage, usage::Address};
use crate::domain::Timestamp;

pub(super) const ABANDONED_AFTER: Duration = Duration::from_hours(24);
const KEYS_PER_TRANSACTION: usize = 200;
/// The first and the latest addresses of an hour stay.
const KEPT_ADDRESSES: usize = 25;
const IS_SEALED: &str = "EXISTS (SELECT 1 FROM usage_writers \
    WHERE usage_writers.writer = key_usage.writer AND key_usage.serial < sealed_below)";
const KIND: [usage::Column; 4] = [
    usage::Column::KeyId,
    usage::Column::TransferCount,
    usage::Column::IsOldSecret,
    usage::Column::IsDeadSecret,
];

impl Transaction {
    /// Says that `writer` will not write its rows below `serial` again.
    pub async fn seal_usage(&self, writer: i64, serial: i64) -> Result<()> {
        let now = Timestamp::now().micros();
        let sealing = format!(
            "INSERT INTO usage_writers VALUES ({writer}, {serial}, {now}) ON CONFLICT (writer) \
             DO UPDATE SET sealed_below = {serial}, sealed_at = {now}"
        );
        Ok(self.execute_unprepared(&sealing).await.map(drop)?)
    }

    /// Also keeps other replicas from compacting until the end of the transaction.
    async fn note_compacted(&self, before: i64) -> Result<()> {
        let noting = format!(
            "INSERT INTO usage_compaction VALUES (1, {before}) ON CONFLICT (id) DO UPDATE SET done_before = \
             CASE WHEN usage_compaction.done_before > {before} THEN usage_compaction.done_before ELSE {before} END"
        );
        Ok(self.execute_unprepared(&noting).await.map(drop)?)
    }
}

impl Store {
    /// Merges what has been abandoned since the last time, and what is sealed in the hours from `since`.
    pub async fn compact_usage(&self, since: Timestamp) -> Result<()> {
        let (db, horizon) = (Db::on(&self.pools.bulk), Timestamp::now() - ABANDONED_AFTER);
        let abandoned = (horizon - Duration::from_hours(1)).micros();
        let mut done = Expr::cust("coalesce((SELECT done_before FROM usage_compaction), 0)");
        loop {
            let next = usage::Entity::find().select_only().expr(usage::Column::Hour.min());
            let next =
                next.filter(Expr::col(usage::Column::Hour).gte(done)).into_tuple().one(&db).await?;
            let Some(hour): Option<i64> = next.flatten() else { return Ok(()) };
            let rows = usage::Entity::find().filter(usage::Column::Hour.eq(hour));
            done = Expr::val(hour + 1);
            if hour < abandoned {
                self.merge_all(&db, rows).await?;
                let transaction = self.begin().await?;
                transaction.note_compacted(hour + 1).await?;
                transaction.commit().await?;
            } else if hour >= since.start_of_hour().micros() {
                self.merge_all(&db, rows.filter(Expr::cust(IS_SEALED))).await?;
            }
        }
    }

    async fn merge_all(&self, db: &Db, rows: Select<usage::Entity>) -> Result<()> {
        let repeated = rows.clone().select_only().column(usage::Column::KeyId).distinct();
        let repeated = KIND
            .into_iter()
            .fold(repeated, QuerySelect::group_by)
            .having(Expr::cust("count(*) > 1"));
        let keys: Vec<String> = repeated.into_tuple().all(db).await?;
        for keys in keys.chunks(KEYS_PER_TRANSACTION) {
            let transaction = self.begin().await?;
            transaction.note_compacted(0).await?;
            let found =
                rows.clone().filter(usage::Column::KeyId.is_in(keys)).all(transaction.db()).await?;
            let (mut merged, mut ids) = (BTreeMap::new(), Vec::new());
            for row in found {
                ids.push(format!("({}, {})", row.writer, row.serial));
                let kind =
                    (row.key_id.clone(), row.transfer_count, row.is_old_secret, row.is_dead_secret);
                let whole = match merged.remove(&kind) {
                    Some(earlier) => merge(earlier, row)?,
                    None => row,
                };
                merged.insert(kind, whole);
            }
            if ids.len() > merged.len() {
                let deleting = format!(
                    "DELETE FROM key_usage WHERE (writer, serial) IN (SELECT * FROM (VALUES {}) AS merged)",
                    ids.join(", ")
                );
                transaction.execute_unprepared(&deleting).await?;
                let inserting = usage::Entity::insert_many(
                    merged.into_values().map(IntoActiveModel::into_active_model),
                );
                inserting.exec_without_returning(transaction.db()).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }
}

fn merge(a: usage::Model, b: usage::Model) -> Result<usage::Model> {
    let (earlier, later) = if a.last_used_at <= b.last_used_at { (a, b) } else { (b, a) };
    let add = |sum: &mut u64, more: u64| *sum += more;
    let add_both = |sum: &mut (u64, u64), more: (u64, u64)| *sum = (sum.0 + more.0, sum.1 + more.1);
    let mut addresses = BTreeMap::<String, Address>::new();
    for (ip, first, last, count) in [earlier.addresses()?, later.addresses()?].concat() {
        let all = addresses.entry(ip.clone()).or_insert((ip, first, last, 0));
        (all.1, all.2, all.3) = (Ord::min(all.1, first), Ord::max(all.2, last), all.3 + count);
    }
    let mut addresses = Vec::from_iter(addresses.into_values());
    addresses.sort_by_key(|it| it.1);
    if let Some(rest) = addresses.get_mut(KEPT_ADDRESSES..) {
        rest.sort_by_key(|it| std::cmp::Reverse(it.2));
    }
    addresses.truncate(2 * KEPT_ADDRESSES);
    Ok(usage::Model {
        counts: sum([Some(&earlier.counts), Some(&later.counts)], add_both)?
            .unwrap_or("{}".to_owned()),
        denials: sum([earlier.denials.as_ref(), later.denials.as_ref()], add)?,
        retracted: sum([earlier.retracted.as_ref(), later.retracted.as_ref()], add)?,
        addresses: (!addresses.is_empty()).then(|| json!(addresses).to_string()),
        last_ip: later.last_ip.or(earlier.last_ip),
        ..later
    })
}

/// Adds up two JSON objects, name by name.
fn sum<T: Default + DeserializeOwned + serde::Serialize>(
    objects: [Option<&String>; 2],
    add: impl Fn(&mut T, T),
) -> Result<Option<String>> {
    let mut sums = BTreeMap::<String, T>::new();
    for object in objects.into_iter().flatten() {
        let counts: BTreeMap<String, T> = serde_json::from_str(object)?;
        counts.into_iter().for_each(|(name, count)| add(sums.entry(name).or_default(), count));
    }
    Ok((!sums.is_empty()).then(|| json!(sums).to_string()))
}
