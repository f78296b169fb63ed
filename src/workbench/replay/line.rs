//! A line of the decision log, and the request that it stands for under a policy set.

use std::{borrow::Cow, net::IpAddr};

use foldhash::HashMap;
use serde::Deserialize;
use serde_json::{Map, Value, value::RawValue};
use smol_str::SmolStr;

use crate::{
    domain::{
        ApiError, Attributes, KeyFacts, KeyId, KeySettings, Mode, Obligations, OrgFacts, OrgId,
        ResourceRef, Scope, ServiceResource, SessionFacts, Timestamp, UserFacts, UserId, present,
    },
    policy::{
        Action, Context, OwnedPrincipal, OwnedRequest, PolicySet,
        facts::{CONTEXT, KEY, KEY_SETTINGS, ORG, SESSION, Table, USER},
    },
};

const MAX_PRINCIPALS: usize = 50_000;

type Object = Map<String, Value>;

#[derive(Deserialize)]
pub struct Line<'a> {
    pub at: Timestamp,
    #[serde(borrow)]
    pub request_id: Cow<'a, str>,
    service: Option<SmolStr>,
    ip: Option<IpAddr>,
    pub action: Option<SmolStr>,
    pub unlisted_route: Option<String>,
    pub code: Option<SmolStr>,
    pub obligations: Option<Obligations>,
    pub policies: Vec<SmolStr>,
    pub policy_version: SmolStr,
    /// The policies allowed it, and the rate limit did not.
    #[serde(default)]
    pub throttled: bool,
    #[serde(borrow, default, deserialize_with = "present")]
    facts: Option<Option<&'a RawValue>>,
}

#[derive(Deserialize)]
struct Facts<'a> {
    #[serde(borrow)]
    principal: &'a RawValue,
    resource: Option<Object>,
    #[serde(default)]
    is_missing: bool,
    context: Object,
    passed: Option<Object>,
    route: Option<String>,
}

/// Why a line cannot be replayed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gap {
    Torn,
    NoFacts,
    Masked,
    OtherFacts,
}

impl Gap {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Torn => "it is cut short, or is no line of a decision log",
            Self::NoFacts => {
                "it has no facts: release 0.1 wrote it, or a server with --decision-log-no-facts"
            }
            Self::Masked => "a secret among its facts was masked",
            Self::OtherFacts => "its action now needs facts that were not looked up then",
        }
    }
}

/// What a policy set makes of a line.
pub struct Replayed<'a> {
    pub request: OwnedRequest,
    /// The error is a refusal that comes before the policies.
    pub action: Result<&'a Action, ApiError>,
    /// The resource does not exist, so an allow is a 404.
    pub is_missing: bool,
}

/// Parses each principal once.
#[derive(Default)]
pub struct Reader(HashMap<Box<str>, OwnedPrincipal>);

impl<'a> Line<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Gap> {
        serde_json::from_slice(bytes).map_err(|_| Gap::Torn)
    }

    /// `allow`, or the error code.
    pub fn result(&self) -> &str {
        self.code.as_deref().unwrap_or("allow")
    }
}

impl Reader {
    /// `None` if no policy had a say, as for an unknown credential.
    pub fn replay<'s>(
        &mut self,
        line: &Line<'_>,
        set: &'s PolicySet,
    ) -> Result<Option<Replayed<'s>>, Gap> {
        let Some(text) = line.facts.ok_or(Gap::NoFacts)?.map(RawValue::get) else {
            return Ok(None);
        };
        if text.contains("_[redacted]") {
            return Err(Gap::Masked);
        }
        let facts: Facts<'_> = serde_json::from_str(text).map_err(|_| Gap::Torn)?;
        let mut request = self.request(&facts).ok_or(Gap::Torn)?;
        let context = &mut request.context;
        (context.now, context.ip, context.asked_by) = (line.at, line.ip, line.service.clone());
        let route =
            facts.route.as_ref().or(line.unlisted_route.as_ref()).and_then(|it| it.split_once(' '));
        let name = match route {
            Some((method, path)) => {
                set.routes().find(method, path).map(|it| it.route.action.as_str())
            }
            None => Ok(line.action.as_deref().unwrap_or_default()),
        };
        let action = name.and_then(|name| set.catalog().require_action(name));
        if let Ok(action) = action {
            let is_rerouted = line.action.as_ref() != Some(&action.name);
            let names_key = route.is_some_and(|(_, path)| path.contains(['{', '*']));
            if action.needs_change_facts && (request.context.key.is_none() || is_rerouted)
                || is_rerouted && action.on_key && names_key && request.key.is_none()
            {
                return Err(Gap::OtherFacts);
            }
        }
        let action = action.and_then(|action| match &facts.passed {
            Some(passed) => check(set, action, passed, &mut request).map(|()| action),
            None => Ok(action),
        });
        let is_missing = facts.is_missing && request.key.is_some();
        Ok(Some(Replayed { request, action, is_missing }))
    }

    fn request(&mut self, facts: &Facts<'_>) -> Option<OwnedRequest> {
        let text = facts.principal.get();
        if !self.0.contains_key(text) {
            if self.0.len() >= MAX_PRINCIPALS {
                self.0.clear();
            }
            self.0.insert(text.into(), principal(&serde_json::from_str(text).ok()?)?);
        }
        let (principal, context) = (self.0.get(text)?.clone(), context(&facts.context)?);
        let mut request = OwnedRequest {
            org: principal.facts().org().clone(),
            principal,
            key: None,
            service_resource: None,
            context,
        };
        let Some(resource) = &facts.resource else { return Some(request) };
        match resource.get("type")?.as_str()? {
            "Org" => request.org = org(resource)?,
            "Key" => request.org = request.key.insert(key(resource)?).org.clone(),
            entity_type => {
                request.org = org(resource.get("org")?.as_object()?)?;
                let (entity_type, id) = (entity_type.into(), id(resource)?.into());
                request.service_resource = Some(ServiceResource {
                    entity_type,
                    id,
                    org: request.org.clone(),
                    attributes: attributes(resource),
                });
            }
        }
        Some(request)
    }
}

