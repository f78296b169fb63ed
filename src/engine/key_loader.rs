//! Looks up the keys that are not cached, many in one query, through a bounded queue.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Mutex, mpsc, oneshot};

use super::stamps::{Epoch, Stamps};
use crate::{
    domain::{ApiError, Digest},
    store::{SecretRecord, Store},
};

/// Past this many waiting look-ups, more are refused.
const QUEUE_LENGTH: usize = 4096;
const BATCH_SIZE: usize = 64;
/// Few, so that a flood of unknown keys leaves most connections to other work.
const WORKERS: usize = 2;

type Answer = Result<(Epoch, Option<SecretRecord>), ApiError>;
type Request = (Digest, oneshot::Sender<Answer>);

pub struct KeyLoader {
    queue: mpsc::Sender<Request>,
    timeout: Duration,
}

impl KeyLoader {
    /// The workers end when the loader is dropped.
    pub fn start(store: &Store, stamps: &Arc<Stamps>) -> Self {
        let (queue, requests) = mpsc::channel(QUEUE_LENGTH);
        let requests = Arc::new(Mutex::new(requests));
        for _ in 0..WORKERS {
            tokio::spawn(work(requests.clone(), store.clone(), stamps.clone()));
        }
        Self { queue, timeout: store.timeout() }
    }

    /// `None` if the queue is full.
    pub async fn load(&self, digest: Digest) -> Option<Answer> {
        let (reply, answer) = oneshot::channel();
        self.queue.try_send((digest, reply)).ok()?;
        let answer = tokio::time::timeout(self.timeout, answer).await;
        Some(answer.ok().and_then(Result::ok).unwrap_or_else(|| Err(ApiError::unavailable())))
    }
}

async fn work(requests: Arc<Mutex<mpsc::Receiver<Request>>>, store: Store, stamps: Arc<Stamps>) {
    let mut batch = Vec::new();
    while requests.lock().await.recv_many(&mut batch, BATCH_SIZE).await > 0 {
        batch.retain(|(_, reply)| !reply.is_closed());
        if batch.is_empty() {
            continue;
        }
        let digests: Vec<Digest> = batch.iter().map(|&(digest, _)| digest).collect();
        let epoch = stamps.epoch();
        let found = store.read().secrets(&digests).await.map_err(ApiError::from);
        for (digest, reply) in batch.drain(..) {
            let answer = found.as_ref().map_err(Clone::clone).map(|records| {
                (epoch, records.iter().find(|record| record.digest == digest).cloned())
            });
            _ = reply.send(answer);
        }
    }
}
