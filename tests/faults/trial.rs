//! Sets up, over HTTP, something to take away. Each trial has subjects of its own, so that no
//! other change can refresh a cache for it and hide a stale answer.

use futures_util::future::join_all;
use reqwest::Method;
use sendry_authz::domain::random_text;
use serde_json::{Value, json};

use super::{
    history::Kind,
    load::{Call, Writer},
};
use crate::support::{PASSWORD, TestKey};

const RACERS: usize = 5;

/// A grant, and the call that takes it away.
pub struct Trial {
    pub kind: Kind,
    pub grant: usize,
    pub subject: String,
    pub call: Call,
}

struct Team {
    org: String,
    user: String,
    session: String,
}

impl Writer {
    /// `None` if a fault got in the way.
    pub async fn prepare(&mut self, kind: Kind) -> Option<Trial> {
        let load = self.load.clone();
        let (token, subject, call) = match kind {
            Kind::Revoke | Kind::Rotate | Kind::Transfer => {
                let key = TestKey::issued(&self.call(new_key(&load.owner)).await?);
                let (method, rest, body) = match kind {
                    Kind::Revoke => (Method::DELETE, "", None),
                    Kind::Rotate => (Method::POST, "/rotate", None),
                    _ => (Method::POST, "/transfer", Some(json!({ "target_org_id": load.away }))),
                };
                let call = Call::new(&load.owner, method, &key.path(rest), body);
                (key.secret, key.id, call)
            }
            Kind::SignOut => {
                let Team { user, session, .. } = self.team("pro").await?;
                let call = Call::new(&session, Method::DELETE, "/v1/sessions/current", None);
                (session, user, call)
            }
            Kind::Demote => {
                let Team { org, user, session } = self.team("pro").await?;
                let call = self.set_role(&org, &user, "member");
                (session, org, call)
            }
            Kind::Suspend => {
                let Team { org, session, .. } = self.team("pro").await?;
                let key = TestKey::issued(&self.call(new_key(&session)).await?);
                let call =
                    self.admin(Method::PATCH, &format!("orgs/{org}"), json!({ "suspended": true }));
                (if self.random.bool() { key.secret } else { session }, org, call)
            }
        };
        Some(Trial { kind, grant: load.recorder.grant(&token), subject, call })
    }

    /// Asks several replicas at once for more keys than the plan has.
    pub async fn crowd_a_free_plan(&mut self) -> Option<()> {
        let call = new_key(&self.team("free").await?.session);
        let replicas: Vec<usize> = (0..RACERS).map(|_| self.replica()).collect();
        let replies = join_all(replicas.into_iter().map(|replica| self.load.send(replica, &call)));
        for reply in replies.await.into_iter().flatten() {
            if reply.status == 201 {
                self.load.recorder.grant(&TestKey::issued(&reply.body).secret);
            } else if reply.body["error"]["code"] != "plan_limit_reached" {
                self.load.excuse(&call, &reply);
            }
        }
        Some(())
    }

    /// A new organization with a new admin, who is signed in.
    async fn team(&mut self, plan: &str) -> Option<Team> {
        let text = |body: Value, field: &str| body[field].as_str().unwrap().to_owned();
        let org = self.admin(Method::POST, "orgs", json!({ "name": "Acme", "plan": plan }));
        let org = text(self.call(org).await?, "id");
        let email = format!("{}@example.com", random_text(12));
        let person = json!({ "email": email, "password": PASSWORD });
        let user = text(self.call(self.admin(Method::POST, "users", person.clone())).await?, "id");
        self.call(self.set_role(&org, &user, "admin")).await?;
        let session =
            self.call(Call::new("none", Method::POST, "/v1/sessions", Some(person))).await?;
        Some(Team { org, user, session: text(session, "token") })
    }

    fn set_role(&self, org: &str, user: &str, role: &str) -> Call {
        self.admin(Method::PUT, &format!("orgs/{org}/members/{user}"), json!({ "role": role }))
    }

    fn admin(&self, method: Method, path: &str, body: Value) -> Call {
        Call::new(&self.load.admin_token, method, &format!("/admin/v1/{path}"), Some(body))
    }
}

fn new_key(session: &str) -> Call {
    Call::new(session, Method::POST, "/v1/api-keys", Some(json!({ "name": "On trial" })))
}