/// Reads what the service gave as the engine would, which may now be a 422.
fn check(
    set: &PolicySet,
    action: &Action,
    passed: &Object,
    request: &mut OwnedRequest,
) -> Result<(), ApiError> {
    if !action.on_key && request.key.take().is_some() {
        request.org = request.principal.facts().org().clone();
    }
    match &request.service_resource {
        Some(it) => {
            let attributes =
                it.attributes.iter().map(|(name, value)| (name.to_string(), value.clone()));
            let given = ResourceRef {
                entity_type: it.entity_type.clone(),
                id: it.id.clone(),
                attributes: Some(attributes.collect()),
            };
            set.catalog().read_resource(action, &given, it.org.clone())?;
        }
        None if request.key.is_none() && !action.on_org => {
            return Err(ApiError::invalid("resource", "is required"));
        }
        None => {}
    }
    let Context { fields, from_domain, .. } =
        set.catalog().read_context(action, None, Some(passed))?;
    (request.context.fields, request.context.from_domain) = (fields, from_domain);
    Ok(())
}

fn filled<T>(table: &Table<T>, mut subject: T, object: &Object) -> Option<T> {
    for fact in table.facts {
        if let Some((set, json)) = fact.set.zip(object.get(fact.signature.name)) {
            set(&mut subject, json).ok()?;
        }
    }
    Some(subject)
}

fn id(object: &Object) -> Option<&str> {
    object.get("id")?.as_str()
}

fn attributes(object: &Object) -> Attributes {
    let all = object.get("attributes").and_then(Value::as_object).into_iter().flatten();
    all.map(|(name, value)| (name.into(), value.clone())).collect()
}

fn org(object: &Object) -> Option<OrgFacts> {
    filled(
        &ORG,
        OrgFacts { attributes: attributes(object), ..OrgFacts::missing(OrgId::new(id(object)?)) },
        object,
    )
}

fn settings(object: &Object) -> Option<KeySettings> {
    filled(&KEY_SETTINGS, KeySettings::unlimited(Scope::DEFAULT, Mode::Live), object)
}

fn key(object: &Object) -> Option<KeyFacts> {
    let plain = KeyFacts::plain(
        KeyId::new(id(object)?),
        org(object.get("org")?.as_object()?)?,
        settings(object)?,
    );
    filled(&KEY, KeyFacts { attributes: attributes(object), ..plain }, object)
}

fn principal(object: &Object) -> Option<OwnedPrincipal> {
    if object.get("type")? == "Key" {
        return key(object).map(OwnedPrincipal::Key);
    }
    let plain =
        UserFacts::plain(UserId::new(id(object)?), org(object.get("org")?.as_object()?)?, None);
    filled(&USER, UserFacts { attributes: attributes(object), ..plain }, object)
        .map(OwnedPrincipal::User)
}

fn context(object: &Object) -> Option<Context> {
    let mut context = filled(&CONTEXT, Context::new(None), object)?;
    for (name, part) in
        object.iter().filter_map(|(name, it)| Some((name.as_str(), it.as_object()?)))
    {
        match name {
            "key" => context.key = Some(settings(part)?),
            "target" => context.target = Some(org(part)?),
            "session" => {
                context.session = Some(filled(
                    &SESSION,
                    SessionFacts { signed_in_at: context.now, mfa: false },
                    part,
                )?)
            }
            _ => {}
        }
    }
    Some(context)
}
