//! The cache key of a request: everything that the policies can tell about it, and no more.
//!
//! It holds values, not references to rows, so a cached decision can never go stale. Cedar can only
//! compare an id with another, so an id that no policy or plan names is left out, and keys that look alike
//! to the policies share one entry.

use std::{io::Write, net::IpAddr};

use super::{PolicySet, PrincipalFacts, Request, Resource, reads::Reads};
use crate::domain::{KeyFacts, OrgFacts, Timestamp};

/// A longer one would crowd out many ordinary entries.
const MAX_BYTES: usize = 512;

struct Writer<'a> {
    bytes: Vec<u8>,
    reads: Reads,
    rules: &'a PolicySet,
}

impl PolicySet {
    /// Requests with equal fingerprints get equal decisions. `None` means: do not cache.
    pub fn cache_key(&self, request: &Request<'_>) -> Option<Vec<u8>> {
        let reads = self.slices.reads(request);
        let Resource::Org(resource) = request.resource else { return None };
        if reads.has(Reads::NOW) || request.change.is_some() {
            return None;
        }
        let mut writer = Writer { bytes: Vec::with_capacity(64), reads, rules: self };
        writer.bytes.extend(u32::try_from(request.action.index).ok()?.to_le_bytes());
        // The ids come first because they settle `reads`, and with it the layout of the rest.
        let own_org = request.principal.org();
        let is_own_org = resource.id == own_org.id;
        writer.bytes.extend([u8::from(is_own_org), u8::from(request.ip_listed())]);
        writer.id(request.principal.id());
        writer.id(own_org.id.as_str());
        if !is_own_org {
            writer.id(resource.id.as_str());
            writer.org(resource);
        }
        writer.org(own_org);
        match request.principal {
            PrincipalFacts::Key(key) => writer.key(key),
            PrincipalFacts::User(user) => {
                writer.bytes.extend([b'u', user.role.map_or(u8::MAX, |role| role as u8)]);
                writer.text_if(Reads::EMAIL, &user.email);
            }
        }
        if reads.has(Reads::IP) {
            writer.address(request.context.ip);
        }
        for (name, value) in &request.context.fields {
            if reads.has(Reads::named(name)) {
                writer.text(name);
                // Cedar's own syntax, so each value reads back in one way only.
                write!(writer.bytes, "{value}\0").ok()?;
            }
        }
        Some(writer.bytes).filter(|bytes| bytes.len() <= MAX_BYTES)
    }
}

impl Writer<'_> {
    fn id(&mut self, id: &str) {
        let is_named = self.rules.slices.names(id);
        self.bytes.push(is_named.into());
        if is_named {
            self.text(id);
        }
    }

    fn org(&mut self, org: &OrgFacts) {
        self.bytes.push(org.suspended.into());
        self.text(&org.plan);
        self.text_if(Reads::NAME, &org.name);
    }

    fn key(&mut self, key: &KeyFacts) {
        let settings = &key.settings;
        self.bytes.extend([b'k', settings.scope as u8, settings.mode as u8]);
        self.text_if(Reads::NAME, &key.name);
        self.time_if(Reads::CREATED_AT, Some(key.created_at));
        self.time_if(Reads::EXPIRES_AT, settings.expires_at);
        if self.reads.has(Reads::ALLOWED_IPS) {
            settings.allowed_ips.entries().for_each(|entry| self.text(&entry));
            self.text("");
        }
    }

    fn address(&mut self, address: Option<IpAddr>) {
        match address {
            None => self.bytes.push(0),
            Some(IpAddr::V4(address)) => self.bytes.extend([4].into_iter().chain(address.octets())),
            Some(IpAddr::V6(address)) => self.bytes.extend([6].into_iter().chain(address.octets())),
        }
    }

    fn time_if(&mut self, fact: Reads, time: Option<Timestamp>) {
        if self.reads.has(fact) {
            self.bytes.extend(time.map_or(i64::MIN, Timestamp::micros).to_le_bytes());
        }
    }

    fn text_if(&mut self, fact: Reads, text: &str) {
        if self.reads.has(fact) {
            self.text(text);
        }
    }

    /// Ends with a byte that UTF-8 never holds.
    fn text(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
        self.bytes.push(u8::MAX);
    }
}
