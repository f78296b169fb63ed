//! The clients of a run: writers who grant access and take it away, and readers who check it.

use std::{
    sync::{
        Arc, Mutex, RwLock,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use fastrand::Rng;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tokio_util::task::TaskTracker;

use super::{
    history::{Answer, Change, Check, Kind, Recorder},
    trial::Trial,
};
use crate::support::{Api, Reply};

pub const REPLICAS: usize = 3;
const RECENT_GRANTS: usize = 24;
const ATTEMPTS: usize = 3;
const BREATH: Duration = Duration::from_millis(20);
/// A replica that is paused or cut off must not hold up the writer.
const WARMING: Duration = Duration::from_millis(100);

pub struct Load {
    pub recorder: Recorder,
    /// `None` while one is down, since another process may get its port.
    pub replicas: RwLock<Vec<Option<Api>>>,
    /// The replica that a fault is hitting.
    pub victim: Mutex<Option<usize>>,
    pub is_over: AtomicBool,
    pub checks: TaskTracker,
    pub admin_token: String,
    /// The session of the owner of two organizations with no limit on keys.
    pub owner: String,
    /// The second of them, to which keys are transferred.
    pub away: String,
}

/// Where a writer sends its calls.
#[derive(Debug, Clone, Copy)]
pub enum Route {
    Any,
    /// So that changes go on while the victim cannot learn of them.
    AroundVictim,
    Only(usize),
}

#[derive(Debug, Clone)]
pub struct Call {
    pub token: String,
    pub method: Method,
    pub path: String,
    pub body: Option<Value>,
}

pub struct Writer {
    pub load: Arc<Load>,
    pub route: Route,
    pub random: Rng,
}

impl Load {
    pub async fn read(self: Arc<Self>, replica: usize, mut random: Rng) {
        while !self.is_over.load(SeqCst) {
            let grants = self.recorder.history().grants.len();
            let grant = random.usize(grants.saturating_sub(RECENT_GRANTS)..grants);
            let is_silent = self.check(replica, grant).await == Answer::Silence;
            sleep(if is_silent { BREATH } else { BREATH / 10 }).await;
        }
    }

    pub async fn check(&self, replica: usize, grant: usize) -> Answer {
        let token = self.recorder.history().grants[grant].token.clone();
        let body = json!({ "token": token, "action": "emails:send" });
        let call = Call::new(&self.admin_token, Method::POST, "/authorize", Some(body));
        let (span, reply) = self.recorder.time(self.send(replica, &call)).await;
        let answer = match reply {
            Some(reply) if reply.body["allowed"] == true => Answer::Allowed,
            Some(reply) if reply.body["allowed"] == false => Answer::Denied,
            Some(reply) => {
                self.excuse(&call, &reply);
                Answer::Unavailable
            }
            None => Answer::Silence,
        };
        self.recorder.history().checks.push(Check { grant, replica, span, answer });
        answer
    }

    /// `None` if the connection failed.
    pub async fn send(&self, replica: usize, call: &Call) -> Option<Reply> {
        let api = self.replicas.read().unwrap()[replica].as_ref()?.bearer(&call.token);
        let request = api.request(call.method.clone(), &call.path);
        Reply::try_to(match &call.body {
            Some(body) => request.json(body),
            None => request,
        })
        .await
        .ok()
    }

    /// A fault excuses a 503, and the sign-ins that it cuts short may lead to a 429.
    pub fn excuse(&self, call: &Call, reply: &Reply) {
        if reply.status != 503 && (reply.status, call.path.as_str()) != (429, "/v1/sessions") {
            let surprise =
                format!("{} {}: {} {}", call.method, call.path, reply.status, reply.text);
            self.recorder.history().surprises.push(surprise);
        }
    }

    async fn check_everywhere(self: &Arc<Self>, grant: usize) {
        let checks = (0..REPLICAS).map(|replica| {
            let load = self.clone();
            self.checks.spawn(async move { load.check(replica, grant).await })
        });
        _ = timeout(WARMING, futures_util::future::join_all(checks)).await;
    }
}

impl Call {
    pub fn new(token: &str, method: Method, path: &str, body: Option<Value>) -> Self {
        Self { token: token.to_owned(), method, path: path.to_owned(), body }
    }
}

impl Writer {
    /// Each trial waits in line for a while, so that a fault finds grants in the victim's cache.
    pub async fn write(mut self) {
        let mut waiting = None;
        while !self.load.is_over.load(SeqCst) {
            let kind = match self.random.usize(..16) {
                0 => {
                    self.crowd_a_free_plan().await;
                    continue;
                }
                number => Kind::ALL.get(number - 1).copied().unwrap_or(Kind::Revoke),
            };
            match self.prepare(kind).await {
                Some(trial) => {
                    self.load.check_everywhere(trial.grant).await;
                    if let Some(earlier) = waiting.replace(trial) {
                        self.withdraw(earlier).await;
                    }
                }
                None => sleep(BREATH).await,
            }
        }
    }

    /// Makes the trial's change, and asks every replica the moment that it returns.
    pub async fn withdraw(&mut self, Trial { kind, grant, subject, call }: Trial) {
        let load = self.load.clone();
        load.check_everywhere(grant).await;
        let may_repeat = matches!(kind, Kind::Revoke | Kind::Demote | Kind::Suspend);
        for attempt in 0..if may_repeat { ATTEMPTS } else { 1 } {
            let replica = self.replica();
            let (span, reply) = load.recorder.time(load.send(replica, &call)).await;
            // Whoever repeats a revoke takes "not found" for success, so it must hold as well.
            let is_done = |reply: &Reply| {
                reply.status == 200 || (reply.status == 404 && kind == Kind::Revoke && attempt > 0)
            };
            let is_acknowledged = reply.as_ref().is_some_and(is_done);
            let change =
                Change { grant, kind, subject: subject.clone(), replica, span, is_acknowledged };
            load.recorder.history().changes.push(change);
            match reply {
                Some(reply) if is_acknowledged => {
                    load.check_everywhere(grant).await;
                    // The secret from a rotation or transfer must work from now on.
                    _ = reply.body["key"].as_str().map(|secret| load.recorder.grant(secret));
                    return;
                }
                Some(reply) => load.excuse(&call, &reply),
                None => {}
            }
            sleep(BREATH).await;
        }
    }

    /// The body of the answer, or `None` if a fault got in the way.
    pub async fn call(&mut self, call: Call) -> Option<Value> {
        let replica = self.replica();
        let reply = self.load.send(replica, &call).await?;
        if reply.status >= 300 {
            self.load.excuse(&call, &reply);
        }
        (reply.status < 300).then_some(reply.body)
    }

    pub fn replica(&mut self) -> usize {
        match (self.route, *self.load.victim.lock().unwrap()) {
            (Route::Only(replica), _) => replica,
            (Route::AroundVictim, Some(victim)) => {
                (victim + self.random.usize(1..REPLICAS)) % REPLICAS
            }
            _ => self.random.usize(..REPLICAS),
        }
    }
}
