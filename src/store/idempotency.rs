//! Calls that were made under an idempotency key, and the secrets that they issued.

use std::time::Duration;

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, UpdateMany, sea_query::OnConflict,
};

use super::{
    KeyRecord, Result, Transaction,
    keys::DEAD,
    models::{idempotent_call as call, key_secret},
};
use crate::domain::{Digest, Timestamp};

const LIFETIME: Duration = Duration::from_hours(24);
/// After this, an attempt is taken to have died with its replica.
const LONGEST_ATTEMPT: Duration = Duration::from_secs(30);

/// One attempt at a call.
#[derive(Debug, Clone, Copy)]
pub struct Attempt {
    pub call: Digest,
    pub number: i64,
}

pub enum Claim {
    /// The attempt may go ahead. With the secret that an earlier one issued, if any did.
    Granted(Option<Digest>),
    OtherRequest,
    StillRunning,
}

impl Attempt {
    fn update(self) -> UpdateMany<call::Entity> {
        call::Entity::update_many()
            .filter(call::Column::Digest.eq(self.call.to_vec()))
            .filter(call::Column::Attempt.eq(self.number))
    }
}

impl Transaction {
    pub async fn claim(&self, attempt: Attempt, request: Digest) -> Result<Claim> {
        let now = Timestamp::now();
        let fresh = call::Model {
            digest: attempt.call.to_vec(),
            request_digest: request.to_vec(),
            attempt: attempt.number,
            running_until: (now + LONGEST_ATTEMPT).micros(),
            secret_digest: None,
            expires_at: (now + LIFETIME).micros(),
        };
        let upsert = |row: call::Model, columns: &[call::Column]| {
            let mut conflict = OnConflict::column(call::Column::Digest);
            conflict.update_columns(columns.iter().copied());
            call::Entity::insert(row.into_active_model()).on_conflict(conflict)
        };
        // This changes no row that is there, but locks it.
        let stored = upsert(fresh.clone(), &[call::Column::Digest]);
        let stored = stored.exec_with_returning(self.db()).await?;
        let is_running = stored.attempt != attempt.number && stored.running_until > now.micros();
        let has_issued = stored.secret_digest.is_some() && stored.expires_at > now.micros();
        if (is_running || has_issued) && stored.request_digest != fresh.request_digest {
            return Ok(Claim::OtherRequest);
        }
        if is_running {
            return Ok(Claim::StillRunning);
        }
        let call::Model { secret_digest, expires_at, .. } =
            if has_issued { stored } else { fresh.clone() };
        let issued = secret_digest.clone().and_then(|it| it.try_into().ok()).map(Digest);
        use call::Column::{Attempt, ExpiresAt, RequestDigest, RunningUntil, SecretDigest};
        let all = [RequestDigest, Attempt, RunningUntil, SecretDigest, ExpiresAt];
        let claimed = upsert(call::Model { secret_digest, expires_at, ..fresh }, &all);
        claimed.exec_without_returning(self.db()).await?;
        Ok(Claim::Granted(issued))
    }

    /// Notes that `attempt` issued this secret. `false` if a later one has taken over.
    pub async fn note_issue(&self, attempt: Attempt, secret: Digest) -> Result<bool> {
        key_secret::Entity::update_many()
            .col_expr(key_secret::Column::AwaitsUse, true.into())
            .filter(key_secret::Column::Digest.eq(secret.to_vec()))
            .exec(self.db())
            .await?;
        let update = attempt.update().col_expr(call::Column::SecretDigest, secret.to_vec().into());
        Ok(update.exec(self.db()).await?.rows_affected == 1)
    }

    pub async fn end_attempt(&self, attempt: Attempt) -> Result<()> {
        attempt.update().col_expr(call::Column::RunningUntil, 0_i64.into()).exec(self.db()).await?;
        Ok(())
    }

    pub async fn note_first_use(&self, secret: Digest) -> Result<()> {
        stop_awaiting(secret).exec(self.db()).await?;
        Ok(())
    }

    /// Puts `new` in the place of a locked key's current secret, if that is `lost` and was never used.
    pub async fn replace_unused(&self, key: &KeyRecord, lost: Digest, new: Digest) -> Result<bool> {
        let ending = stop_awaiting(lost)
            .filter(key_secret::Column::ValidUntil.is_null())
            .col_expr(key_secret::Column::ValidUntil, DEAD.into());
        if ending.exec(self.db()).await?.rows_affected == 0 {
            return Ok(false);
        }
        self.insert_secret(key, new).await.map(|()| true)
    }
}

fn stop_awaiting(secret: Digest) -> UpdateMany<key_secret::Entity> {
    key_secret::Entity::update_many()
        .col_expr(key_secret::Column::AwaitsUse, false.into())
        .filter(key_secret::Column::Digest.eq(secret.to_vec()))
        .filter(key_secret::Column::AwaitsUse.eq(true))
}
