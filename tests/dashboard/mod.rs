//! The dashboard, as a browser without JavaScript sees it, and once in Chromium.

mod browser;
mod changes;
mod cookies;
mod leaks;
mod narrowing;
mod offers;
mod pages;
mod sessions;

use crate::support::{Api, Deployment, Reply, Server, TestKey, TestUser, start};

/// An organization on the pro plan, with its owner signed in.
struct Scene {
    deployment: Deployment,
    server: Server,
    org: String,
    user: TestUser,
    tab: Tab,
}

impl Scene {
    async fn new() -> Self {
        let (deployment, server) = start().await;
        Self::on(deployment, server).await
    }

    async fn on(deployment: Deployment, server: Server) -> Self {
        let org = deployment.org("pro").await;
        let user = deployment.user(&[(&org, "owner")]).await;
        let tab = Tab::signed_in(&server, &user).await;
        Self { deployment, server, org, user, tab }
    }

    /// Another organization, in which the user has this role.
    async fn join(&self, plan: &str, role: &str) -> String {
        let org = self.deployment.org(plan).await;
        self.deployment.set_role(&org, &self.user, role).await;
        org
    }

    async fn key(&self) -> TestKey {
        self.deployment.key(&self.org, "sending_access").await
    }

    fn path(&self, rest: &str) -> String {
        format!("/dashboard/orgs/{}{rest}", self.org)
    }

    fn key_path(&self, key: &TestKey, rest: &str) -> String {
        self.path(&format!("/keys/{}{rest}", key.id))
    }
}

/// Sends what a browser would from one of the dashboard's own pages.
struct Tab(Api);

impl Tab {
    fn anonymous(server: &Server) -> Self {
        Self(server.anonymous().header("origin", &server.url))
    }

    async fn signed_in(server: &Server, user: &TestUser) -> Self {
        let cookie = format!("sendry_session={}", server.sign_in(user).await);
        Self(Self::anonymous(server).0.header("cookie", &cookie))
    }

    async fn open(&self, path: &str) -> String {
        html(self.0.get(path).await, 200)
    }

    async fn post(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        Reply::to(self.0.request(reqwest::Method::POST, path).form(fields)).await
    }

    /// Posts the form of `page` with `typed`, and its other hidden and checked fields as they came.
    async fn submit(&self, page: &str, typed: &[(&str, &str)]) -> Reply {
        let form = between(between(page, "<main", "</main>"), "<form", "</form>");
        let preset = (form.split("<input").map(|rest| rest.split('>').next().unwrap()))
            .filter(|input| input.contains("type=\"hidden\"") || input.contains(" checked"))
            .map(|input| (between(input, "name=\"", "\""), between(input, "value=\"", "\"")))
            .filter(|(name, _)| typed.iter().all(|(field, _)| field != name));
        let fields: Vec<_> = preset.chain(typed.iter().copied()).collect();
        self.post(between(form, "action=\"", "\""), &fields).await
    }

    async fn follow(&self, reply: Reply) -> String {
        self.open(location(&reply)).await
    }
}

/// The page, which must have come with this status and the headers that every page has.
#[track_caller]
fn html(reply: Reply, status: u16) -> String {
    assert_eq!(reply.status, status, "{:?} {}", reply.headers, reply.text);
    assert_eq!(reply.header("content-type"), "text/html; charset=utf-8");
    assert_eq!(reply.header("cache-control"), "no-store");
    let policy = reply.header("content-security-policy");
    assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"));
    assert!(!policy.contains("unsafe"), "{policy}");
    reply.text
}

#[track_caller]
fn location(reply: &Reply) -> &str {
    assert_eq!(reply.status, 303, "{}", reply.text);
    reply.header("location")
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let found = text.split_once(start).and_then(|(_, rest)| rest.split_once(end));
    found.unwrap_or_else(|| panic!("no {start}…{end} in {text}")).0
}

#[track_caller]
fn secret_in(reply: Reply) -> String {
    between(&html(reply, 200), "translate=\"no\">", "<").to_owned()
}

#[track_caller]
fn error_of<'a>(page: &'a str, field: &str) -> &'a str {
    between(page, &format!("id=\"{field}-error\">"), "<")
}

#[track_caller]
fn assert_has(page: &str, texts: &[&str]) {
    for text in texts {
        assert!(page.contains(text), "no {text:?} in {page}");
    }
}

#[track_caller]
fn assert_lacks(page: &str, texts: &[&str]) {
    for text in texts {
        assert!(!page.contains(text), "{text:?} in {page}");
    }
}
