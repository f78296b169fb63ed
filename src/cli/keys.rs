//! The `key` commands.

use std::{
    io::{self, IsTerminal, Read},
    path::PathBuf,
};

use serde_json::json;

use super::{
    Outcome, Settings,
    attributes::AttributesOption,
    key_limits::LimitOptions,
    key_list::ListOptions,
    output::{Paging, print},
    progress,
};
use crate::{
    domain::{InvalidValue, KeyId, Mode, Name, OrgId, Scope, SecretKind, Timestamp, redact},
    keys::{self, KeyPatch, NewKey, RevokeOptions, Revoker, StaffKey},
    policy::{AttributeChanges, decode_text},
    store::{AuditActor, Store},
};

const MAX_PASTED_BYTES: u64 = 64 << 10;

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
    /// Find the key that has or had the secret on standard input
    Find,
    /// Show a key, with its organization and attributes
    Show {
        #[arg(value_parser = key_id)]
        id: KeyId,
    },
    /// Change a key's name, limits or attributes
    Update {
        #[arg(value_parser = key_id)]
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
    Disable {
        #[arg(value_parser = key_id)]
        id: KeyId,
    },
    /// Let a disabled key work again
    Enable {
        #[arg(value_parser = key_id)]
        id: KeyId,
    },
    /// Import keys that were issued elsewhere, all of a file or none
    Import {
        /// CSV, JSON Lines or a JSON array of org_id, name, scope, mode, sha256 and key_prefix; - for standard input
        file: PathBuf,
    },
    /// Revoke a key
    Revoke {
        #[arg(value_parser = key_id)]
        id: KeyId,
        /// Also revoke every key whose secret it obtained, at any depth
        #[arg(long)]
        descendants: bool,
        /// With --descendants: spare what it obtained before this time
        #[arg(long, value_name = "TIME")]
        since: Option<Timestamp>,
        /// Only list the keys
        #[arg(long)]
        dry_run: bool,
    },
    /// Clear the flag that a leak has put on a key
    Reviewed {
        #[arg(value_parser = key_id)]
        id: KeyId,
    },
    /// List keys
    List {
        #[command(flatten)]
        options: ListOptions,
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
                    rate_limit: limits.rate_limit.flatten(),
                    ..NewKey::named(name)
                };
                let (policies, attributes) =
                    (settings.policy_set()?, own.attributes.unwrap_or_default());
                print(keys::create_as_operator(store, &policies, &org, new, &attributes).await?)
            }
            Self::Find => print(keys::find(store, &read_secret()?).await?),
            Self::Show { id } => print(keys::get_as_operator(store, &id).await?),
            Self::Update { id, name, limits, own } => {
                update(id, KeyPatch { name, ..limits.patch()? }, own.attributes).await
            }
            Self::Disable { id } => update(id, disabled(true), None).await,
            Self::Enable { id } => update(id, disabled(false), None).await,
            Self::Import { file } => {
                let policies = settings.policy_set()?;
                print(
                    keys::import::import(store, &policies, progress::open(&file, "importing")?)
                        .await?,
                )
            }
            Self::Revoke { id, descendants, since, dry_run } => {
                let (actor, options) =
                    (AuditActor::operator(), RevokeOptions { descendants, since, dry_run });
                let revoked = Revoker::Staff(store, &actor).revoke(&id, options).await?;
                match revoked.ids {
                    Some(ids) => print(json!({ "id": id, "deleted": revoked.deleted, "ids": ids })),
                    None => print(json!({ "id": id, "deleted": revoked.deleted })),
                }
            }
            Self::Reviewed { id } => {
                keys::end_review_as_operator(store, &AuditActor::operator(), &id).await?;
                print(keys::get_as_operator(store, &id).await?)
            }
            Self::List { options, paging } => {
                print(keys::list_as_operator(store, &options.into(), &paging.request()).await?)
            }
        }
    }
}

pub fn key_id(text: &str) -> Result<KeyId, InvalidValue> {
    if SecretKind::of(text.trim()).is_some() || redact(text) != text {
        return Err(InvalidValue(format!("is a secret, not an id. {}", StaffKey::HOW_TO_FIND)));
    }
    text.parse()
}

/// From standard input, since arguments stay in the shell's history.
fn read_secret() -> Outcome<String> {
    let (input, mut bytes) = (io::stdin(), Vec::new());
    if input.is_terminal() {
        eprint!("Secret: ");
        return Ok(input.lines().next().transpose()?.unwrap_or_default());
    }
    if input.take(MAX_PASTED_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_PASTED_BYTES {
        return Err("standard input is over 64 KiB; give only the line with the secret".into());
    }
    Ok(decode_text(&bytes).map_err(|why| format!("standard input: {why}"))?)
}
