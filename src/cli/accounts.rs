//! The `org`, `user`, `member` and `service` commands.

use std::io::{self, Read};

use serde_json::json;

use super::{
    Outcome, Settings,
    attributes::{self, AttributesOption},
    output::{Paging, print},
};
use crate::{
    accounts::{
        members,
        orgs::{self, NewOrg, OrgPatch},
        services::{self, ServiceOptions},
        users::{self, NewUser, UserPatch},
    },
    domain::{ApiError, Email, InvalidValue, Name, OrgId, Password, Role, ServiceId, UserId},
    policy::{AttributeChanges, PolicySet, decode_text},
    store::{AuditActor, Store},
};

const MAX_PASSWORD_INPUT_BYTES: u64 = 16 << 10;

#[derive(clap::Subcommand)]
pub enum OrgCommand {
    /// Create an organization
    Create {
        /// Its name
        #[arg(long)]
        name: Name,
        /// A plan from plans.json
        #[arg(long)]
        plan: String,
        /// Your own id for it, starting with org_
        #[arg(long)]
        id: Option<OrgId>,
        #[command(flatten)]
        own: AttributesOption,
    },
    /// Set attributes of an organization, such as '{"risk": "high"}'; null clears one
    SetAttributes {
        org_id: OrgId,
        #[arg(value_name = "JSON", value_parser = attributes::parse)]
        changes: AttributeChanges,
    },
    /// Move an organization to another plan
    SetPlan { org_id: OrgId, plan: String },
    /// Give each key of an organization a rate limit such as 100/10s in place of the plan's; `plan` goes back to that
    SetRateLimit { org_id: OrgId, limit: String },
    /// Suspend an organization, so that the policies refuse its keys
    Suspend { org_id: OrgId },
    /// End a suspension
    Resume { org_id: OrgId },
    /// List the organizations
    List(Paging),
}

#[derive(clap::Subcommand)]
pub enum UserCommand {
    /// Create a user
    Create {
        /// The address to sign in with
        #[arg(long)]
        email: Email,
        /// Read the password from standard input
        #[arg(long, required = true)]
        password_stdin: bool,
        /// Your own id for the user, starting with usr_
        #[arg(long)]
        id: Option<UserId>,
        #[command(flatten)]
        own: AttributesOption,
    },
    /// Set attributes of a user, such as '{"staff": true}'; null clears one
    SetAttributes {
        user_id: UserId,
        #[arg(value_name = "JSON", value_parser = attributes::parse)]
        changes: AttributeChanges,
    },
    /// Give a user a new password and end their sessions
    SetPassword {
        user_id: UserId,
        /// Read the password from standard input
        #[arg(long, required = true)]
        password_stdin: bool,
    },
    /// Stop a user from signing in and end their sessions
    Disable { user_id: UserId },
    /// Let a disabled user sign in again
    Enable { user_id: UserId },
    /// List the users
    List(Paging),
}

#[derive(clap::Subcommand)]
pub enum MemberCommand {
    /// Add a user to an organization, or change their role in it
    Add {
        #[command(flatten)]
        who: Who,
        /// owner, admin or member
        #[arg(long)]
        role: Role,
    },
    /// Take a user out of an organization
    Remove(Who),
    /// List the members of an organization
    List {
        /// The organization's id
        #[arg(long)]
        org: OrgId,
        #[command(flatten)]
        paging: Paging,
    },
}

#[derive(clap::Args)]
pub struct Who {
    /// The organization's id
    #[arg(long)]
    org: OrgId,
    /// The user's id
    #[arg(long)]
    user: UserId,
}

#[derive(clap::Subcommand)]
pub enum ServiceCommand {
    /// Issue a service token, which is printed this once
    Create {
        /// The service's name
        #[arg(long)]
        name: Name,
        /// Let it use /admin/v1 too
        #[arg(long)]
        admin: bool,
        /// Declare that it holds each send to the key's allowed_domains itself
        #[arg(long)]
        checks_domains: bool,
    },
    /// Give a service a new token, which is printed this once
    Rotate {
        id: ServiceId,
        /// How long the old token keeps working, at most 7d
        #[arg(long, value_name = "TIME", default_value = "0", value_parser = super::duration::grace)]
        grace: std::time::Duration,
    },
    /// Revoke a service token
    Revoke { id: ServiceId },
    /// List the services whose tokens work
    List(Paging),
}

