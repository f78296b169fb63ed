//! The `org`, `user`, `member` and `service` commands.

use std::io::{self, Read};

use serde_json::json;

use super::{
    Outcome, Settings,
    output::{Paging, print},
};
use crate::{
    accounts::{
        members,
        orgs::{self, NewOrg, OrgPatch},
        services,
        users::{self, NewUser, UserPatch},
    },
    domain::{ApiError, Email, Name, OrgId, Password, Role, ServiceId, UserId},
    policy::decode_text,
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
    },
    /// Move an organization to another plan
    SetPlan { org_id: OrgId, plan: String },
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
    },
    /// Revoke a service token
    Revoke { id: ServiceId },
    /// List the services whose tokens work
    List(Paging),
}

impl OrgCommand {
    pub(super) async fn run(self, store: &Store, settings: &Settings) -> Outcome {
        let actor = AuditActor::operator();
        let (id, plan, suspended) = match self {
            Self::List(paging) => return print(store.read().orgs(&paging.request()).await?),
            Self::Create { name, plan, id } => {
                let (policies, new) = (settings.policy_set()?, NewOrg { id, name, plan });
                return print(orgs::create(store, policies.catalog(), &actor, new).await?.value);
            }
            Self::SetPlan { org_id, plan } => (org_id, Some(plan), None),
            Self::Suspend { org_id } => (org_id, None, Some(true)),
            Self::Resume { org_id } => (org_id, None, Some(false)),
        };
        let patch = OrgPatch { name: None, plan, suspended };
        print(orgs::update(store, settings.policy_set()?.catalog(), &actor, &id, patch).await?)
    }
}

impl UserCommand {
    pub(super) async fn run(self, store: &Store) -> Outcome {
        let actor = AuditActor::operator();
        let (id, password, disabled) = match self {
            Self::List(paging) => return print(store.read().users(&paging.request()).await?),
            Self::Create { email, id, .. } => {
                let new = NewUser { id, email, password: Some(read_password()?) };
                return print(users::create(store, &actor, new).await?.value);
            }
            Self::SetPassword { user_id, .. } => (user_id, Some(read_password()?), None),
            Self::Disable { user_id } => (user_id, None, Some(true)),
            Self::Enable { user_id } => (user_id, None, Some(false)),
        };
        let patch = UserPatch { email: None, password, disabled };
        print(users::update(store, &actor, &id, patch).await?)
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
            Self::Create { name, admin } => {
                print(services::create(store, &actor, &name, admin).await?)
            }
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
