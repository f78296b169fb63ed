//! Users.

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, EntityTrait, IntoActiveModel, QueryFilter,
    QuerySelect, SqlErr, Statement,
    sea_query::{LockType, OnConflict},
};
use serde::Serialize;

use super::{Db, Page, PageRequest, Result, StoreError, Transaction, models::user};
use crate::domain::{Attributes, Email, PasswordHash, Timestamp, UserId, email_key, fold_email};

/// A person who can sign in.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct User {
    pub id: UserId,
    #[schema(examples("name@example.com"))]
    pub email: String,
    pub disabled: bool,
    pub created_at: Timestamp,
    pub attributes: Attributes,
    /// Without one, the user cannot sign in.
    #[serde(skip)]
    pub password_hash: Option<PasswordHash>,
}

impl TryFrom<user::Model> for User {
    type Error = StoreError;

    fn try_from(row: user::Model) -> Result<Self> {
        Ok(Self {
            id: UserId::new(row.id),
            email: row.email,
            disabled: row.disabled,
            created_at: Timestamp::from_micros(row.created_at),
            password_hash: row.password_hash.map(PasswordHash),
            attributes: Attributes::from_json(row.attributes.as_deref())?,
        })
    }
}

fn row(user: &User) -> user::ActiveModel {
    let keyed_email = Some(&user.email).filter(|email| !email.is_ascii());
    let row = user::Model {
        id: user.id.to_string(),
        email: user.email.clone(),
        password_hash: user.password_hash.clone().map(|hash| hash.0),
        disabled: user.disabled,
        created_at: user.created_at.micros(),
        email_key: keyed_email.map(|email| email_key(email)),
        keyed_email: keyed_email.cloned(),
        attributes: user.attributes.to_json(),
    };
    sea_orm::ActiveModelTrait::reset_all(row.into_active_model())
}

impl Db {
    pub async fn user(&self, id: &UserId) -> Result<Option<User>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        user::Entity::find_by_id(id).one(self).await?.map(User::try_from).transpose()
    }

    /// The user with this very spelling, else the only one whose email folds alike. There can be
    /// several, since release 0.1 took each spelling for another address.
    pub async fn user_by_email(&self, email: &Email) -> Result<Option<User>> {
        let mut users = self.users_with_email(email.as_str()).await?;
        if users.len() > 1 {
            users.retain(|user| user.email == email.as_str());
        }
        Ok(users.pop())
    }

    /// Every user whose email folds as this one does.
    async fn users_with_email(&self, email: &str) -> Result<Vec<User>> {
        let (backend, folded) = (self.get_database_backend(), fold_email(email));
        // Spelt as in the index `users_without_email_key`, or that would not be used.
        let is_not_ascii = match backend {
            DbBackend::Sqlite => "email GLOB '*[^ -~]*'",
            _ => "email ~ '[^ -~]'",
        };
        let select = "SELECT id, email, password_hash, disabled, created_at, email_key, keyed_email, \
                      attributes FROM users WHERE";
        let sql = format!(
            "{select} email = $1 UNION ALL {select} email_key = $2 \
             UNION ALL {select} {is_not_ascii} AND email <> coalesce(keyed_email, '')"
        );
        let values = [folded.is_ascii().then(|| folded.clone()).into(), email_key(email).into()];
        let query = Statement::from_sql_and_values(backend, sql, values);
        let mut rows = user::Entity::find().from_raw_sql(query).all(self).await?;
        rows.retain(|row| fold_email(&row.email) == folded);
        rows.sort_by(|one, other| one.id.cmp(&other.id));
        rows.dedup_by(|one, other| one.id == other.id);
        rows.into_iter().map(User::try_from).collect()
    }

    pub async fn users(&self, request: &PageRequest) -> Result<Page<User>> {
        let query = request.select(user::Entity::find(), user::Column::CreatedAt, user::Column::Id);
        request.page(query.all(self).await?, |row| (row.created_at, &row.id), User::try_from)
    }
}

impl Transaction {
    pub async fn lock_user(&self, id: &UserId) -> Result<Option<User>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        let query = user::Entity::find_by_id(id).lock(LockType::NoKeyUpdate);
        query.one(self.db()).await?.map(User::try_from).transpose()
    }

    /// Whether no user has the email in any spelling. If so, none gets it before this one ends.
    pub async fn reserve_email(&self, email: &str) -> Result<bool> {
        // No unique index can do this, as old accounts may share a key. SQLite has one writer anyway.
        if self.db().get_database_backend() == DbBackend::Postgres {
            let number = email_key(email).first_chunk().copied().map_or(0, i64::from_be_bytes);
            let lock = format!("SELECT pg_advisory_xact_lock({})", number & i64::MAX);
            self.db().execute_unprepared(&lock).await?;
        }
        Ok(self.users_with_email(email).await?.is_empty())
    }

    /// `false` if the id or the email is taken.
    pub async fn insert_user(&self, user: &User) -> Result<bool> {
        if !self.reserve_email(&user.email).await? {
            return Ok(false);
        }
        let insert =
            user::Entity::insert(row(user)).on_conflict(OnConflict::new().do_nothing().to_owned());
        Ok(insert.exec_without_returning(self.db()).await? == 1)
    }

    /// `false` if this spelling of the email is taken; the transaction is then of no further use.
    pub async fn update_user(&mut self, user: &User) -> Result<bool> {
        let update = user::Entity::update_many().set(row(user));
        match update.filter(user::Column::Id.eq(user.id.as_str())).exec(self.db()).await {
            Ok(_) => self.publish(user.id.as_str()).await.map(|()| true),
            Err(error) if matches!(error.sql_err(), Some(SqlErr::UniqueConstraintViolation(_))) => {
                Ok(false)
            }
            Err(error) => Err(error.into()),
        }
    }
}
