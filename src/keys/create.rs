//! Making a key.

use serde::Deserialize;
use serde_json::json;

use super::{
    ApiKey, IssuedKey, action::CREATE, event, require_future, retry::note_issue, twins::name_twin,
};
use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, Attributes, Creator, KeyFacts, KeyId,
        KeySettings, Mode, Name, OrgFacts, OrgId, RateLimit, Role, Scope, Secret, SecretKind,
        Timestamp, UserFacts, UserId,
    },
    engine::{Caller, Engine},
    policy::{AttributeChanges, Context, PolicySet, PrincipalFacts, Request, Resource},
    store::{AuditActor, KeyRecord, Org, Store, Transaction},
};

/// What a new key should be.
#[derive(Debug, Clone, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    pub name: Name,
    /// By default `sending_access`.
    pub scope: Option<Scope>,
    /// By default the calling key's own, or `live` for a session.
    pub mode: Option<Mode>,
    pub expires_at: Option<Timestamp>,
    /// Addresses and CIDR ranges from which the key may be used.
    pub allowed_ips: Option<AllowedIps>,
    /// The only actions that it may do, each within its scope: names, or such as `contacts:*`.
    pub allowed_actions: Option<AllowedActions>,
    /// For a `sending_access` key: the only domains that it may send from.
    pub allowed_domains: Option<AllowedDomains>,
    /// A disabled key is refused until it is enabled.
    pub disabled: Option<bool>,
    /// It holds beside that of the plan or organization.
    pub rate_limit: Option<RateLimit>,
    /// Chosen beforehand by a caller that may repeat itself: a second use is a 409.
    #[serde(skip)]
    pub id: Option<KeyId>,
}

impl NewKey {
    pub fn named(name: Name) -> Self {
        Self {
            name,
            scope: None,
            mode: None,
            expires_at: None,
            allowed_ips: None,
            allowed_actions: None,
            allowed_domains: None,
            disabled: None,
            rate_limit: None,
            id: None,
        }
    }

    fn facts(self, org: OrgFacts, settings: KeySettings) -> KeyFacts {
        let plain = KeyFacts::plain(self.id.unwrap_or_else(KeyId::generate), org, settings);
        KeyFacts { name: self.name.as_str().into(), created_at: Timestamp::now(), ..plain }
    }

    fn settings(&self, maker: PrincipalFacts<'_>) -> KeySettings {
        KeySettings {
            scope: self.scope.unwrap_or(Scope::DEFAULT),
            mode: self.mode.or(maker.key().map(|key| key.settings.mode)).unwrap_or(Mode::Live),
            expires_at: self.expires_at,
            allowed_ips: self.allowed_ips.clone().unwrap_or_default(),
            allowed_actions: self.allowed_actions.clone(),
            allowed_domains: self.allowed_domains.clone(),
            disabled: self.disabled.unwrap_or_default(),
            rate_limit: self.rate_limit,
        }
    }
}

pub async fn create(engine: &Engine, caller: &Caller, new: NewKey) -> Result<IssuedKey, ApiError> {
    require_future(new.expires_at)?;
    let transaction = engine.store().begin().await?;
    let org = transaction.lock_org(&caller.org().id).await?.ok_or_else(ApiError::not_found)?;
    let caller = caller.reread(&transaction).await?;
    let settings = new.settings(caller.principal());
    engine.policy_set().check_limits(None, &settings)?;
    let facts = org.facts();
    let context = creating(&org, &settings, caller.context());
    if let Err(refusal) = engine.authorize(&caller, CREATE, Resource::Org(&facts), &context) {
        return Err(name_twin(&transaction, &caller, &new.name, refusal).await?);
    }
    let key = KeyFacts { creator: caller.as_creator(), ..new.facts(facts, settings) };
    insert(transaction, &caller.audit_actor(), key, Some(&caller)).await
}

/// The policies see the operator as an owner, so the plan's limit holds here too.
pub async fn create_as_operator(
    store: &Store,
    policy_set: &PolicySet,
    org_id: &OrgId,
    new: NewKey,
    attributes: &AttributeChanges,
) -> Result<IssuedKey, ApiError> {
    require_future(new.expires_at)?;
    let attributes =
        policy_set.catalog().change_attributes("Key", &Attributes::default(), attributes)?;
    let transaction = store.begin().await?;
    let org = transaction.lock_org(org_id).await?.ok_or_else(|| ApiError::no_such(org_id))?;
    let facts = org.facts();
    let operator = UserFacts::plain(UserId::new("operator"), facts.clone(), Some(Role::Owner));
    let principal = PrincipalFacts::User(&operator);
    let settings = new.settings(principal);
    policy_set.check_limits(None, &settings)?;
    let (action, resource) = (policy_set.catalog().require_action(CREATE)?, Resource::Org(&facts));
    let context = &creating(&org, &settings, Context::new(None));
    policy_set.decide(&Request { principal, action, resource, context }).outcome?;
    let key = KeyFacts { creator: Creator::operator(), attributes, ..new.facts(facts, settings) };
    insert(transaction, &AuditActor::operator(), key, None).await
}

pub(super) fn creating(org: &Org, settings: &KeySettings, context: Context) -> Context {
    Context { key: Some(settings.clone()), key_count: Some(org.key_count), ..context }
}

async fn insert(
    transaction: Transaction,
    actor: &AuditActor,
    facts: KeyFacts,
    caller: Option<&Caller>,
) -> Result<IssuedKey, ApiError> {
    let settings = &facts.settings;
    let secret = Secret::generate(SecretKind::Key(settings.mode));
    let details = json!({
        "scope": settings.scope,
        "mode": settings.mode,
        "expires_at": settings.expires_at,
        "allowed_ips": settings.allowed_ips,
        "allowed_actions": settings.allowed_actions,
        "allowed_domains": settings.allowed_domains,
        "disabled": settings.disabled,
        "rate_limit": settings.rate_limit,
    });
    let key = KeyRecord {
        facts,
        key_prefix: secret.visible_prefix(),
        transfer_count: 0,
        rotated_at: None,
        revoked_at: None,
        needs_review: caller.is_some_and(Caller::needs_review),
    };
    if !transaction.insert_key(&key, secret.digest()).await? {
        return Err(ApiError::conflict("This key was already created."));
    }
    transaction.audit(actor, event(CREATE, &key, details)).await?;
    let (none, about) = (&Attributes::default(), event(CREATE, &key, json!({})));
    transaction.audit_attributes(actor, about, none, &key.facts.attributes).await?;
    if let Some(caller) = caller {
        note_issue(&transaction, caller, &secret).await?;
    }
    transaction.commit().await?;
    Ok(IssuedKey { details: ApiKey::new(key, None), key: secret })
}
