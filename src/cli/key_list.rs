//! The options of `key list`.

use crate::{
    domain::{ActorId, KeySort, KeyStatus, OrgId, Timestamp},
    store::KeyFilter,
};

#[derive(clap::Args)]
pub struct ListOptions {
    /// Only this organization's keys
    #[arg(long)]
    org: Option<OrgId>,
    /// List revoked keys too
    #[arg(long)]
    include_revoked: bool,
    /// active, disabled, expired or revoked
    #[arg(long)]
    status: Option<KeyStatus>,
    /// Only the keys that a leak has flagged
    #[arg(long)]
    needs_review: bool,
    /// Only the keys that this user or key made
    #[arg(long, value_name = "ID")]
    created_by: Option<ActorId>,
    /// Only the keys whose secret this user or key obtained, at any depth
    #[arg(long, value_name = "ID")]
    obtained_by: Option<ActorId>,
    /// Only the keys that expire before this time
    #[arg(long, value_name = "TIME")]
    expires_before: Option<Timestamp>,
    /// Only the keys that were not used since this time
    #[arg(long, value_name = "TIME")]
    last_used_before: Option<Timestamp>,
    /// newest, oldest, name, recently_used, longest_unused or expiring_first
    #[arg(long)]
    sort: Option<KeySort>,
}

impl From<ListOptions> for KeyFilter {
    fn from(options: ListOptions) -> Self {
        Self {
            org_id: options.org,
            includes_revoked: options.include_revoked,
            status: options.status,
            needs_review: options.needs_review.then_some(true),
            created_by: options.created_by,
            obtained_by: options.obtained_by,
            expires: None..options.expires_before,
            last_used: None..options.last_used_before,
            sort: options.sort,
            ..Self::default()
        }
    }
}
