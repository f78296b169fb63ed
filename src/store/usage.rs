//! Reads usage counts.
//!
//! A row is one process's running total for one key and hour, and only that process writes it. So
//! replicas never wait for each other, a repeated write counts nothing twice, and readers add up.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use foldhash::HashMap;
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select,
    sea_query::{Expr, ExprTrait},
};

use super::{
    Db, KeyRecord, Result, StoreError,
    models::{api_key, key_usage as usage},
};
use crate::domain::{KeyId, Timestamp};

/// When the key of a row of `api_keys` was last used.
pub(super) const LAST_USE: &str = "(SELECT last_used_at FROM key_usage \
    WHERE key_id = api_keys.id AND key_usage.tenure = api_keys.tenure AND NOT is_dead_secret \
    ORDER BY hour DESC, last_used_at DESC LIMIT 1)";

/// The requests from one address.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
pub struct AddressUse {
    #[schema(examples("198.51.100.7"))]
    pub ip: String,
    pub first_used_at: Timestamp,
    pub last_used_at: Timestamp,
    pub requests: u64,
}

/// A running total as it was stored.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UsageRow {
    pub key_id: KeyId,
    pub hour: Timestamp,
    pub is_old_secret: bool,
    /// Each action with its allowed and denied counts.
    pub counts: BTreeMap<String, (u64, u64)>,
    pub last_used_at: Timestamp,
    pub last_ip: Option<String>,
    /// It counts attempts with a secret that no longer works.
    pub is_dead_secret: bool,
    /// Each error code with its count.
    pub denials: BTreeMap<String, u64>,
    pub addresses: Vec<AddressUse>,
}

/// With its first and last use, in milliseconds of the hour, and its count.
pub(super) type Address = (String, u64, u64, u64);

impl usage::Model {
    pub(super) fn addresses(&self) -> Result<Vec<Address>> {
        if let Some(json) = &self.addresses {
            return Ok(serde_json::from_str(json)?);
        }
        // Release 0.1 keeps one address, with no count.
        let millis = ((self.last_used_at - self.hour) / 1000) as u64;
        Ok(self.last_ip.iter().map(|ip| (ip.clone(), millis, millis, 1)).collect())
    }
}

impl TryFrom<usage::Model> for UsageRow {
    type Error = StoreError;

    fn try_from(row: usage::Model) -> Result<Self> {
        let hour = Timestamp::from_micros(row.hour);
        let last_used_at = Timestamp::from_micros(row.last_used_at);
        let addresses = row.addresses()?.into_iter().map(|(ip, first, last, requests)| {
            let [first_used_at, last_used_at] =
                [first, last].map(|it| hour + Duration::from_millis(it));
            AddressUse { ip, first_used_at, last_used_at, requests }
        });
        Ok(Self {
            key_id: KeyId::new(row.key_id),
            hour,
            is_old_secret: row.is_old_secret,
            counts: serde_json::from_str(&row.counts)?,
            last_used_at,
            last_ip: row.last_ip,
            is_dead_secret: row.is_dead_secret,
            denials: serde_json::from_str(row.denials.as_deref().unwrap_or("{}"))?,
            addresses: addresses.collect(),
        })
    }
}

/// Takes the allows that became denials in `later` out of `rows`, whose latest hour comes first.
fn retract(later: &usage::Model, rows: &mut [UsageRow]) -> Result<()> {
    let retracted: BTreeMap<String, u64> =
        serde_json::from_str(later.retracted.as_deref().unwrap_or("{}"))?;
    let hour = Timestamp::from_micros(later.hour);
    let hours = hour - Duration::from_hours(1)..=hour;
    for (action, mut left) in retracted {
        let own =
            |row: &&mut UsageRow| row.key_id.as_str() == later.key_id && hours.contains(&row.hour);
        for (allowed, _) in rows.iter_mut().filter(own).filter_map(|it| it.counts.get_mut(&action))
        {
            let taken = Ord::min(left, *allowed);
            (*allowed, left) = (*allowed - taken, left - taken);
        }
    }
    Ok(())
}

fn rows_of(keys: &[KeyRecord]) -> Select<usage::Entity> {
    let one = |key: &KeyRecord| {
        usage::Column::KeyId
            .eq(key.facts.id.as_str())
            .and(usage::Column::TransferCount.eq(key.transfer_count))
    };
    usage::Entity::find().filter(keys.iter().map(one).fold(Condition::any(), Condition::add))
}

impl Db {
    /// The rows of `keys` whose hour starts within `hours`.
    pub async fn usage(
        &self,
        keys: &[KeyRecord],
        hours: Range<Timestamp>,
    ) -> Result<Vec<UsageRow>> {
        let query = rows_of(keys)
            .filter(usage::Column::Hour.gte(hours.start.micros()))
            .filter(usage::Column::Hour.lt(hours.end.micros()));
        let stored = query.order_by_desc(usage::Column::Hour).all(self).await?;
        let retractions = stored.iter().filter(|row| row.retracted.is_some()).cloned();
        let retractions = Vec::from_iter(retractions);
        let mut rows = stored.into_iter().map(UsageRow::try_from).collect::<Result<Vec<_>>>()?;
        retractions.iter().try_for_each(|row| retract(row, &mut rows)).map(|()| rows)
    }

    /// The address from which the key was last seen.
    pub async fn last_address(&self, key: &KeyRecord) -> Result<Option<String>> {
        let query = rows_of(std::slice::from_ref(key))
            .filter(usage::Column::LastIp.is_not_null())
            .filter(usage::Column::IsDeadSecret.eq(false))
            .order_by_desc(usage::Column::Hour)
            .order_by_desc(usage::Column::LastUsedAt);
        Ok(query.one(self).await?.and_then(|row| row.last_ip))
    }

    /// When each of the keys was last used, for those that were.
    pub async fn last_uses(&self, keys: &[KeyRecord]) -> Result<HashMap<KeyId, Timestamp>> {
        let query = api_key::Entity::find()
            .select_only()
            .columns([api_key::Column::Id, api_key::Column::TransferCount])
            .expr(Expr::cust(LAST_USE))
            .filter(api_key::Column::Id.is_in(keys.iter().map(|key| key.facts.id.as_str())));
        let rows: Vec<(String, i32, Option<i64>)> = query.into_tuple().all(self).await?;
        let used = rows.into_iter().filter_map(|(id, transfer_count, at)| {
            let key = keys
                .iter()
                .find(|key| key.facts.id.as_str() == id && key.transfer_count == transfer_count)?;
            Some((key.facts.id.clone(), Timestamp::from_micros(at?)))
        });
        Ok(used.collect())
    }
}
