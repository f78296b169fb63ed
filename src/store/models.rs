//! The tables, as sea-orm sees them. Times are microseconds since 1970.

macro_rules! table {
    ($module:ident, $name:tt { $($fields:tt)* }) => {
        pub mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
            #[sea_orm(table_name = $name)]
            pub struct Model { $($fields)* }

            #[derive(Debug, Clone, Copy, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

table!(org, "orgs" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub name: String,
    pub plan: String,
    pub suspended: bool,
    /// Kept under this row's lock, so that a limit costs the same to check at any size.
    pub key_count: i64,
    pub created_at: i64,
    /// JSON, here and in the other tables.
    pub attributes: Option<String>,
    /// Such as `100/10s`, here and on keys.
    pub rate_limit: Option<String>,
});

table!(user, "users" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub email: String,
    pub password_hash: Option<String>,
    pub disabled: bool,
    pub created_at: i64,
    /// Finds an email that is not ASCII, in any Unicode form.
    pub email_key: Option<Vec<u8>>,
    /// What `email_key` was made from. It is not `email` if release 0.1 wrote that.
    pub keyed_email: Option<String>,
    pub attributes: Option<String>,
});

table!(membership, "memberships" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub org_id: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub user_id: String,
    pub role: String,
    pub joined_at: i64,
});

table!(session, "sessions" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub digest: Vec<u8>,
    pub user_id: String,
    pub expires_at: i64,
    /// 0 for a session that release 0.1 began.
    pub signed_in_at: i64,
    pub mfa: bool,
});

table!(sign_in_link, "sign_in_links" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub digest: Vec<u8>,
    /// The session that it was made with.
    pub session_digest: Vec<u8>,
    pub expires_at: i64,
});

table!(sign_in_attempt, "sign_in_attempts" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub subject: String,
    pub attempts: i64,
    pub resets_at: i64,
});

table!(service, "services" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub name: String,
    pub digest: Vec<u8>,
    pub is_admin: bool,
    pub created_at: i64,
    pub revoked_at: Option<i64>,
    pub checks_domains: bool,
    /// Absent for a token that release 0.1 issued.
    pub token_prefix: Option<String>,
    pub last_used_at: Option<i64>,
});

table!(old_service_token, "old_service_tokens" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub digest: Vec<u8>,
    pub service_id: String,
    pub valid_until: i64,
});

table!(api_key, "api_keys" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub org_id: String,
    pub name: String,
    pub scope: String,
    pub mode: String,
    pub key_prefix: String,
    /// Separated by spaces.
    pub allowed_ips: String,
    #[sea_orm(column_name = "tenure")]
    pub transfer_count: i32,
    pub created_at: i64,
    pub expires_at: Option<i64>,
    pub rotated_at: Option<i64>,
    pub revoked_at: Option<i64>,
    pub attributes: Option<String>,
    /// A JSON list, as is the next.
    pub allowed_actions: Option<String>,
    pub allowed_domains: Option<String>,
    pub disabled: bool,
    pub created_by: Option<String>,
    /// The user who made it, or who is behind the key that did.
    pub person_id: Option<String>,
    pub needs_review: bool,
    pub rate_limit: Option<String>,
});

table!(key_secret, "key_secrets" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub digest: Vec<u8>,
    pub key_id: String,
    /// Absent for the current secret. A dead one stays, so that no import can bring it back.
    pub valid_until: Option<i64>,
    /// The key's when the secret was made.
    #[sea_orm(column_name = "tenure")]
    pub transfer_count: i32,
    /// It was issued under an idempotency key, and nobody has shown it yet.
    pub awaits_use: bool,
});

table!(idempotent_call, "idempotent_calls" {
    /// Of the credential and the idempotency key.
    #[sea_orm(primary_key, auto_increment = false)]
    pub digest: Vec<u8>,
    pub request_digest: Vec<u8>,
    /// Tells the latest attempt from earlier ones.
    pub attempt: i64,
    pub running_until: i64,
    /// Of the secret that was last issued for it.
    pub secret_digest: Option<Vec<u8>>,
    pub expires_at: i64,
});

table!(key_usage, "key_usage" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub writer: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub serial: i64,
    pub key_id: String,
    #[sea_orm(column_name = "tenure")]
    pub transfer_count: i32,
    pub hour: i64,
    pub is_old_secret: bool,
    /// JSON: each action with its allowed and denied counts.
    pub counts: String,
    pub last_used_at: i64,
    pub last_ip: Option<String>,
    /// The row counts attempts with a secret that no longer works.
    pub is_dead_secret: bool,
    /// JSON: each error code with its count.
    pub denials: Option<String>,
    /// JSON: each address with its first and last use, in milliseconds of the hour, and its count.
    pub addresses: Option<String>,
    /// JSON: each action with the number of allows in other rows that became denials in this one.
    pub retracted: Option<String>,
});

table!(audit_event, "audit_events" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    pub at: i64,
    pub action: String,
    /// JSON.
    pub actor: String,
    pub org_id: Option<String>,
    pub key_id: Option<String>,
    /// Copied from `details`, so that a user's events can be found.
    pub user_id: Option<String>,
    pub ip: Option<String>,
    /// JSON.
    pub details: String,
    /// Given at commit, in commit order.
    pub position: Option<i64>,
});

table!(feed, "feed" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i32,
    pub head: i64,
    pub lease_ms: i64,
});

table!(change, "changes" {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: String,
    /// Given by the database at commit: in commit order, with no gaps.
    pub position: Option<i64>,
    pub subject: String,
    pub at: i64,
});
