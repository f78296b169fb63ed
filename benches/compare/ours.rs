//! Measures our own server. It runs as shipped in every workload.

use std::{
    fs,
    net::Ipv4Addr,
    path::Path,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::{Duration, Instant},
};

use fastrand::Rng;
use futures_util::future::try_join_all;
use sendry_authz::{
    domain::{Digest, Timestamp},
    keys::revoke_as_operator,
    store::{DatabaseOptions, Store},
};

use crate::{
    Result,
    data::{Dataset, Datasets, HOT_KEYS, MILLION, SPARE_KEYS},
    load::{Exchange, Load, Sample, WARM_UP},
    process::{Server, free_address},
    rules,
    traffic::{Question, secret},
    workloads::{Asking, Extra, Keys, Rules, Workload},
};

const ACTIVE_AMONG_A_MILLION: usize = 100_000;
const REVOCATIONS_A_SECOND: u32 = 20;
const BATCH: usize = 50;

impl Workload {
    pub async fn measure(self, datasets: &Datasets, span: Duration) -> Result<Sample> {
        let (dataset, active_keys) = match self.keys {
            Keys::Hot => (datasets.small().await?, HOT_KEYS),
            Keys::Narrow => (datasets.narrow().await?, HOT_KEYS),
            Keys::Million => (datasets.million().await?, ACTIVE_AMONG_A_MILLION),
            Keys::ColdSqlite => (datasets.million().await?, 0),
            Keys::ColdPostgres => (datasets.million_on_postgres().await?, 0),
        };
        let folder = tempfile::tempdir()?;
        rules::write(folder.path(), self.rules, self.asking == Asking::Uncached)?;
        let redis = (self.extra == Extra::Redis).then(start_redis).transpose()?;
        let mut options = Vec::from_iter(
            redis.iter().map(|it| format!("--rate-limit-store=redis://{}", it.address)),
        );
        options.extend(
            (self.extra == Extra::Log).then(|| "--decision-log=decisions.jsonl".to_owned()),
        );
        options.push("--trusted-proxies=127.0.0.1".to_owned());
        let server = dataset.serve(folder.path(), &options)?;
        let mut load = match self.asking {
            Asking::Nginx => Load::connect_as_nginx(&server, &dataset.service_token).await?,
            Asking::Batch => {
                Load::connect(&server, "/authorize/batch", &dataset.service_token).await?
            }
            _ => Load::connect(&server, "/authorize", &dataset.service_token).await?,
        };
        let (rng, mut count) = (&mut Rng::with_seed(1), 0);
        let checks_each = if self.asking == Asking::Batch { BATCH } else { 1 };
        // First each active key once, and then at random.
        let mut question = || {
            count += 1;
            let key = if count < active_keys || active_keys == 0 {
                count % MILLION
            } else {
                rng.usize(..active_keys)
            };
            (Question::of(key, rng), count as u32)
        };
        let mut next = || self.exchange(&mut question);
        let mut first_round = 0..active_keys / checks_each;
        load.drain(|| first_round.next().map(|_| next())).await?;
        load.run(WARM_UP, &mut next).await?;
        let before = counts(&server).await?;
        let mut sample = match self.extra {
            Extra::Revoking => tokio::try_join!(load.run(span, next), revoke(dataset, span))?.0,
            _ => load.run(span, next).await?,
        };
        sample.rate *= checks_each as f64;
        let [keys, decisions, dropped, fallbacks] = counts(&server).await?;
        let [earlier_keys, earlier_decisions, ..] = before;
        let [keys, decisions] = [keys - earlier_keys, decisions - earlier_decisions]
            .map(|misses| 100.0 * misses / sample.rate / span.as_secs_f64());
        sample.notes = format!("{keys:.1}% of keys and {decisions:.1}% of decisions missed");
        if matches!(self.extra, Extra::Log | Extra::Redis) {
            sample.notes += &format!("; {dropped} lines dropped, {fallbacks} checks counted alone");
        }
        if self.keys == Keys::Million {
            sample.notes +=
                &format!("; {} MB; ready in {:.0?}", server.peak_megabytes()?, server.start_time);
        }
        if (self.rules, self.asking) == (Rules::Tenants, Asking::ByAction) {
            let one = include_str!("../../examples/policies/freeze-org.cedar").to_owned();
            let one = reload(&server, &folder.path().join("policies/one.cedar"), one, 1).await?;
            let all = rules::tenant_rules("192.0.2.0/24");
            let all =
                reload(&server, &folder.path().join("policies/tenants.cedar"), all, 2).await?;
            sample.notes += &format!("; reload in {one:.2?}, or {all:.2?} if every rule changed");
        }
        Ok(sample)
    }

