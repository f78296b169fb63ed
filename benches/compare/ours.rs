//! The workloads of our own server. It runs as shipped in all of them.

use std::{
    fs,
    net::Ipv4Addr,
    path::Path,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::{Duration, Instant},
};

use fastrand::Rng;
use futures_util::future::try_join_all;
use sendry_authz::{
    domain::Digest,
    keys::revoke_as_operator,
    policy::built_in_files,
    store::{DatabaseOptions, Store},
};
use serde_json::json;

use crate::{
    Result,
    data::{Dataset, Datasets, HOT_KEYS, MILLION, SPARE_KEYS, org_id},
    load::{Exchange, Load, Sample, WARM_UP},
    process::Server,
    traffic::{Question, USUAL_ADDRESS, secret},
};

const ACTIVE_AMONG_A_MILLION: usize = 100_000;
const EXTRA_POLICIES: usize = 10_000;
const REVOCATIONS_A_SECOND: u32 = 20;
/// Reads the address and matches none that is sent, so that each new address is a new decision.
const ADDRESS_RULE: &str = r#"forbid (principal, action, resource)
    when { context has ip && context.ip.isInRange(ip("203.0.113.0/24")) };"#;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Workload {
    Warm,
    Addresses,
    Revoking,
    Million,
    Misses,
    Policies,
    /// As `Misses`, and each decision looks in a list of this length.
    List(usize),
    ColdSqlite,
    ColdPostgres,
}

impl Workload {
    pub async fn measure(self, datasets: &Datasets, span: Duration) -> Result<Sample> {
        let (dataset, active_keys) = match self {
            Self::Million => (datasets.million().await?, ACTIVE_AMONG_A_MILLION),
            Self::ColdSqlite => (datasets.million().await?, 0),
            Self::ColdPostgres => (datasets.million_on_postgres().await?, 0),
            _ => (datasets.small().await?, HOT_KEYS),
        };
        let folder = tempfile::tempdir()?;
        self.write_policies(folder.path())?;
        let server = dataset.serve(folder.path())?;
        let mut load = Load::connect(&server, "/authorize", &dataset.service_token).await?;
        let rng = &mut Rng::with_seed(1);
        let mut active = 0..active_keys;
        load.drain(|| active.next().map(|key| exchange(key, USUAL_ADDRESS, rng))).await?;

        let has_new_addresses =
            matches!(self, Self::Addresses | Self::Misses | Self::Policies | Self::List(_));
        let mut count = 0;
        let mut next = || {
            count += 1;
            let key = if active_keys == 0 { count % MILLION } else { rng.usize(..active_keys) };
            let new_address = Ipv4Addr::from_bits((10 << 24) + count as u32);
            exchange(key, if has_new_addresses { new_address } else { USUAL_ADDRESS }, rng)
        };
        load.run(WARM_UP, &mut next).await?;
        let before = lookups(&server).await?;
        let mut sample = match self {
            Self::Revoking => tokio::try_join!(load.run(span, next), revoke(dataset, span))?.0,
            _ => load.run(span, next).await?,
        };
        let after = lookups(&server).await?;
        let checks = sample.rate * span.as_secs_f64();
        let [keys, decisions] =
            [after.0 - before.0, after.1 - before.1].map(|misses| 100.0 * misses / checks);
        sample.notes = format!("{keys:.1}% of keys and {decisions:.1}% of decisions missed");
        if self == Self::Million {
            server.get("/readyz").await?;
            sample.notes +=
                &format!("; {} MB; ready in {:.0?}", server.peak_megabytes()?, server.start_time);
        }
        if self == Self::Policies {
            sample.notes += &format!("; reload in {:.2?}", reload(&server, folder.path()).await?);
        }
        Ok(sample)
    }

    fn write_policies(self, folder: &Path) -> Result<()> {
        for (name, contents) in built_in_files() {
            let path = folder.join(name);
            path.parent().map(fs::create_dir_all).transpose()?;
            fs::write(path, contents)?;
        }
        if matches!(self, Self::Misses | Self::Policies | Self::List(_)) {
            fs::write(folder.join("policies/network.cedar"), ADDRESS_RULE)?;
        }
        if self == Self::Policies {
            fs::write(folder.join("policies/tenants.cedar"), tenant_rules("203.0.113.0/24"))?;
        }
        if let Self::List(length) = self {
            write_list(folder, length)?;
        }
        Ok(())
    }
}

/// A list of names that no key has, and a rule that reads it.
fn write_list(folder: &Path, length: usize) -> Result<()> {
    let schema = folder.join("entities/schema.cedarschema");
    fs::write(&schema, fs::read_to_string(&schema)? + "entity List { items: Set<String> };")?;
    let items: Vec<String> = (0..length).map(|number| format!("blocked {number}")).collect();
    let uid = json!({ "type": "List", "id": "blocked" });
    let list = json!([{ "uid": uid, "attrs": { "items": items }, "parents": [] }]);
    fs::create_dir(folder.join("entities/data"))?;
    fs::write(folder.join("entities/data/blocked.json"), list.to_string())?;
    let rule = r#"forbid (principal is Key, action, resource)
        when { List::"blocked".items.contains(principal.name) };"#;
    Ok(fs::write(folder.join("policies/list.cedar"), rule)?)
}

fn exchange(key: usize, address: Ipv4Addr, rng: &mut Rng) -> Exchange {
    let question = Question::of(key, rng);
    (
        question.body(address),
        if question.is_allowed { r#""allowed":true"# } else { "insufficient_scope" },
    )
}

/// One rule for each organization, those of the keys among them, and each has to be evaluated.
fn tenant_rules(network: &str) -> String {
    let rule = |number| {
        let org = org_id(number);
        format!(
            "@id(\"{org}\") forbid (principal in Org::\"{org}\", action, resource)\n\
             when {{ context has ip && context.ip.isInRange(ip(\"{network}\")) }};\n"
        )
    };
    (0..EXTRA_POLICIES).map(rule).collect()
}

/// From saving a change to every rule until the server says that it is live.
async fn reload(server: &Server, folder: &Path) -> Result<Duration> {
    fs::write(folder.join("policies/tenants.cedar"), tenant_rules("192.0.2.0/24"))?;
    let began = Instant::now();
    while !server.get("/readyz").await?.contains(r#""reloads":1"#) {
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

/// The misses of the credential cache and of the decision cache so far.
async fn lookups(server: &Server) -> Result<(f64, f64)> {
    let metrics = server.get("/metrics").await?;
    let misses = |cache: &str| {
        let series =
            format!("sendry_authz_cache_lookups_total{{cache=\"{cache}\",result=\"miss\"}} ");
        metrics.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok())
    };
    Ok(misses("credential").zip(misses("decision")).ok_or("no cache metrics")?)
}
