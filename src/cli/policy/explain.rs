//! `policy explain`.

use std::path::{Path, PathBuf};

use super::{
    Output,
    output::{Failure, say},
};
use crate::{
    cli::{Outcome, Settings, keys::key_id, progress},
    domain::{ApiError, KeyId, OrgId, UserId},
    policy::OwnedPrincipal,
    store::Db,
    workbench::{
        Format, Workspace,
        explain::{Explanation, Stored, explain, explain_line},
        replay::{Line, each_line},
        scenario::{Description, Facts, parse_facts},
    },
};

const MAX_DECISIONS: usize = 100;

#[derive(Debug, clap::Args)]
#[command(after_help = "FACTS are NAME=VALUE pairs with commas between, or a JSON object.\n\n\
    Examples:\n  \
    sendry-authz policy explain emails:send --principal read_only\n  \
    sendry-authz policy explain DELETE /v1/domains/dom_1 --principal role=member\n  \
    sendry-authz policy explain api_keys:create --principal full_access,org.plan=free --context key_count=2\n  \
    sendry-authz policy explain emails:send --key key_4fQ0aLw8Zr1Tn6YbC2x --context ip=198.51.100.7\n  \
    sendry-authz policy explain --request-id req_7Hq2 --log decisions.jsonl")]
#[command(group = clap::ArgGroup::new("who").args(["principal", "key", "user", "request_id"]))]
pub struct Options {
    /// An action, or a method and a path
    #[arg(required_unless_present = "request_id", conflicts_with = "request_id", num_args = 1..=2)]
    action: Vec<String>,
    /// A key (scope, mode, id, name, created_at, expires_at, allowed_ips) or a user (role, id,
    /// email), and org.id, org.name, org.plan, org.suspended
    #[arg(long, value_name = "FACTS", value_parser = parse_facts, required_unless_present_any = ["key", "user", "request_id"])]
    principal: Option<Facts>,
    /// A key in the database, in place of --principal
    #[arg(long, value_name = "ID", value_parser = key_id)]
    key: Option<KeyId>,
    /// A user in the database, in place of --principal
    #[arg(long, value_name = "ID")]
    user: Option<UserId>,
    /// The organization that the user acts in [default: the one joined first]
    #[arg(long, value_name = "ID")]
    org: Option<OrgId>,
    /// A past request, by its X-Request-Id
    #[arg(long, value_name = "ID", requires = "log", conflicts_with_all = ["resource", "context"])]
    request_id: Option<String>,
    /// The decision log that has that request
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// The key acted on, and org.* for another organization than the principal's
    #[arg(long, value_name = "FACTS", value_parser = parse_facts)]
    resource: Option<Facts>,
    /// Context fields: now, ip, key.*, key_count, target.*, target_role and the schema's own
    #[arg(long, value_name = "FACTS", value_parser = parse_facts)]
    context: Option<Facts>,
    #[command(flatten)]
    output: Output,
}

impl Options {
    pub fn reads_database(&self) -> bool {
        self.key.is_some() || self.user.is_some()
    }

    async fn stored(&self, db: Db) -> Outcome<Stored> {
        let (principal, is_revoked) = match (&self.key, &self.user) {
            (Some(id), _) => {
                let key = db.any_key(id).await?.ok_or_else(|| ApiError::no_such(id))?;
                (OwnedPrincipal::Key(key.facts), key.revoked_at.is_some())
            }
            (None, user) => {
                let id = user.as_ref().ok_or("no principal is named")?;
                db.user(id).await?.ok_or_else(|| ApiError::no_such(id))?;
                let account = db.account(id).await?.ok_or(format!(
                    "{id} is disabled, so has no session and is refused everything"
                ))?;
                (
                    OwnedPrincipal::User(account.acting_in(self.org.as_ref().map(OrgId::as_str))),
                    false,
                )
            }
        };
        let key_count = db.org(&principal.facts().org().id).await?.map_or(0, |org| org.key_count);
        Ok(Stored { principal, is_revoked, key_count })
    }
}

pub(super) fn run(
    options: Options,
    workspace: &Workspace,
    settings: &Settings,
) -> Result<(), Failure> {
    let format = options.output.format;
    if let Some((id, log)) = options.request_id.as_ref().zip(options.log.as_ref()) {
        return explain_logged(workspace, id.trim(), log, format);
    }
    let stored = options
        .reads_database()
        .then(|| settings.read(async |db| options.stored(db).await))
        .transpose()?;
    let [principal, resource, context] =
        [options.principal, options.resource, options.context].map(Option::unwrap_or_default);
    let description = Description { principal, resource, context };
    say(explain(workspace, &options.action.join(" "), description, stored)?.render(format));
    Ok(())
}

/// A service may have asked several times about one request.
fn explain_logged(
    workspace: &Workspace,
    id: &str,
    log: &Path,
    format: Format,
) -> Result<(), Failure> {
    let (quoted, mut found) =
        (serde_json::to_string(id)?, Vec::<Result<Explanation, String>>::new());
    let read = each_line(progress::open(log, "searching")?, |bytes, _| {
        let line = str::from_utf8(bytes)
            .is_ok_and(|text| text.contains(&quoted))
            .then(|| Line::parse(bytes).ok());
        found.extend(
            line.flatten()
                .filter(|line| line.request_id == id)
                .map(|line| explain_line(workspace, &line)),
        );
        found.len() < MAX_DECISIONS
    });
    read.map_err(|error| progress::cannot_read(log, &error))?;
    if found.is_empty() {
        return Err(
            format!("{} has no whole line with the request id {quoted}", log.display()).into()
        );
    }
    for explanation in found {
        say(explanation?.render(format));
    }
    Ok(())
}
