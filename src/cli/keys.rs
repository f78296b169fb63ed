//! The `key` commands.

use std::path::PathBuf;

use serde_json::json;

use super::{
    Outcome, Settings,
    attributes::AttributesOption,
    import,
    key_limits::LimitOptions,
    output::{Paging, print},
};
use crate::{
    domain::{ApiError, KeyId, Mode, Name, OrgId, Scope},
    keys::{self, KeyPatch, NewKey},
    policy::AttributeChanges,
    store::{AuditActor, Store},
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
        #[command(flatten)]
        limits: LimitOptions,
        /// Refuse it until it is enabled
        #[arg(long)]
        disabled: bool,
        #[command(flatten)]
        own: AttributesOption,
    },
    /// Show a key, with its organization and attributes
    Show { id: KeyId },
    /// Change a key's name, limits or attributes
    Update {
        id: KeyId,
        /// Its new name
        #[arg(long)]
        name: Option<Name>,
        #[command(flatten)]
        limits: LimitOptions,
        #[command(flatten)]
        own: AttributesOption,
    },
    /// Refuse a key until it is enabled. It keeps its slot in the plan
    Disable { id: KeyId },
    /// Let a disabled key work again
    Enable { id: KeyId },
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
        let update = async |id: KeyId, patch, attributes: Option<AttributeChanges>| {
            let (policies, actor) = (settings.policy_set()?, AuditActor::operator());
            let attributes = attributes.unwrap_or_default();
            print(
                keys::update_as_operator(store, &policies, &actor, &id, patch, &attributes).await?,
            )
        };
        let disabled = |is: bool| KeyPatch { disabled: Some(Some(is)), ..KeyPatch::default() };
        match self {
            Self::Create { org, name, scope, mode, limits, disabled, own } => {
                let limits = limits.patch()?;
                let new = NewKey {
                    scope: Some(scope),
                    mode: Some(mode),
                    expires_at: limits.expires_at.flatten(),
                    allowed_ips: limits.allowed_ips.flatten(),
                    allowed_actions: limits.allowed_actions.flatten(),
                    allowed_domains: limits.allowed_domains.flatten(),
                    disabled: Some(disabled),
                    ..NewKey::named(name)
                };
                let (policies, attributes) =
                    (settings.policy_set()?, own.attributes.unwrap_or_default());
                print(keys::create_as_operator(store, &policies, &org, new, &attributes).await?)
            }
            Self::Show { id } => print(keys::get_as_operator(store, &id).await?),
            Self::Update { id, name, limits, own } => {
                update(id, KeyPatch { name, ..limits.patch()? }, own.attributes).await
            }
            Self::Disable { id } => update(id, disabled(true), None).await,
            Self::Enable { id } => update(id, disabled(false), None).await,
            Self::Import { file } => import::run(store, &settings.policy_set()?, &file).await,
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
