//! The Redis or Valkey server in which replicas count together.

use std::{fmt, str::FromStr, sync::LazyLock, time::Duration};

use redis::{AsyncConnectionConfig, Client, RedisResult, Script, aio::MultiplexedConnection};

use super::{
    budget::Limits,
    window::{SECOND, Standing},
};
use crate::domain::{InvalidValue, KeyId};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

static TAKE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("take.lua")));

/// A Redis or Valkey server through which engines share each key's rate limit.
///
/// It is parsed from `redis://[USER]:PASSWORD@HOST:PORT/DB`, or `rediss://…` for TLS, which trusts
/// the system's certificates or those in `SSL_CERT_FILE`.
#[derive(Clone)]
pub struct RateLimitStore {
    client: Client,
    timeout: Duration,
}

/// What to take from one key's budget, and what to give back to it.
#[derive(Default)]
pub struct Order {
    pub waiting: i64,
    pub most_spare: i64,
    /// For how long spare requests may be used, in microseconds.
    pub hold: i64,
    pub returned: i64,
    /// For each limit, the entry that those came from, or if negative, how long ago they were taken.
    pub entries: [i64; 2],
}

pub struct Delivery {
    pub granted: i64,
    /// `resets_at` counts from the time of the answer.
    pub standing: Standing,
    pub entries: [i64; 2],
}

impl RateLimitStore {
    /// How long an answer may take before the engine counts alone. The default is 100 ms.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(super) async fn connect(&self) -> RedisResult<Connection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(CONNECT_TIMEOUT))
            .set_response_timeout(Some(CONNECT_TIMEOUT));
        let mut inner = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        TAKE.load_async(&mut inner).await?;
        inner.set_response_timeout(self.timeout);
        let mut connection = Connection(inner);
        connection.probe().await.map(|()| connection)
    }
}

impl FromStr for RateLimitStore {
    type Err = InvalidValue;

    fn from_str(url: &str) -> Result<Self, InvalidValue> {
        let client = Client::open(url.trim()).map_err(|_| {
            let form = "redis://[USER]:PASSWORD@HOST:PORT/DB, or rediss://… for TLS";
            InvalidValue(format!("must look like {form}, with % escapes in the password"))
        })?;
        if matches!(client.get_connection_info().addr(), redis::ConnectionAddr::TcpTls { .. }) {
            // The client takes the process's default, and would panic if there were two candidates.
            #[allow(deprecated, reason = "ring is the provider that this crate links")]
            let _already_chosen = rustls::crypto::ring::default_provider().install_default();
        }
        Ok(Self { client, timeout: Duration::from_millis(100) })
    }
}

/// Without the password.
impl fmt::Debug for RateLimitStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.client.get_connection_info().addr())
    }
}

pub struct Connection(MultiplexedConnection);

impl Connection {
    /// Writes, since a replica or a full server answers everything else.
    pub async fn probe(&mut self) -> RedisResult<()> {
        redis::cmd("SET")
            .arg("sendry:rate:probe")
            .arg(1)
            .arg("EX")
            .arg(1)
            .exec_async(&mut self.0)
            .await
    }

    /// All in one atomic step. See take.lua for the layout.
    pub async fn place<'a>(
        &mut self,
        orders: impl Iterator<Item = (&'a KeyId, &'a Limits, &'a Order)> + Clone,
    ) -> RedisResult<Vec<Delivery>> {
        let (mut call, mut packed) = (TAKE.prepare_invoke(), Vec::new());
        let mut pack = |numbers: &[i64]| {
            packed.extend(numbers.iter().flat_map(|&it| (it as f64).to_le_bytes()))
        };
        for (id, limits, order) in orders.clone() {
            pack(&[
                limits.iter().flatten().count() as i64,
                order.waiting,
                order.most_spare,
                order.hold,
                order.returned,
            ]);
            for ((limit, entry), whose) in limits.iter().zip(order.entries).zip(["given", "own"]) {
                let Some(limit) = limit else { continue };
                call.key(format!("sendry:rate:{id}:{whose}"));
                pack(&[limit.requests, limit.window_seconds * SECOND, entry]);
            }
        }
        let answer: Vec<u8> = call.arg(packed).invoke_async(&mut self.0).await?;
        let mut numbers = answer.as_chunks().0.iter().map(|&it| f64::from_le_bytes(it) as i64);
        let deliveries = orders.map(|(_, limits, _)| {
            let (granted, mut entries, mut standings) = (numbers.next()?, [0; 2], [None; 2]);
            for ((limit, entry), standing) in limits.iter().zip(&mut entries).zip(&mut standings) {
                let Some(limit) = limit else { continue };
                let (remaining, resets_at) = (numbers.next()?, numbers.next()?);
                *standing = Some(Standing { limit: limit.requests, remaining, resets_at });
                *entry = numbers.next()?;
            }
            Some(Delivery {
                granted,
                standing: Standing::tightest(standings.into_iter().flatten()),
                entries,
            })
        });
        let cut_short =
            || (redis::ErrorKind::UnexpectedReturnType, "the answer is cut short").into();
        deliveries.collect::<Option<_>>().ok_or_else(cut_short)
    }
}
