//! A check: what a service asks about one of its requests, with a credential and ids to look up.

use std::{
    borrow::Cow,
    net::IpAddr,
    sync::LazyLock,
    time::{Duration, Instant},
};

use serde_json::{Map, Value};

use super::{
    Caller, Credential, Engine, Verdict,
    decide::{Found, ResolvedCheck},
    feed::Freshness,
};
use crate::{
    domain::{
        Again, ApiError, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, ResourceRef, Scope,
        ServiceResource, Timestamp, parse_address,
    },
    policy::{Action, Catalog, Context, PolicySet, Resource, RouteMatch, facts::TRANSFER},
    store::Service,
};

static NO_FIELDS: LazyLock<Map<String, Value>> = LazyLock::new(Map::new);

/// What is asked for.
#[derive(Debug, Clone, Copy)]
pub enum ActionRef<'a> {
    Name(&'a str),
    Route { method: &'a str, path: &'a str },
}

#[derive(Debug, Clone, Copy)]
pub struct Check<'a> {
    pub credential: Credential<'a>,
    pub action: ActionRef<'a>,
    /// The owner of the thing acted on; by default the credential's own organization.
    pub org_id: Option<&'a str>,
    /// Where a user acts; by default `org_id`, else the organization joined first.
    pub session_org_id: Option<&'a str>,
    /// The key acted on, unless the path names it.
    pub key_id: Option<&'a str>,
    /// The service's own thing that is acted on.
    pub resource: Option<&'a ResourceRef>,
    /// Where a transfer would go.
    pub target_org_id: Option<&'a str>,
    /// The customer's address, unless `context` has one.
    pub ip: Option<IpAddr>,
    pub context: Option<&'a Map<String, Value>>,
    /// The name of the calling service.
    pub asked_by: Option<&'a str>,
    /// That service holds each send to the key's `allowed_domains` itself.
    pub checks_domains: bool,
    pub request_id: &'a str,
    /// When the request arrived. Every change that had returned by then is taken into account.
    pub started: Instant,
    /// Set if the customer's request has been allowed before.
    pub again: Option<Again>,
    /// How long ago that was asked.
    pub age: Option<Duration>,
    /// Only asks what would happen: nothing is counted or logged.
    pub is_dry_run: bool,
}

impl<'a> Check<'a> {
    pub fn new(credential: Credential<'a>, action: ActionRef<'a>, started: Instant) -> Self {
        Self {
            credential,
            action,
            org_id: None,
            session_org_id: None,
            key_id: None,
            resource: None,
            target_org_id: None,
            ip: None,
            context: None,
            asked_by: None,
            checks_domains: false,
            request_id: "",
            started,
            again: None,
            age: None,
            is_dry_run: false,
        }
    }

    /// As asked by the holder of a service token.
    #[must_use]
    pub fn by(self, service: &'a Service) -> Self {
        Self { asked_by: Some(&service.name), checks_domains: service.checks_domains, ..self }
    }
}

/// The resource of a check that is not simply about the caller's own organization.
#[derive(Default)]
struct LoadedResource {
    org: Option<OrgFacts>,
    key: Option<KeyFacts>,
    is_key_missing: bool,
    service_resource: Option<ServiceResource>,
}

#[doc(hidden)]
impl Engine {
    /// A denial is a verdict. An error is a 422 for a faulty check, or a 503.
    pub async fn check(&self, check: &Check<'_>) -> Result<Verdict, ApiError> {
        let freshness = self.0.feed.freshness(check.started).await?;
        let chosen_org = check.session_org_id.or(check.org_id);
        let mut caller = self.identify(check.credential, chosen_org, freshness).await?;
        let live = self.0.policies.current();
        let catalog = live.policy_set.catalog();
        let mut loaded: Option<Box<LoadedResource>> = None;
        let mut listed_route = None;
        let (action, mut context) = match check.action_name(&live.policy_set) {
            Err(refusal) => (Err(refusal), check.address_only()),
            Ok((name, found)) => {
                listed_route = found.as_ref().map(|found| found.route);
                let id_in_path = found.and_then(|found| found.id);
                let action = catalog.require_action(name)?;
                let key_id =
                    id_in_path.or(check.key_id.map(Cow::Borrowed)).filter(|_| action.on_key);
                let described = check.service_resource(catalog, action, key_id.is_some())?;
                let mut context = catalog.read_context(action, check.ip, check.context)?;
                if let Ok(caller) = &mut caller
                    && (key_id.is_some()
                        || described.is_some()
                        || action.needs_change_facts
                        || check.org_id.is_some_and(|id| id != caller.org().id.as_str()))
                {
                    // Boxed, so that the rare path does not make every request's future larger.
                    let loading = self.load(check, caller, action, key_id, &mut context, freshness);
                    let found = loaded.insert(Box::pin(loading).await?);
                    let org = found.org.as_ref().unwrap_or(caller.org()).clone();
                    found.service_resource = described.map(|it| ServiceResource { org, ..*it });
                    context.now = Timestamp::now();
                }
                (Ok(action), context)
            }
        };
        context.asked_by = check.asked_by.map(Into::into);
        context.checks_domains |= check.checks_domains;
        caller.iter().for_each(|caller| caller.describe_credential(&mut context));
        let resolved = ResolvedCheck {
            caller: caller.as_ref(),
            action,
            resource: loaded.as_deref().map_or(Found::OwnOrg, LoadedResource::found),
            context: &context,
            route: match check.action {
                ActionRef::Route { method, path } => Some((method, path)),
                ActionRef::Name(_) => None,
            },
            listed_route,
            passed: Some(check.context.unwrap_or(&NO_FIELDS)),
            request_id: check.request_id,
            is_stale: freshness == Freshness::Stale,
            again: check.again,
            is_dry_run: check.is_dry_run,
        };
        let (decision, limiter) = (self.decide(&live, &resolved), &self.0.limiter);
        let admission = match (&caller, check.again, decision.outcome.is_ok()) {
            _ if check.is_dry_run => None,
            (Ok(caller), None, true) => limiter.take(caller, catalog).await,
            (Ok(caller), Some(Again::Instead), false) => {
                check.age.iter().for_each(|age| {
                    limiter.give_back(caller, catalog, *age + check.started.elapsed())
                });
                None
            }
            _ => None,
        };
        Ok(self.conclude(&live, &resolved, decision, admission))
    }