    fn exchange(self, next: &mut impl FnMut() -> (Question, u32)) -> Exchange {
        let address = |serial: u32| Ipv4Addr::from_bits((10 << 24) + serial % self.addresses);
        if self.asking == Asking::Batch {
            let (checks, expected): (Vec<_>, Vec<_>) = (0..BATCH)
                .map(|_| next())
                .map(|(it, serial)| (it.body(address(serial)), self.expected(it)))
                .unzip();
            return (format!(r#"{{"checks":[{}]}}"#, checks.join(",")), expected.into());
        }
        let (question, serial) = next();
        let text = match self.asking {
            Asking::ByRoute => question.by_route(address(serial)),
            Asking::Nginx => question.as_headers(address(serial)),
            Asking::Uncached => {
                question.body(address(serial)).replace("}}", &format!(r#","serial":{serial}}}}}"#))
            }
            _ => question.body(address(serial)),
        };
        (text, self.expected(question).into())
    }

    fn expected(self, question: Question) -> &'static str {
        let has_office_hours =
            matches!(self.rules, Rules::Examples(names) if names.contains(&"office-hours"));
        let is_after_hours = || !(9..17).contains(&Timestamp::now().to_utc().hour());
        match question.is_allowed {
            false => "insufficient_scope",
            true if has_office_hours
                && question.action.ends_with(":delete")
                && is_after_hours() =>
            {
                "outside_office_hours"
            }
            true if self.asking == Asking::Nginx => "HTTP/1.1 200",
            true => r#""allowed":true"#,
        }
    }
}

/// On the core of the load.
fn start_redis() -> Result<Server> {
    let address = free_address()?;
    let (host, port) = address.split_once(':').ok_or("no port")?;
    let mut command = Command::new("redis-server");
    command.args(["--bind", host, "--port", port, "--save", ""]);
    Server::start(&mut command, address)
}

/// From saving a file until the server says that it is live.
async fn reload(server: &Server, file: &Path, text: String, number: u32) -> Result<Duration> {
    // A reload ends with a pause, and the old set is freed after it.
    tokio::time::sleep(Duration::from_secs(1)).await;
    fs::write(file, text)?;
    let began = Instant::now();
    while !server.get("/readyz").await?.contains(&format!(r#""reloads":{number}"#)) {
        if began.elapsed() > Duration::from_secs(60) {
            return Err("the policies were not reloaded".into());
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Ok(began.elapsed())
}

/// Revokes other keys of the same organizations, from this process, at a steady pace.
async fn revoke(dataset: &Dataset, span: Duration) -> Result<()> {
    static NEXT_SPARE: AtomicUsize = AtomicUsize::new(0);
    let store = Store::open(&DatabaseOptions::new(&dataset.url)).await?;
    let revoking = (0..span.as_secs() as u32 * REVOCATIONS_A_SECOND).map(async |position| {
        tokio::time::sleep(Duration::from_secs(1) * position / REVOCATIONS_A_SECOND).await;
        let digest = Digest::of(&secret(HOT_KEYS + NEXT_SPARE.fetch_add(1, Relaxed) % SPARE_KEYS));
        let found = store.read().secrets(&[digest]).await?.pop().ok_or("no spare key is left")?;
        Result::Ok(revoke_as_operator(&store, &found.key.facts.id).await?)
    });
    try_join_all(revoking).await.map(drop)
}

/// So far: the misses of keys and of decisions, dropped lines of the log, and checks counted alone.
async fn counts(server: &Server) -> Result<[f64; 4]> {
    let metrics = server.get("/metrics").await?;
    let read = |series: &str| {
        let series = format!("sendry_authz_{series} ");
        let value = metrics.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok());
        value.ok_or(format!("there is no {series}"))
    };
    Ok([
        read(r#"cache_lookups_total{cache="credential",result="miss"}"#)?,
        read(r#"cache_lookups_total{cache="decision",result="miss"}"#)?,
        read("decision_log_dropped_total")?,
        read("rate_limit_fallbacks_total")?,
    ])
}
