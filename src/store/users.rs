//! Users.

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QuerySelect, SqlErr,
    sea_query::{LockType, OnConflict},
};
use serde::Serialize;

use super::{Db, Page, PageRequest, StoreError, Transaction, models::user};
use crate::domain::{Email, PasswordHash, Timestamp, UserId};

/// A person who can sign in.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct User {
    pub id: UserId,
    #[schema(examples("name@example.com"))]
    pub email: String,
    pub disabled: bool,
    pub created_at: Timestamp,
    /// Without one, the user cannot sign in.
    #[serde(skip)]
    pub password_hash: Option<PasswordHash>,
}

impl From<user::Model> for User {
    fn from(row: user::Model) -> Self {
        Self {
            id: UserId::new(row.id),
            email: row.email,
            disabled: row.disabled,
            created_at: Timestamp::from_micros(row.created_at),
            password_hash: row.password_hash.map(PasswordHash),
        }
    }
}

fn row(user: &User) -> user::ActiveModel {
    let row = user::Model {
        id: user.id.to_string(),
        email: user.email.clone(),
        password_hash: user.password_hash.clone().map(|hash| hash.0),
        disabled: user.disabled,
        created_at: user.created_at.micros(),
    };
    sea_orm::ActiveModelTrait::reset_all(row.into_active_model())
}

impl Db {
    pub async fn user(&self, id: &UserId) -> Result<Option<User>, StoreError> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        Ok(user::Entity::find_by_id(id).one(self).await?.map(User::from))
    }

    pub async fn user_by_email(&self, email: &Email) -> Result<Option<User>, StoreError> {
        let query = user::Entity::find().filter(user::Column::Email.eq(email.as_str()));
        Ok(query.one(self).await?.map(User::from))
    }

    pub async fn users(&self, request: &PageRequest) -> Result<Page<User>, StoreError> {
        let query = request.select(user::Entity::find(), user::Column::CreatedAt, user::Column::Id);
        request.page(query.all(self).await?, |row| (row.created_at, &row.id), |row| Ok(row.into()))
    }
}

impl Transaction {
    pub async fn lock_user(&self, id: &UserId) -> Result<Option<User>, StoreError> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        let query = user::Entity::find_by_id(id).lock(LockType::NoKeyUpdate);
        Ok(query.one(self.db()).await?.map(User::from))
    }

    /// `false` if the id or the email is taken.
    pub async fn insert_user(&self, user: &User) -> Result<bool, StoreError> {
        let insert =
            user::Entity::insert(row(user)).on_conflict(OnConflict::new().do_nothing().to_owned());
        Ok(insert.exec_without_returning(self.db()).await? == 1)
    }

    /// `false` if the email is taken; the transaction is then of no further use.
    pub async fn update_user(&mut self, user: &User) -> Result<bool, StoreError> {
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
