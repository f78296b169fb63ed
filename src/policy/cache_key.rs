//! The cache key of a request: everything that the policies can tell about it, and no more.
//!
//! It holds values, not references to rows, so a cached decision can never go stale. Cedar can only
//! compare an id with another, so an id that no policy, plan or list names is left out, and keys that look
//! alike to the policies share one entry.

use std::{io::Write, mem, net::IpAddr, sync::LazyLock};

use sha2::{Digest, Sha256};

use super::{
    PolicySet, PrincipalFacts, Profile, Request, Resource,
    cedar::Ranges,
    facts::{
        self, CONTEXT, FactType, FactValue, KEY, KEY_SETTINGS, ORG, Reads, SESSION, Table, USER,
    },
};
use crate::domain::Attributes;

/// A longer one would crowd out many ordinary entries, so its digest stands for it.
const MAX_BYTES: usize = 256;

/// No action has either index.
const HASHED: u32 = u32::MAX;
const PROFILED: u32 = u32::MAX - 1;

static NOW_AND_IP: LazyLock<[Reads; 2]> = LazyLock::new(|| {
    ["now", "ip"].map(|name| facts::named(name) & CONTEXT.signatures().map(|it| it.0).collect())
});

struct Writer<'a> {
    bytes: Vec<u8>,
    reads: Reads,
    request: &'a Request<'a>,
    policy_set: &'a PolicySet,
}

impl PolicySet {
    /// Requests with equal keys get equal decisions. `None` means: do not cache.
    pub fn cache_key(&self, request: &Request<'_>) -> Option<Vec<u8>> {
        let reads = self.slices.reads(request);
        let Resource::Org(resource) = request.resource else { return None };
        let [now, _] = *NOW_AND_IP;
        if reads.has(now) || request.action.needs_change_facts {
            return None;
        }
        let mut writer = Writer { bytes: Vec::with_capacity(96), reads, request, policy_set: self };
        writer.bytes.extend(u32::try_from(request.action.index).ok()?.to_le_bytes());
        // The ids come first because they settle `reads`, and with it the layout of the rest.
        let own_org = request.principal.org();
        let is_own_org = resource.id == own_org.id;
        writer.bytes.extend([u8::from(is_own_org), u8::from(request.principal.key().is_some())]);
        writer.id(request.principal.id());
        writer.id(own_org.id.as_str());
        if !is_own_org {
            writer.id(resource.id.as_str());
            writer.facts(&ORG, resource)?;
            writer.attributes(&resource.attributes)?;
        }
        writer.principal()?;
        writer.context(reads)?;
        Some(writer.finish())
    }

    /// As [`Self::cache_key`], for a request of the profile's key on its own organization, within its
    /// span. It uses the room of `buffer`.
    pub fn profiled_key(
        &self,
        request: &Request<'_>,
        profile: &Profile,
        buffer: &mut Vec<u8>,
    ) -> Option<()> {
        let [now, ip] = *NOW_AND_IP;
        let mut reads = self.profiler.reads_for(request.action)? | profile.reads;
        let digest = profile.digest.filter(|_| !reads.has(now))?;
        let mut writer = Writer { bytes: mem::take(buffer), reads, request, policy_set: self };
        writer.bytes.clear();
        writer
            .bytes
            .extend([PROFILED, request.action.index as u32].map(u32::to_le_bytes).as_flattened());
        writer.bytes.extend(digest);
        if let Some(address) = request.context.ip.filter(|_| reads.has(ip))
            && let Some(positions) = self.profiler.ranges_with(profile, address)
        {
            writer.bytes.extend([1, Ranges::kind_of(address)]);
            positions.chain([u32::MAX]).for_each(|it| writer.bytes.extend(it.to_le_bytes()));
            reads = reads.without(ip);
        }
        writer.bytes.push(0);
        writer.context(reads)?;
        *buffer = writer.finish();
        Some(())
    }

    /// Equal for principals that look alike to rules that read `reads`, and with `sees_ids` their ids.
    pub fn principal_key(
        &self,
        request: &Request<'_>,
        reads: Reads,
        sees_ids: bool,
    ) -> Option<Vec<u8>> {
        let mut writer = Writer { bytes: Vec::with_capacity(64), reads, request, policy_set: self };
        if sees_ids {
            writer.id(request.principal.id());
            writer.id(request.principal.org().id.as_str());
        }
        writer.principal().map(|()| writer.bytes)
    }
}

