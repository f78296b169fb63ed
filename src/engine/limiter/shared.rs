//! Counts in the store. One task sends all that checks wait for in one call, and hands out the answer.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use foldhash::HashMap;
use redis::{ErrorKind, RedisError, RedisResult};
use tokio::sync::{mpsc, oneshot};

use super::{
    Clock, RateLimitStore,
    budget::{Admission, Budget, Grant, Limits},
    store::{Connection, Order},
    window::{SECOND, SLOTS, Standing},
};
use crate::{domain::KeyId, engine::Stats};

const MAX_WAITING: usize = 65_536;
const MAX_PER_CALL: usize = 1024;
/// How often an idle store is probed, so that a check is seldom the one to find it gone.
const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const RECONNECT_PAUSE: Duration = Duration::from_millis(500);

struct Message(Arc<Budget>, Limits, Errand);

enum Errand {
    Take(oneshot::Sender<Admission>),
    /// With the time at which it was taken.
    GiveBack(i64),
}

pub struct Shared {
    messages: mpsc::Sender<Message>,
    is_up: Arc<AtomicBool>,
    clock: Clock,
}

struct Exchange {
    store: RateLimitStore,
    messages: mpsc::Receiver<Message>,
    is_up: Arc<AtomicBool>,
    /// The budgets that hold spare requests, by when those lapse.
    lapsing: BTreeMap<i64, Vec<Arc<Budget>>>,
    clock: Clock,
    stats: Arc<Stats>,
}

struct Line {
    budget: Arc<Budget>,
    limits: Limits,
    order: Order,
    replies: Vec<oneshot::Sender<Admission>>,
}

impl Shared {
    /// With the work to run in the background. A store that is away is no error, but a refused password is.
    pub async fn open(
        store: RateLimitStore,
        clock: Clock,
        stats: Arc<Stats>,
    ) -> RedisResult<(Self, impl Future<Output = ()>)> {
        let is_refusal = |error: &RedisError| {
            error.kind() == ErrorKind::AuthenticationFailed
                || matches!(error.code(), Some("NOAUTH" | "WRONGPASS" | "NOPERM"))
        };
        let first = match store.connect().await {
            Err(error) if is_refusal(&error) => return Err(error),
            other => other,
        };
        let (sender, messages) = mpsc::channel(MAX_WAITING);
        let is_up = Arc::new(AtomicBool::new(first.is_ok()));
        let shared = Self { messages: sender, is_up: is_up.clone(), clock };
        let exchange = Exchange { store, messages, is_up, lapsing: BTreeMap::new(), clock, stats };
        Ok((shared, exchange.run(first)))
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }

    /// `None` if the store cannot tell.
    pub(super) async fn take(&self, budget: &Arc<Budget>, limits: &Limits) -> Option<Admission> {
        let at_hand = budget.state.lock().take_granted(limits, self.clock.now());
        if at_hand.is_some() || !self.is_up() {
            return at_hand;
        }
        let (reply, answer) = oneshot::channel();
        self.messages.try_send(Message(budget.clone(), *limits, Errand::Take(reply))).ok()?;
        answer.await.ok()
    }

    pub(super) fn give_back(&self, budget: &Arc<Budget>, limits: &Limits, taken_at: i64) {
        _ = self.messages.try_send(Message(budget.clone(), *limits, Errand::GiveBack(taken_at)));
    }
}

impl Exchange {
    async fn run(mut self, mut connection: RedisResult<Connection>) {
        loop {
            let error = match connection {
                Ok(mut connection) => self.serve(&mut connection).await,
                Err(error) => error,
            };
            self.is_up.store(false, Relaxed);
            self.lapsing.clear();
            let store = &self.store;
            tracing::error!(
                ?store,
                "the rate limit store failed, so each replica counts alone: {error}"
            );
            let reconnecting = async {
                loop {
                    tokio::time::sleep(RECONNECT_PAUSE).await;
                    if let Ok(connection) = store.connect().await {
                        break connection;
                    }
                }
            };
            // A check whose message is dropped counts alone at once.
            let dropping = async { while self.messages.recv().await.is_some() {} };
            tokio::select! {
                new = reconnecting => connection = Ok(new),
                () = dropping => return,
            }
            self.is_up.store(true, Relaxed);
            tracing::info!(?store, "rate limits are shared again");
        }
    }

