//! A service's request about one of its requests: the call behind `/authorize` and its kin.

use std::{borrow::Cow, net::IpAddr, sync::Arc, time::Instant};

use serde_json::{Map, Value};

use super::{
    DecisionRecord, Engine, Identity, caller::refusal_of, credentials::Reach, decide::missing_key,
    decision_cache::DecisionCache, feed::Freshness,
};
use crate::{
    domain::{
        ApiError, Decision, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Scope, Timestamp,
        UserId, Verdict,
    },
    policy::{Action, CallerContext, ChangeFacts, Request, Resource, TransferTarget},
};

/// Who is asked about.
#[derive(Debug, Clone, Copy)]
pub enum Credential<'a> {
    /// A key or session token, bare or as a whole `Authorization` value.
    Token(&'a str),
    /// A key that the calling service has identified itself.
    Key(&'a KeyId),
    /// A user whom the calling service has identified itself.
    User(&'a UserId),
}

/// What is asked for.
#[derive(Debug, Clone, Copy)]
pub enum ActionRef<'a> {
    Name(&'a str),
    Route { method: &'a str, path: &'a str },
}

impl<'a> ActionRef<'a> {
    pub(super) fn route(self) -> Option<(&'a str, &'a str)> {
        match self {
            Self::Route { method, path } => Some((method, path)),
            Self::Name(_) => None,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Check<'a> {
    pub credential: Credential<'a>,
    pub ask: ActionRef<'a>,
    /// The owner of the thing acted on; by default the credential's own organization.
    pub org_id: Option<&'a str>,
    /// Where a user acts; by default `org_id`, else the organization joined first.
    pub session_org_id: Option<&'a str>,
    /// The key acted on, unless the path names it.
    pub key_id: Option<&'a str>,
    /// Where a transfer would go.
    pub target_org_id: Option<&'a str>,
    /// The customer's address, unless `context` has one.
    pub ip: Option<IpAddr>,
    pub context: Option<&'a Map<String, Value>>,
    pub request_id: &'a str,
    /// When the request arrived. Every change that had returned by then is taken into account.
    pub started: Instant,
    /// Only asks what would happen: nothing is counted or logged.
    pub is_dry_run: bool,
}

impl<'a> Check<'a> {
    pub fn new(credential: Credential<'a>, ask: ActionRef<'a>, started: Instant) -> Self {
        Self {
            credential,
            ask,
            org_id: None,
            session_org_id: None,
            key_id: None,
            target_org_id: None,
            ip: None,
            context: None,
            request_id: "",
            started,
            is_dry_run: false,
        }
    }
}

/// A check in the terms of one policy set.
struct Reading<'a> {
    action: &'a Action,
    key_id: Option<Cow<'a, str>>,
    context: CallerContext,
}

/// The facts of a check that the credential does not bring along.
#[derive(Default)]
struct Setting {
    org: Option<OrgFacts>,
    key: Option<KeyFacts>,
    is_key_missing: bool,
    is_transfer: bool,
    change: Option<ChangeFacts>,
}

#[doc(hidden)]
impl Engine {
    /// A denial is a verdict. An error is a 422 for a faulty check, or a 503.
    pub async fn check(&self, check: &Check<'_>) -> Result<Verdict, ApiError> {
        let freshness = self.0.feed.freshness(check.started).await?;
        let reach = freshness.reach();
        let chosen_org = check.session_org_id.or(check.org_id);
        let mut identity = self.identify(check.credential, chosen_org, reach).await?;
        let rules = self.0.rules.current();
        let reading = read(&rules, check)?;
        let setting = match (&identity, &reading) {
            (Some(identity), Ok(reading)) if reading.needs_setting(check, identity) => {
                Some(Box::pin(self.look_up_setting(check, identity, reading, reach)).await?)
            }
            _ => None,
        };
        // A transfer spans organizations, so a session that names none acts in the key's.
        let source = setting.as_deref().and_then(Setting::source_of_transfer);
        if let (Some(identity), Some(source), None) = (&mut identity, source, chosen_org) {
            identity.act_in(source.as_str());
        }

        let now = Timestamp::now();
        let accepted = identity.as_ref().ok_or_else(|| refusal_of(check.credential));
        let accepted = accepted.and_then(|identity| identity.check_expiry(now).map(|()| identity));
        let decision = match (accepted, &reading) {
            (Ok(identity), Ok(reading)) => {
                self.decide(&rules, check, identity, reading, setting.as_deref(), now)
            }
            (Err(error), _) => Arc::new(Decision::refused(error)),
            (Ok(identity), Err(error)) => {
                let decision = Arc::new(Decision::refused(error.clone()));
                if let Some(shadow) = self.0.shadow.as_ref().filter(|_| error.code == "not_found") {
                    shadow.submit_unlisted(identity.principal(), check, now, &decision);
                }
                decision
            }
        };
        let action = reading.as_ref().ok().map(|reading| reading.action);
        let mut verdict = rules.verdict(identity.as_ref(), action, decision);
        verdict.stale = freshness == Freshness::Stale;
        if !check.is_dry_run {
            let ip = reading.as_ref().map_or(check.ip, |reading| reading.context.ip);
            let record =
                DecisionRecord { verdict: &verdict, request_id: check.request_id, ip, at: now };
            self.record(&rules, identity.as_ref(), action, &record);
        }
        Ok(verdict)
    }

    fn decide(
        &self,
        rules: &DecisionCache,
        check: &Check<'_>,
        identity: &Identity,
        reading: &Reading<'_>,
        setting: Option<&Setting>,
        now: Timestamp,
    ) -> Arc<Decision> {
        let principal = identity.principal();
        let org = setting.and_then(|setting| setting.org.as_ref()).unwrap_or(principal.org());
        let key = setting.and_then(|setting| setting.key.as_ref());
        let request = Request {
            principal,
            action: reading.action,
            resource: key.map_or(Resource::Org(org), Resource::Key),
            now,
            context: &reading.context,
            change: setting.and_then(|setting| setting.change.as_ref()),
        };
        let decision = rules.decide(&request);
        if let Some(shadow) = self.0.shadow.as_ref().filter(|_| !check.is_dry_run) {
            shadow.submit(&request, check.ask.route(), &decision, check.request_id);
        }
        if decision.outcome.is_ok() && setting.is_some_and(|setting| setting.is_key_missing) {
            return Arc::new(Decision::refused(ApiError::not_found()));
        }
        decision
    }

    async fn look_up_setting(
        &self,
        check: &Check<'_>,
        identity: &Identity,
        reading: &Reading<'_>,
        reach: Reach,
    ) -> Result<Box<Setting>, ApiError> {
        let credentials = &self.0.credentials;
        let mut setting = Box::<Setting>::default();
        setting.is_transfer = reading.action.has_context_field("target");
        if let Some(id) = check.org_id.map(OrgId::new) {
            let org = credentials.org(&id, reach).await?;
            setting.org = Some(org.map_or_else(|| OrgFacts::missing(id), |org| (**org).clone()));
        }
        if let Some(id) = reading.key_id.as_deref().map(KeyId::new) {
            let key = credentials.key_by_id(&id, reach).await?.map(|key| key.facts.clone());
            let key = key.filter(|key| check.org_id.is_none_or(|org| key.org.id.as_str() == org));
            setting.is_key_missing = key.is_none();
            setting.key = Some(key.unwrap_or_else(|| missing_key(id)));
        }
        if reading.action.needs_change_facts {
            // The count of keys is not cached.
            if reach == Reach::CacheOnly {
                return Err(ApiError::unavailable());
            }
            setting.change = Some(self.assume_change(check, identity, &setting).await?);
        }
        Ok(setting)
    }

    /// A check does not carry the body of the request, so the change is taken to be the plainest:
    /// an existing key keeps its settings, and a new one has the limits of its maker.
    async fn assume_change(
        &self,
        check: &Check<'_>,
        identity: &Identity,
        setting: &Setting,
    ) -> Result<ChangeFacts, ApiError> {
        let principal = identity.principal();
        let model = principal.key().map(|key| key.settings.clone());
        let model = model.unwrap_or(KeySettings::unlimited(Scope::DEFAULT, Mode::Live));
        let (key, receiver) = match &setting.key {
            Some(key) => {
                (key.settings.clone(), OrgId::new(check.target_org_id.unwrap_or_default()))
            }
            None => {
                let org = setting.org.as_ref().unwrap_or(principal.org());
                (KeySettings { scope: Scope::DEFAULT, ..model }, org.id.clone())
            }
        };
        let role = match identity {
            Identity::User(_, entry) => entry.account.acting_in(Some(receiver.as_str())).role,
            Identity::Key(_) => None,
        };
        let stored = self.0.store.read().org(&receiver).await?;
        let key_count = Some(stored.as_ref().map_or(0, |org| org.key_count));
        let org = stored.map_or_else(|| OrgFacts::missing(receiver), |org| org.facts());
        let target = setting.key.is_some().then_some(TransferTarget { org, role });
        Ok(ChangeFacts { key: Some(key), key_count, target })
    }
}

impl Setting {
    fn source_of_transfer(&self) -> Option<&OrgId> {
        self.key.as_ref().filter(|_| self.is_transfer).map(|key| &key.org.id)
    }
}

impl Reading<'_> {
    fn needs_setting(&self, check: &Check<'_>, identity: &Identity) -> bool {
        self.key_id.is_some()
            || self.action.needs_change_facts
            || check.org_id.is_some_and(|id| id != identity.principal().org().id.as_str())
    }
}

/// The outer error is the calling service's fault, the inner one the customer's.
fn read<'a>(
    rules: &'a DecisionCache,
    check: &Check<'a>,
) -> Result<Result<Reading<'a>, ApiError>, ApiError> {
    let catalog = rules.policy_set.catalog();
    let (name, id_in_path) = match check.ask {
        ActionRef::Name(name) => (name, None),
        ActionRef::Route { method, path } => match rules.policy_set.routes().find(method, path) {
            Ok(found) => (found.route.action.as_str(), found.id),
            Err(refusal) => return Ok(Err(refusal)),
        },
    };
    let action = catalog.require_action(name)?;
    let key_id = id_in_path.or(check.key_id.map(Cow::Borrowed)).filter(|_| action.on_key);
    if key_id.is_none() && !action.on_org {
        return Err(ApiError::invalid("key_id", format!("is required for {name}")));
    }
    let context = catalog.read_context(action, check.ip, check.context)?;
    Ok(Ok(Reading { action, key_id, context }))
}
