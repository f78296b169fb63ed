//! Sessions, and the count of attempts to start one.

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QueryTrait,
    sea_query::{Expr, ExprTrait, OnConflict},
};

use super::{
    Account, Db, Result, StoreError, Transaction,
    models::{session, sign_in_attempt as attempt, sign_in_link as link},
};
use crate::domain::{Digest, SessionFacts, Timestamp, UserId};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SessionRecord {
    pub facts: SessionFacts,
    pub expires_at: Timestamp,
}

impl Db {
    pub async fn session(&self, digest: Digest) -> Result<Option<(Account, SessionRecord)>> {
        let Some(row) = session::Entity::find_by_id(digest.to_vec()).one(self).await? else {
            return Ok(None);
        };
        let account = self.account(&UserId::new(row.user_id)).await?;
        let facts =
            SessionFacts { signed_in_at: Timestamp::from_micros(row.signed_in_at), mfa: row.mfa };
        let session = SessionRecord { facts, expires_at: Timestamp::from_micros(row.expires_at) };
        Ok(account.map(|account| (account, session)))
    }
}

impl Transaction {
    pub async fn insert_session(
        &self,
        digest: Digest,
        user: &UserId,
        SessionRecord { facts, expires_at }: SessionRecord,
    ) -> Result<()> {
        let row = session::Model {
            digest: digest.to_vec(),
            user_id: user.to_string(),
            expires_at: expires_at.micros(),
            signed_in_at: facts.signed_in_at.micros(),
            mfa: facts.mfa,
        };
        session::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        Ok(())
    }

    pub async fn insert_link(
        &self,
        digest: Digest,
        session: Digest,
        expires_at: Timestamp,
    ) -> Result<()> {
        let row = link::Model {
            digest: digest.to_vec(),
            session_digest: session.to_vec(),
            expires_at: expires_at.micros(),
        };
        link::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        Ok(())
    }

    /// Uses up a link, and gives the session that it was made with. Of two callers, one gets it.
    pub async fn take_link(&self, digest: Digest) -> Result<Option<Digest>> {
        let Some(row) = link::Entity::find_by_id(digest.to_vec()).one(self.db()).await? else {
            return Ok(None);
        };
        let deleted = link::Entity::delete_by_id(digest.to_vec()).exec(self.db()).await?;
        let session = row.session_digest.try_into();
        let session = session.map_err(|_| StoreError::Unreadable("a digest".into()))?;
        let is_good = deleted.rows_affected == 1 && Timestamp::now().micros() < row.expires_at;
        Ok(is_good.then_some(Digest(session)))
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
