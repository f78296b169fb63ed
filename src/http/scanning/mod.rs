//! `POST /secret-scanning/github`: GitHub reports the keys that it found in public.

mod public_keys;

use axum::{Json, extract::Request};
use base64::{Engine as _, engine::general_purpose::STANDARD};
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use serde::{Deserialize, Serialize};

use super::{
    State,
    body::receive_body,
    body_budget::Sender,
    client::{Client, header_text},
};
use crate::{
    domain::{ActorId, ApiError, Digest, InvalidValue},
    keys::leak::{self, Finding},
    store::{ActorKind, AuditActor},
};
use public_keys::{KeySource, PublicKeys};

/// About 20,000 matches.
const MAX_REPORT_BYTES: usize = 4 << 20;

#[derive(clap::Args)]
pub struct ScanningOptions {
    /// Take GitHub's reports of leaked keys, signed by the public keys at this https URL or in this file
    #[arg(long, value_name = "SOURCE")]
    github_public_keys: Option<KeySource>,
    /// Audit and flag the keys that GitHub reports, but do not revoke them
    #[arg(long)]
    github_report_only: bool,
}

#[derive(Debug)]
pub struct Scanning {
    public_keys: PublicKeys,
    revokes: bool,
}

impl Scanning {
    /// `None` if it is off.
    pub async fn start(options: ScanningOptions) -> Result<Option<Self>, InvalidValue> {
        let Some(source) = options.github_public_keys else { return Ok(None) };
        let public_keys = PublicKeys::open(source).await?;
        Ok(Some(Self { public_keys, revokes: !options.github_report_only }))
    }
}

/// One place in which GitHub found something like a key.
#[derive(Deserialize, utoipa::ToSchema)]
pub struct SecretMatch {
    #[schema(examples("sn_live_…"))]
    token: String,
    /// The name under which the pattern is registered.
    #[serde(rename = "type")]
    #[schema(examples("sendry_api_key"))]
    kind: String,
    url: Option<String>,
    #[schema(examples("commit"))]
    source: Option<String>,
}

/// Whether a match is a secret of ours.
#[derive(Serialize, utoipa::ToSchema)]
pub struct SecretFeedback {
    /// The token's SHA-256, in hex.
    token_hash: String,
    token_type: String,
    /// `true_positive` or `false_positive`.
    #[schema(examples("true_positive"))]
    label: &'static str,
}

/// Report leaked keys
///
/// GitHub's partner protocol. By the time of the response, no replica accepts a key that was found.
#[utoipa::path(
    post, path = "/secret-scanning/github", operation_id = "report_leaked_keys", tag = "Leaks",
    params(
        ("Github-Public-Key-Identifier" = String, Header, description = "Which key signed the body."),
        ("Github-Public-Key-Signature" = String, Header, description = "ECDSA P-256 with SHA-256 over the raw body: DER, in base 64."),
    ),
    request_body = Vec<SecretMatch>,
    responses(
        (status = 200, description = "One entry for each match, in order.", body = Vec<SecretFeedback>),
        (status = 401, description = "The signature is missing or wrong. Nothing was changed."),
        (status = 404, description = "`not_found`: the server has no `--github-public-keys`."),
        (status = 413, description = "`payload_too_large`: the body is over 4 MiB."),
    ),
)]
pub async fn github(
    app: State,
    client: Client,
    request: Request,
) -> Result<Json<Vec<SecretFeedback>>, ApiError> {
    let scanning = app.scanning.as_ref().ok_or_else(ApiError::not_found)?;
    let (head, body) = request.into_parts();
    let header = |name: &str| {
        header_text(&head.headers, name)
            .ok_or_else(|| ApiError::unauthorized(format!("{name} is missing.")))
    };
    let (identifier, signature) =
        (header("Github-Public-Key-Identifier")?, header("Github-Public-Key-Signature")?);
    let key = scanning.public_keys.get(identifier).await?;
    let body = receive_body(&app, Sender::Public, body, MAX_REPORT_BYTES).await?;
    let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key);
    if !STANDARD.decode(signature).is_ok_and(|signature| key.verify(&body, &signature).is_ok()) {
        return Err(ApiError::unauthorized("The signature does not match the body."));
    }
    // Serde's own message could repeat a token.
    let matches: Vec<SecretMatch> =
        serde_json::from_slice(&body).map_err(|error| match error.is_data() {
            true => ApiError::invalid("body", "must be a list of objects with `token` and `type`"),
            false => ApiError::bad_request("The body is not JSON."),
        })?;
    let findings: Vec<Finding<'_>> = matches.iter().map(SecretMatch::finding).collect();
    let ip = client.origin(&app, &head.headers).ip;
    let actor = AuditActor::new(ActorKind::Service, ActorId::GITHUB, "GitHub secret scanning", ip);
    let real = leak::report(app.engine.store(), &actor, &findings, scanning.revokes).await?;
    let feedback = |found: SecretMatch| {
        let digest = Digest::of(&found.token);
        let label = if real.contains(&digest) { "true_positive" } else { "false_positive" };
        SecretFeedback { token_hash: hex::encode(digest.0), token_type: found.kind, label }
    };
    Ok(Json(matches.into_iter().map(feedback).collect()))
}

impl SecretMatch {
    fn finding(&self) -> Finding<'_> {
        let [url, source] = [&self.url, &self.source].map(|it| it.as_deref().unwrap_or_default());
        Finding { token: &self.token, url, source }
    }
}