impl Writer<'_> {
    fn context(&mut self, reads: Reads) -> Option<()> {
        self.reads = reads & self.request.action.facts;
        self.facts(&CONTEXT, self.request.context)?;
        for (name, value) in &self.request.context.fields {
            if reads.has(Reads::other(name)) {
                self.text(name);
                write!(self.bytes, "{value}\0").ok()?;
            }
        }
        Some(())
    }

    fn finish(self) -> Vec<u8> {
        match self.bytes.len() <= MAX_BYTES {
            true => self.bytes,
            false => HASHED.to_le_bytes().into_iter().chain(Sha256::digest(&self.bytes)).collect(),
        }
    }

    fn principal(&mut self) -> Option<()> {
        let principal = self.request.principal;
        self.facts(&ORG, principal.org())?;
        self.attributes(&principal.org().attributes)?;
        match principal {
            PrincipalFacts::Key(key) => {
                self.facts(&KEY, key)?;
                self.facts(&KEY_SETTINGS, &key.settings)?;
                self.attributes(&key.attributes)
            }
            PrincipalFacts::User(user) => {
                self.facts(&USER, user)?;
                self.attributes(&user.attributes)
            }
        }
    }

    fn facts<T>(&mut self, table: &Table<T>, subject: &T) -> Option<()> {
        for fact in table.among(self.reads) {
            let value = (fact.get)(subject, self.request.principal, self.request.resource);
            self.bytes.push(value.is_some().into());
            match value {
                None => {}
                Some(FactValue::Bool(flag)) => self.bytes.push(flag.into()),
                Some(FactValue::Count(count)) => self.bytes.extend(count.to_le_bytes()),
                // It is the principal's own, which is in the key already.
                Some(FactValue::Text(_)) if fact.signature.name == "org" => {}
                // An id could equal another in the request, which only its text would show.
                Some(FactValue::Text(_))
                    if matches!(fact.signature.ty, FactType::Entity("Org" | "Key" | "User")) =>
                {
                    return None;
                }
                Some(FactValue::Text(text)) => self.text(text),
                Some(FactValue::Time(instant)) => self.bytes.extend(instant.micros().to_le_bytes()),
                Some(FactValue::Address(IpAddr::V4(it))) => {
                    self.bytes.extend([4].into_iter().chain(it.octets()))
                }
                Some(FactValue::Address(IpAddr::V6(it))) => {
                    self.bytes.extend([6].into_iter().chain(it.octets()))
                }
                Some(FactValue::Ranges(list)) => {
                    list.entries().for_each(|entry| self.text(&entry));
                    self.text("");
                }
                Some(FactValue::Texts(texts)) => self.texts(texts),
                Some(FactValue::Actions(list)) => self.texts(list.entries()),
                Some(FactValue::Session(session)) => {
                    let reads = mem::replace(&mut self.reads, Reads::ALL);
                    self.facts(&SESSION, session)?;
                    self.reads = reads;
                }
                Some(FactValue::RateLimit(it)) => {
                    self.bytes.extend(
                        [it.requests, it.window_seconds].map(i64::to_le_bytes).as_flattened(),
                    );
                }
                Some(FactValue::NewKey(_)) => return None,
            }
        }
        Some(())
    }

    fn attributes(&mut self, attributes: &Attributes) -> Option<()> {
        for (name, value) in attributes.iter() {
            if self.reads.has(Reads::other(name)) {
                self.bytes.push(1);
                self.text(name);
                serde_json::to_writer(&mut self.bytes, value).ok()?;
                self.text("");
            }
        }
        self.bytes.push(0);
        Some(())
    }

    fn texts(&mut self, texts: &[smol_str::SmolStr]) {
        self.bytes.extend((texts.len() as u32).to_le_bytes());
        texts.iter().for_each(|text| self.text(text));
    }

    fn id(&mut self, id: &str) {
        let is_named =
            self.policy_set.slices.names(id) || self.policy_set.catalog().shows_ids(self.reads);
        self.bytes.push(is_named.into());
        if is_named {
            self.text(id);
        }
    }

    /// Ends with a byte that UTF-8 never holds.
    fn text(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.bytes.push(u8::MAX);
    }
}
