//! The questions that every server is asked, each with the answer that it must give.

use std::net::Ipv4Addr;

use fastrand::Rng;
use sendry_authz::domain::Digest;

pub const SCOPES: [&str; 3] = ["read_only", "sending_access", "full_access"];
/// The actions that each rung of the ladder adds.
pub const ACTIONS: [&[&str]; 3] = [
    &["emails:read", "domains:read", "contacts:read", "analytics:read"],
    &["emails:send", "emails:cancel"],
    &["domains:write", "contacts:write", "templates:delete"],
];
pub const USUAL_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 7);

#[derive(Debug, Clone, Copy)]
pub struct Question {
    pub key: usize,
    pub action: &'static str,
    pub is_allowed: bool,
}

impl Question {
    /// A random action for this key. Over all keys, one in ten is denied.
    pub fn of(key: usize, rng: &mut Rng) -> Self {
        let rung = key % SCOPES.len();
        // A third of the keys can be denied nothing, so the others make up for them.
        let is_allowed = rung == SCOPES.len() - 1 || rng.u8(..100) >= 15;
        let rung = if is_allowed { rng.usize(..=rung) } else { rng.usize(rung + 1..SCOPES.len()) };
        let action = ACTIONS.get(rung).and_then(|actions| rng.choice(*actions));
        Self { key, action: action.unwrap_or(&""), is_allowed }
    }

    /// The body for `/authorize`, which the floor gets too.
    pub fn body(self, address: Ipv4Addr) -> String {
        let (token, action) = (secret(self.key), self.action);
        format!(r#"{{"token":"{token}","action":"{action}","context":{{"ip":"{address}"}}}}"#)
    }

    pub fn by_route(self, address: Ipv4Addr) -> String {
        let (token, (method, path)) = (secret(self.key), self.route());
        let context = format!(r#"{{"ip":"{address}","domain_verified":true}}"#);
        format!(
            r#"{{"token":"Bearer {token}","method":"{method}","path":"{path}","context":{context}}}"#
        )
    }

    /// As nginx asks.
    pub fn as_headers(self, address: Ipv4Addr) -> String {
        let (token, (method, path)) = (secret(self.key), self.route());
        format!(
            "authorization: Bearer {token}\r\nx-original-method: {method}\r\n\
             x-original-uri: {path}\r\nx-forwarded-for: {address}\r\n"
        )
    }

    fn route(self) -> (&'static str, &'static str) {
        match self.action {
            "emails:read" => ("GET", "/v1/emails/em_4fQ0aLw8Zr1"),
            "domains:read" => ("GET", "/v1/domains"),
            "contacts:read" => ("GET", "/v1/contacts?limit=50"),
            "analytics:read" => ("GET", "/v1/analytics"),
            "emails:send" => ("POST", "/v1/emails"),
            "emails:cancel" => ("POST", "/v1/emails/em_4fQ0aLw8Zr1/cancel"),
            "domains:write" => ("POST", "/v1/domains"),
            "contacts:write" => ("POST", "/v1/contacts"),
            _ => ("DELETE", "/v1/templates/tpl_9Hk2"),
        }
    }
}

pub fn scope(key: usize) -> &'static str {
    SCOPES.get(key % SCOPES.len()).unwrap_or(&"")
}

/// Made from the key's number, so that a million need not be kept.
pub fn secret(key: usize) -> String {
    let digest = Digest::of(&key.to_string()).0;
    format!("sn_live_{}", hex::encode(digest.first_chunk::<20>().unwrap_or(&[0; 20])))
}
