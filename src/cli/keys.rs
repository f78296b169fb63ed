//! The `key` commands.

use std::path::PathBuf;

use serde_json::json;

use super::{
    Outcome, Settings, import,
    output::{Paging, print},
};
use crate::{
    domain::{AllowedIps, ApiError, KeyId, Mode, Name, OrgId, Scope, Timestamp},
    keys::{self, NewKey},
    store::Store,
};

#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Create a key, which is printed this once
    Create {
        /// The organization's id
        #[arg(long)]
        org: OrgId,
        /// The key's name
        #[arg(long)]
        name: Name,
        /// read_only, sending_access or full_access
        #[arg(long, default_value_t = Scope::DEFAULT)]
        scope: Scope,
        /// live or test
        #[arg(long, default_value_t = Mode::Live)]
        mode: Mode,
        /// When it stops working, in RFC 3339
        #[arg(long, value_name = "TIME")]
        expires_at: Option<Timestamp>,
        /// Addresses and CIDR ranges from which it may be used, separated by commas
        #[arg(long, value_name = "LIST", value_delimiter = ',')]
        allowed_ips: Vec<String>,
    },
    /// Import keys that were issued elsewhere, all of a file or none
    Import {
        /// CSV, JSON Lines or a JSON array of org_id, name, scope, mode, sha256 and key_prefix; - for standard input
        file: PathBuf,
    },
    /// Revoke a key
    Revoke { id: KeyId },
    /// List the keys of an organization
    List {
        /// The organization's id
        #[arg(long)]
        org: OrgId,
        #[command(flatten)]
        paging: Paging,
    },
}

impl KeyCommand {
    pub(super) async fn run(self, store: &Store, settings: &Settings) -> Outcome {
        match self {
            Self::Create { org, name, scope, mode, expires_at, allowed_ips } => {
                let allowed_ips = AllowedIps::parse(&allowed_ips)
                    .map_err(|why| ApiError::invalid("--allowed-ips", why))?;
                let (scope, mode, allowed_ips) = (Some(scope), Some(mode), Some(allowed_ips));
                let new = NewKey { name, scope, mode, expires_at, allowed_ips, id: None };
                print(keys::create_as_operator(store, &settings.policy_set()?, &org, new).await?)
            }
            Self::Import { file } => {
                import::run(store, settings.policy_set()?.catalog(), &file).await
            }
            Self::Revoke { id } => {
                keys::revoke_as_operator(store, &id).await?;
                print(json!({ "id": id, "deleted": true }))
            }
            Self::List { org, paging } => {
                let db = store.read();
                db.org(&org).await?.ok_or_else(|| ApiError::no_such(&org))?;
                print(keys::describe_page(&db, db.keys(&org, &paging.request()).await?).await?)
            }
        }
    }
}