    async fn serve(&mut self, connection: &mut Connection) -> RedisError {
        let mut messages = Vec::new();
        loop {
            let next_lapse = self.lapsing.keys().next().map(|at| (at - self.clock.now()).max(0));
            let pause = next_lapse.map_or(PROBE_INTERVAL, |it| Duration::from_micros(it as u64));
            let receiving = self.messages.recv_many(&mut messages, MAX_PER_CALL);
            let is_idle = tokio::time::timeout(pause.min(PROBE_INTERVAL), receiving).await.is_err();
            let lines = self.gather(messages.drain(..));
            let exchanged = match lines.is_empty() {
                true if is_idle => connection.probe().await,
                true => Ok(()),
                false => self.exchange(connection, lines).await,
            };
            if let Err(error) = exchanged {
                return error;
            }
        }
    }

    /// One line for each key that checks wait for, and one for each return.
    fn gather(&mut self, messages: impl Iterator<Item = Message>) -> Vec<Line> {
        let (now, mut lines) = (self.clock.now(), Vec::new());
        while let Some(due) = self.lapsing.first_entry().filter(|it| *it.key() < now) {
            for budget in due.remove() {
                let lapsed = budget.state.lock().grant.take_if(|grant| grant.until < now);
                lines.extend(lapsed.and_then(|grant| Line::returning(&budget, *grant)));
            }
        }
        let mut waiting = HashMap::default();
        for Message(budget, limits, errand) in messages {
            let reply = match errand {
                Errand::Take(reply) => reply,
                Errand::GiveBack(taken_at) => {
                    let order =
                        Order { returned: 1, entries: [taken_at - now; 2], ..Order::default() };
                    lines.push(Line::new(budget, limits, order));
                    continue;
                }
            };
            let mut state = budget.state.lock();
            if let Some(admission) = state.take_granted(&limits, now) {
                _ = reply.send(admission);
                continue;
            }
            lines.extend(state.grant.take().and_then(|grant| Line::returning(&budget, *grant)));
            let new = || Line::new(budget.clone(), limits, Order::default());
            waiting.entry((budget.key_id.clone(), limits)).or_insert_with(new).wait(reply);
        }
        lines.extend(waiting.into_values());
        lines
    }

    async fn exchange(&mut self, connection: &mut Connection, lines: Vec<Line>) -> RedisResult<()> {
        self.stats.rate_round_trips.add(1);
        let sent_at = self.clock.now();
        let deliveries = connection.place(lines.iter().map(Line::as_order)).await?;
        let now = self.clock.now();
        for (Line { budget, limits, order, replies }, delivery) in lines.into_iter().zip(deliveries)
        {
            if replies.is_empty() {
                continue;
            }
            let standing =
                Standing { resets_at: now + delivery.standing.resets_at, ..delivery.standing };
            let (spare, is_exhausted) = (delivery.granted, standing.remaining == 0);
            let (mut state, entries) = (budget.state.lock(), delivery.entries);
            let grant = Grant { limits, until: now, spare, is_exhausted, standing, entries };
            state.grant = Some(Box::new(grant));
            for reply in replies {
                state.take_granted(&limits, now).map(|admission| reply.send(admission));
            }
            // From before the store read its clock, so that none is used later than it counted on.
            let until = (sent_at + order.hold).min(standing.resets_at);
            state.grant.take_if(|grant| grant.spare == 0 && !grant.is_exhausted);
            state.grant.iter_mut().for_each(|grant| grant.until = until);
            if spare > order.waiting {
                self.lapsing.entry(until).or_default().push(budget.clone());
            }
        }
        Ok(())
    }
}

impl Line {
    fn new(budget: Arc<Budget>, limits: Limits, order: Order) -> Self {
        Self { budget, limits, order, replies: Vec::new() }
    }

    fn returning(budget: &Arc<Budget>, grant: Grant) -> Option<Self> {
        let order = Order { returned: grant.spare, entries: grant.entries, ..Order::default() };
        (grant.spare > 0).then(|| Self::new(budget.clone(), grant.limits, order))
    }

    /// Spare requests are a hundredth of the limit, for a hundredth of its window.
    fn wait(&mut self, reply: oneshot::Sender<Admission>) {
        self.replies.push(reply);
        let limits = self.limits.iter().flatten();
        let batch = limits.clone().map(|it| it.requests / SLOTS).min().unwrap_or(0);
        let hold = limits.map(|it| it.window_seconds * SECOND / SLOTS).fold(SECOND, i64::min);
        let waiting = self.replies.len() as i64;
        self.order =
            Order { waiting, most_spare: (batch - waiting).max(0), hold, ..Order::default() };
    }

    fn as_order(&self) -> (&KeyId, &Limits, &Order) {
        (&self.budget.key_id, &self.limits, &self.order)
    }
}
