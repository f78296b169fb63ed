//! Who obtained which key's secret. It is read from the audit log, which every release writes in
//! the transaction that hands a secret out.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use sea_orm::{ConnectionTrait, DbBackend, FromQueryResult, Statement};

use super::{Db, Result};
use crate::domain::{ActorId, KeyId, OrgId, Timestamp};

/// Stands for the position of an event that has none yet.
const LATEST: i64 = i64::MAX - 1;

/// A key got a new secret.
#[derive(FromQueryResult)]
struct NewSecret {
    actor_id: String,
    key_id: String,
    action: String,
    position: i64,
    at: i64,
}

impl Db {
    /// The keys whose secret `holder` obtained from `since` on, and those that they obtained once it
    /// had theirs, at any depth. Revoked ones are among them, but none that was transferred since.
    pub async fn obtained_by(
        &self,
        holder: &ActorId,
        org: Option<&OrgId>,
        since: Option<Timestamp>,
    ) -> Result<Vec<KeyId>> {
        // The concatenation keeps the planner from the organization's index.
        let by_reached = format!(
            "{} AND $2 IN ('', org_id || '') AND (action IN ('api_keys:create', 'api_keys:rotate') \
             OR action = 'api_keys:transfer' AND details LIKE '%\"direction\":\"in\"%')",
            self.events_of_reached(self.actor_id())
        );
        let of_reached = self.events_of_reached("key_id");
        let rest = format!("key_id, action, coalesce(position, {LATEST}) AS position, at");
        let sql = format!(
            "WITH RECURSIVE reached (holder) AS (SELECT CAST($1 AS text) UNION SELECT key_id {by_reached}) \
             SELECT holder AS actor_id, {rest} {by_reached} \
             UNION ALL SELECT '', {rest} {of_reached} AND action = 'api_keys:transfer'"
        );
        let values = [holder.as_str().into(), org.map_or("", OrgId::as_str).into()];
        let query = Statement::from_sql_and_values(self.get_database_backend(), sql, values);
        let events = NewSecret::find_by_statement(query).all(self).await?;
        Ok(follow(&events, holder.as_str(), since.map_or(0, Timestamp::micros)))
    }

    /// The events whose `column` names a reached holder, each found by an index. Left to itself, and
    /// without fresh statistics, PostgreSQL reads the whole log once for each holder.
    fn events_of_reached(&self, column: &str) -> String {
        let events = format!("audit_events WHERE {column} = reached.holder");
        match self.get_database_backend() {
            DbBackend::Sqlite => format!("FROM reached CROSS JOIN {events}"),
            _ => {
                format!("FROM reached, LATERAL (SELECT * FROM {events} OFFSET 0) events WHERE true")
            }
        }
    }

    /// Whether `maker` made `key`, or made a key that did, at any depth.
    pub async fn has_made(&self, maker: &KeyId, key: &KeyId) -> Result<bool> {
        const SQL: &str = "WITH RECURSIVE makers (id) AS ( \
              SELECT created_by FROM api_keys WHERE id = $1 \
              UNION SELECT created_by FROM makers JOIN api_keys ON api_keys.id = makers.id \
            ) SELECT 1 FROM makers WHERE id = $2";
        let values = [key.as_str().into(), maker.well_formed().unwrap_or_default().into()];
        let query = Statement::from_sql_and_values(self.get_database_backend(), SQL, values);
        Ok(self.query_one_raw(query).await?.is_some())
    }
}

/// `events` has each secret that was obtained, and with no actor, each transfer of those keys.
fn follow(events: &[NewSecret], first: &str, since: i64) -> Vec<KeyId> {
    let mut by_actor = HashMap::<&str, Vec<&NewSecret>>::default();
    let mut transfers = HashMap::<&str, Vec<i64>>::default();
    for event in events {
        match event.actor_id.as_str() {
            "" => transfers.entry(&event.key_id).or_default().push(event.position),
            actor if actor == first && event.at < since => {}
            actor => by_actor.entry(actor).or_default().push(event),
        }
    }
    // For each key, the parts of the log during which `first` could act as it.
    let mut held = HashMap::<&str, Vec<Range<i64>>>::default();
    let (mut pending, mut still_held) = (vec![(first, 0..i64::MAX)], HashSet::default());
    while let Some((holder, span)) = pending.pop() {
        let own = by_actor.get(holder).into_iter().flatten();
        for event in own.filter(|it| span.contains(&it.position) && it.key_id != first) {
            let key = event.key_id.as_str();
            let start = if event.action == "api_keys:create" { 0 } else { event.position };
            let moves = transfers.get(key).into_iter().flatten().copied();
            let end = moves.filter(|&moved| moved > event.position).min();
            let spans = held.entry(key).or_default();
            if !spans.iter().any(|span| span.contains(&start)) {
                let span = start..end.unwrap_or(i64::MAX);
                spans.push(span.clone());
                pending.push((key, span));
                still_held.extend(end.is_none().then_some(key));
            }
        }
    }
    still_held.into_iter().map(KeyId::new).collect()
}
