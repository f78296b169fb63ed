//! Sessions, and the count of attempts to start one.

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QueryTrait,
    sea_query::{Expr, ExprTrait, OnConflict},
};

use super::{
    Account, Db, Result, Transaction,
    models::{session, sign_in_attempt as attempt},
};
use crate::domain::{Digest, Timestamp, UserId};

impl Db {
    /// The session's user and the time at which it ends.
    pub async fn session(&self, digest: Digest) -> Result<Option<(Account, Timestamp)>> {
        let Some(row) = session::Entity::find_by_id(digest.to_vec()).one(self).await? else {
            return Ok(None);
        };
        let account = self.account(&UserId::new(row.user_id)).await?;
        Ok(account.map(|account| (account, Timestamp::from_micros(row.expires_at))))
    }
}

impl Transaction {
    pub async fn insert_session(
        &self,
        digest: Digest,
        user: &UserId,
        expires_at: Timestamp,
    ) -> Result<()> {
        let row = session::Model {
            digest: digest.to_vec(),
            user_id: user.to_string(),
            expires_at: expires_at.micros(),
        };
        session::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        Ok(())
    }

    pub async fn end_session(&mut self, digest: Digest, user: &UserId) -> Result<()> {
        session::Entity::delete_by_id(digest.to_vec()).exec(self.db()).await?;
        self.publish(user.as_str()).await
    }

    pub async fn end_sessions(&mut self, user: &UserId, except: Option<Digest>) -> Result<()> {
        session::Entity::delete_many()
            .filter(session::Column::UserId.eq(user.as_str()))
            .apply_if(except, |query, kept| query.filter(session::Column::Digest.ne(kept.to_vec())))
            .exec(self.db())
            .await?;
        self.publish(user.as_str()).await
    }

    /// Counts one attempt. Returns the count and the end of its window, which for a first attempt
    /// is `resets_at`.
    pub async fn count_attempt(
        &self,
        subject: &str,
        resets_at: Timestamp,
    ) -> Result<(i64, Timestamp)> {
        attempt::Entity::delete_many()
            .filter(attempt::Column::Subject.eq(subject))
            .filter(attempt::Column::ResetsAt.lte(Timestamp::now().micros()))
            .exec(self.db())
            .await?;
        let first = attempt::Model {
            subject: subject.to_owned(),
            attempts: 1,
            resets_at: resets_at.micros(),
        };
        let one_more = OnConflict::column(attempt::Column::Subject)
            .value(attempt::Column::Attempts, attempts().add(1))
            .to_owned();
        let insert = attempt::Entity::insert(first.into_active_model()).on_conflict(one_more);
        let row = insert.exec_with_returning(self.db()).await?;
        Ok((row.attempts, Timestamp::from_micros(row.resets_at)))
    }

    /// Takes back one attempt, whose password was right.
    pub async fn refund_attempt(&self, subject: &str) -> Result<()> {
        attempt::Entity::update_many()
            .col_expr(attempt::Column::Attempts, attempts().sub(1))
            .filter(attempt::Column::Subject.eq(subject))
            .exec(self.db())
            .await?;
        Ok(())
    }

    pub async fn forget_attempts(&self, subject: &str) -> Result<()> {
        attempt::Entity::delete_by_id(subject).exec(self.db()).await?;
        Ok(())
    }
}

fn attempts() -> Expr {
    Expr::col((attempt::Entity, attempt::Column::Attempts))
}
