//! Goes through all keys, with what each was allowed to do.

use foldhash::HashMap;
use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    Statement,
};
use smol_str::SmolStr;

use super::{
    Db, KeyRecord, Result,
    keys::{KeyRow, all_keys},
    models::{api_key::Column, org},
};
use crate::domain::{KeyFacts, KeyId, Timestamp};

const KEYS_PER_READ: u64 = 2000;

#[derive(Debug)]
pub struct UsedKey {
    pub facts: KeyFacts,
    /// Each action with its allowed requests.
    pub allowed: Vec<(SmolStr, u64)>,
}

impl Db {
    pub async fn count_live_keys(&self) -> Result<u64> {
        let counts = org::Entity::find().select_only().column(org::Column::KeyCount);
        Ok(counts.into_tuple::<i64>().all(self).await?.iter().map(|it| it.unsigned_abs()).sum())
    }

    /// The next keys that are not revoked, in the order of their ids. None are left once it is empty.
    pub async fn keys_after(&self, after: Option<&KeyId>) -> Result<Vec<KeyRecord>> {
        let query = all_keys()
            .filter(Column::RevokedAt.is_null())
            .filter(Column::Id.gt(after.map_or("", KeyId::as_str)))
            .order_by_asc(Column::Id)
            .limit(KEYS_PER_READ);
        query.into_model::<KeyRow>().all(self).await?.into_iter().map(KeyRecord::try_from).collect()
    }

    /// Adds their usage from `since` on to keys that [`Self::keys_after`] gave.
    pub async fn with_usage(&self, keys: Vec<KeyRecord>, since: Timestamp) -> Result<Vec<UsedKey>> {
        let Some((first, last)) = keys.first().zip(keys.last()) else { return Ok(Vec::new()) };
        let backend = self.get_database_backend();
        let counts = if backend == DbBackend::Sqlite { "counts" } else { "counts::json" };
        let sql = format!(
            "SELECT key_id, tenure, used.key, CAST(sum(CAST(used.value ->> 0 AS bigint)) AS bigint) \
             FROM key_usage, json_each({counts}) used \
             WHERE key_id BETWEEN $1 AND $2 AND hour + 0 >= $3 GROUP BY 1, 2, 3"
        );
        let [first, last] = [first, last].map(|key| key.facts.id.as_str().into());
        let values = [first, last, since.start_of_hour().micros().into()];
        let mut usage = HashMap::<(KeyId, i32), Vec<(SmolStr, u64)>>::default();
        for row in self.query_all_raw(Statement::from_sql_and_values(backend, sql, values)).await? {
            let (id, tenure, action, allowed): (String, i32, String, i64) =
                row.try_get_many_by_index()?;
            if allowed > 0 {
                usage
                    .entry((KeyId::new(id), tenure))
                    .or_default()
                    .push((action.into(), allowed.unsigned_abs()));
            }
        }
        let used = |key: KeyRecord| UsedKey {
            allowed: usage.remove(&(key.facts.id.clone(), key.transfer_count)).unwrap_or_default(),
            facts: key.facts,
        };
        Ok(keys.into_iter().map(used).collect())
    }
}