    /// Looks up the resource, and what `context` needs for a change to a key.
    async fn load(
        &self,
        check: &Check<'_>,
        caller: &mut Caller,
        action: &Action,
        key_id: Option<Cow<'_, str>>,
        context: &mut Context,
        freshness: Freshness,
    ) -> Result<Box<LoadedResource>, ApiError> {
        let credentials = &self.0.credentials;
        let mut loaded = Box::<LoadedResource>::default();
        if let Some(id) = check.org_id.map(OrgId::new) {
            let org = credentials.org(&id, freshness).await?;
            loaded.org = Some(org.map_or_else(|| OrgFacts::missing(id), |org| (**org).clone()));
        }
        if let Some(id) = key_id.as_deref().map(KeyId::new) {
            let key = credentials.key_by_id(&id, freshness).await?.map(|key| key.facts.clone());
            let key = key.filter(|key| check.org_id.is_none_or(|org| key.org.id.as_str() == org));
            loaded.is_key_missing = key.is_none();
            let key = loaded.key.insert(key.unwrap_or_else(|| missing_key(id)));
            // A transfer spans organizations, so a session that names none acts in the key's.
            if action.has_context_field("target") {
                caller.default_to_org(key.org.id.as_str());
            }
        }
        if !action.needs_change_facts {
            return Ok(loaded);
        }
        // The count of keys is not cached.
        if freshness == Freshness::Stale {
            return Err(ApiError::unavailable());
        }
        if let Some(key) = &loaded.key {
            context.resource_made_caller =
                caller.was_made_by(&self.0.store.read(), &key.id).await?;
        }
        // A check does not carry the body of the request, so the change is taken to be the plainest:
        // an existing key keeps its settings, and a new one has the limits of its maker.
        let (key, receiver) = match &loaded.key {
            Some(key) => {
                (key.settings.clone(), OrgId::new(check.target_org_id.unwrap_or_default()))
            }
            None => {
                let maker = caller.principal().key().map(|key| key.settings.clone());
                let maker = maker.unwrap_or(KeySettings::unlimited(Scope::DEFAULT, Mode::Live));
                let org = loaded.org.as_ref().unwrap_or(caller.org());
                (KeySettings { scope: Scope::DEFAULT, ..maker }, org.id.clone())
            }
        };
        let stored = self.0.store.read().org(&receiver).await?;
        (context.key, context.key_count) =
            (Some(key), Some(stored.as_ref().map_or(0, |org| org.key_count)));
        if action.name == TRANSFER {
            context.target_role =
                caller.account().and_then(|it| Some(it.membership(receiver.as_str())?.role));
            context.target =
                Some(stored.map_or_else(|| OrgFacts::missing(receiver), |org| org.facts()));
        }
        Ok(loaded)
    }
}

impl<'a> Check<'a> {
    /// With the route, if it was asked by one. The error is the customer's: a 404 or a 400.
    fn action_name(
        &self,
        policy_set: &'a PolicySet,
    ) -> Result<(&'a str, Option<RouteMatch<'a, 'a>>), ApiError> {
        match self.action {
            ActionRef::Name(name) => Ok((name, None)),
            ActionRef::Route { method, path } => policy_set
                .routes()
                .find(method, path)
                .map(|found| (found.route.action.as_str(), Some(found))),
        }
    }

    /// The resource that the service describes, still without its owner. Fails if the action needs
    /// a resource and none is given.
    fn service_resource(
        &self,
        catalog: &Catalog,
        action: &Action,
        names_key: bool,
    ) -> Result<Option<Box<ServiceResource>>, ApiError> {
        let Some(given) = self.resource else {
            if names_key || action.on_org {
                return Ok(None);
            }
            let field = if action.on_key { "key_id" } else { "resource" };
            return Err(ApiError::invalid(field, format!("is required for {}", action.name)));
        };
        let resource = catalog.read_resource(action, given, OrgFacts::missing(OrgId::new("-")))?;
        match names_key {
            true => Err(ApiError::invalid("resource", "cannot be given for a request on a key")),
            false => Ok(Some(Box::new(resource))),
        }
    }

    /// Without an action, the other fields have no type to be read as.
    fn address_only(&self) -> Context {
        let passed = self.context.and_then(|it| parse_address(it.get("ip")?.as_str()?).ok());
        Context::new(passed.or(self.ip))
    }
}

impl LoadedResource {
    fn found(&self) -> Found<'_> {
        if let Some(resource) = &self.service_resource {
            return Found::Resource(Resource::Service(resource));
        }
        match (&self.key, &self.org) {
            (Some(key), _) if self.is_key_missing => Found::StandIn(Resource::Key(key)),
            (Some(key), _) => Found::Resource(Resource::Key(key)),
            (None, Some(org)) => Found::Resource(Resource::Org(org)),
            (None, None) => Found::OwnOrg,
        }
    }
}

/// Stands in for a key that does not exist, so that it is refused just as another's would be.
fn missing_key(id: KeyId) -> KeyFacts {
    let settings = KeySettings::unlimited(Scope::FullAccess, Mode::Live);
    KeyFacts::plain(id, OrgFacts::missing(OrgId::new("-")), settings)
}