impl OrgCommand {
    pub(super) async fn run(self, store: &Store, settings: &Settings) -> Outcome {
        let (actor, none) = (AuditActor::operator(), OrgPatch::default());
        let (id, patch) = match self {
            Self::List(paging) => return print(store.read().orgs(&paging.request()).await?),
            Self::Create { name, plan, id, own: AttributesOption { attributes } } => {
                let (policies, new) = (
                    settings.policy_set()?,
                    NewOrg { id, name, plan, rate_limit: None, attributes },
                );
                return print(orgs::create(store, policies.catalog(), &actor, new).await?.value);
            }
            Self::SetAttributes { org_id, changes } => {
                (org_id, OrgPatch { attributes: changes, ..none })
            }
            Self::SetPlan { org_id, plan } => (org_id, OrgPatch { plan: Some(plan), ..none }),
            Self::SetRateLimit { org_id, limit } => {
                let limit = (limit != "plan").then(|| limit.parse()).transpose();
                let limit = limit.map_err(|why: InvalidValue| ApiError::invalid("LIMIT", why))?;
                (org_id, OrgPatch { rate_limit: Some(limit), ..none })
            }
            Self::Suspend { org_id } => (org_id, OrgPatch { suspended: Some(true), ..none }),
            Self::Resume { org_id } => (org_id, OrgPatch { suspended: Some(false), ..none }),
        };
        print(orgs::update(store, settings.policy_set()?.catalog(), &actor, &id, patch).await?)
    }
}

impl UserCommand {
    pub(super) async fn run(self, store: &Store, settings: &Settings) -> Outcome {
        let (actor, none) = (AuditActor::operator(), UserPatch::default());
        // Only attributes need the files, so a user can be disabled while those do not load.
        let needs_schema = match &self {
            Self::Create { own, .. } => own.attributes.is_some(),
            other => matches!(other, Self::SetAttributes { .. }),
        };
        let policies = needs_schema.then(|| settings.policy_set()).transpose()?;
        let catalog = policies.as_ref().map(PolicySet::catalog);
        let (id, patch) = match self {
            Self::List(paging) => return print(store.read().users(&paging.request()).await?),
            Self::Create { email, id, own: AttributesOption { attributes }, .. } => {
                let new = NewUser { id, email, password: Some(read_password()?), attributes };
                return print(users::create(store, catalog, &actor, new).await?.value);
            }
            Self::SetAttributes { user_id, changes } => {
                (user_id, UserPatch { attributes: changes, ..none })
            }
            Self::SetPassword { user_id, .. } => {
                (user_id, UserPatch { password: Some(read_password()?), ..none })
            }
            Self::Disable { user_id } => (user_id, UserPatch { disabled: Some(true), ..none }),
            Self::Enable { user_id } => (user_id, UserPatch { disabled: Some(false), ..none }),
        };
        print(users::update(store, catalog, &actor, &id, patch).await?)
    }
}

impl MemberCommand {
    pub(super) async fn run(self, store: &Store) -> Outcome {
        let actor = AuditActor::operator();
        match self {
            Self::Add { who, role } => {
                print(members::put(store, &actor, &who.org, &who.user, role).await?.value)
            }
            Self::Remove(Who { org, user }) => {
                let member = members::remove(store, &actor, &org, &user).await?;
                print(member.ok_or_else(|| format!("{user} is not a member of {org}"))?)
            }
            Self::List { org, paging } => {
                store.read().org(&org).await?.ok_or_else(|| ApiError::no_such(&org))?;
                print(store.read().members(&org, &paging.request()).await?)
            }
        }
    }
}

impl ServiceCommand {
    pub(super) async fn run(self, store: &Store) -> Outcome {
        let actor = AuditActor::operator();
        match self {
            Self::Create { name, admin, checks_domains } => {
                let options = ServiceOptions { admin, checks_domains };
                print(services::create(store, &actor, &name, options).await?)
            }
            Self::Rotate { id, grace } => print(services::rotate(store, &actor, &id, grace).await?),
            Self::Revoke { id } => {
                services::revoke(store, &actor, &id).await?;
                print(json!({ "id": id, "deleted": true }))
            }
            Self::List(paging) => print(store.read().services(&paging.request()).await?),
        }
    }
}

/// Drops the line ending that `echo` or an editor adds. Spaces belong to the password.
fn read_password() -> Outcome<Password> {
    let mut bytes = Vec::new();
    io::stdin().take(MAX_PASSWORD_INPUT_BYTES).read_to_end(&mut bytes)?;
    let text = decode_text(&bytes).map_err(|why| format!("the password: {why}"))?;
    match text.trim_end_matches('\n') {
        line if line.contains('\n') => Err("the password must be one line".into()),
        line => Ok(line.to_owned().into()),
    }
}
