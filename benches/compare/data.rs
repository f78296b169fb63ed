//! The databases that our server is measured on, each filled on first use through `key import`.

use std::{
    env,
    fs::File,
    io::{BufWriter, Write},
    path::Path,
    process::Command,
    time::Duration,
};

use sendry_authz::{
    accounts::{orgs, services},
    domain::{Digest, Timestamp},
    policy::{Location, PolicySet},
    store::{AuditActor, DatabaseOptions, Store},
};
use serde_json::json;
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{
    Result,
    process::{Server, free_address, on_the_server_core, time},
    rules,
    traffic::{ACTIONS, scope, secret},
    workloads::Rules,
};

pub const HOT_KEYS: usize = 10_000;
/// Keys beyond the hot ones, there to be revoked.
pub const SPARE_KEYS: usize = 2_000;
pub const MILLION: usize = 1_000_000;
pub const ORGS: usize = 1_000;
/// Among the million, the last keys belong to an organization of each of these sizes.
pub const SIZED_ORGS: [(&str, usize); 2] = [("org_small", 100), ("org_large", 100_000)];

pub struct Dataset {
    pub url: String,
    pub service_token: String,
}

pub struct Datasets {
    folder: TempDir,
    small: OnceCell<Dataset>,
    narrow: OnceCell<Dataset>,
    million: OnceCell<Dataset>,
    million_on_postgres: OnceCell<Dataset>,
}

impl Datasets {
    pub fn new() -> Result<Self> {
        let (small, narrow, million, million_on_postgres) = Default::default();
        Ok(Self { folder: tempfile::tempdir()?, small, narrow, million, million_on_postgres })
    }

    pub async fn small(&self) -> Result<&Dataset> {
        self.small
            .get_or_try_init(|| self.fill(self.sqlite("small"), HOT_KEYS + SPARE_KEYS, false))
            .await
    }

    /// Its keys have `allowed_actions`, and they and their organizations have attributes.
    pub async fn narrow(&self) -> Result<&Dataset> {
        self.narrow.get_or_try_init(|| self.fill(self.sqlite("narrow"), HOT_KEYS, true)).await
    }

    pub async fn million(&self) -> Result<&Dataset> {
        self.million.get_or_try_init(|| self.fill(self.sqlite("million"), MILLION, false)).await
    }

    pub async fn million_on_postgres(&self) -> Result<&Dataset> {
        let url = env::var("BENCH_POSTGRES_URL").map_err(|_| "no PostgreSQL: use benches/run")?;
        self.million_on_postgres.get_or_try_init(|| self.fill(url, MILLION, false)).await
    }

    fn sqlite(&self, name: &str) -> String {
        format!("sqlite://{}/{name}.db", self.folder.path().display())
    }

    async fn fill(&self, url: String, keys: usize, is_narrow: bool) -> Result<Dataset> {
        let (store, actor) =
            (Store::open(&DatabaseOptions::new(&url)).await?, AuditActor::operator());
        rules::write(self.folder.path(), Rules::OwnData(1), false)?;
        let rules = PolicySet::load(&Location::under(self.folder.path()))?;
        let sized = SIZED_ORGS.map(|(id, _)| id.to_owned());
        for id in (0..ORGS).map(org_id).chain(sized) {
            let attributes = is_narrow.then(|| json!({ "risk": format!("score {id}") }));
            let new =
                json!({ "id": id, "name": id, "plan": "enterprise", "attributes": attributes });
            let new = serde_json::from_value(new)?;
            orgs::create(&store, rules.catalog(), &actor, new).await?;
        }
        let service =
            services::create(&store, &actor, &"Benchmark".parse()?, Default::default()).await?;
        store.close().await;
        let dataset = Dataset { url, service_token: service.token.expose().to_owned() };
        let path = self.folder.path().join("keys.jsonl");
        write_keys(&path, keys, is_narrow)?;
        dataset.import(&path, keys)?;
        Ok(dataset)
    }
}

impl Dataset {
    /// Our server as shipped, with the `policies/` and `entities/` in `folder` if it has them.
    pub fn serve(&self, folder: &Path, options: &[String]) -> Result<Server> {
        let address = free_address()?;
        Server::start(
            self.command().args(["serve", "--listen", &address]).args(options).current_dir(folder),
            address,
        )
    }

    pub fn command(&self) -> Command {
        let binary = env::var("BENCH_BINARY");
        let mut command =
            on_the_server_core(binary.as_deref().unwrap_or(env!("CARGO_BIN_EXE_sendry-authz")));
        command.args(["--database-url", &self.url, "--log-level", "warn"]);
        command
    }

    fn import(&self, path: &Path, keys: usize) -> Result<()> {
        let kind = self.url.split(':').next().unwrap_or_default();
        let mut command = self.command();
        command.args(["key", "import"]).arg(path).current_dir(path.parent().ok_or("no folder")?);
        time(&format!("import of {keys} keys into {kind}"), &mut command, 0)
    }
}

pub fn org_id(number: usize) -> String {
    format!("org_bench{number:014}")
}

/// The numbers of the keys of each of [`SIZED_ORGS`].
pub fn sized_orgs() -> impl Iterator<Item = (&'static str, std::ops::Range<usize>)> {
    SIZED_ORGS.into_iter().scan(MILLION, |end, (id, size)| {
        *end -= size;
        Some((id, *end..*end + size))
    })
}

fn write_keys(path: &Path, keys: usize, is_narrow: bool) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for key in 0..keys {
        let sized = sized_orgs().find(|(_, keys)| keys.contains(&key));
        let secret = secret(key);
        let actions = ACTIONS.get(..=key % ACTIONS.len()).filter(|_| is_narrow).map(<[_]>::concat);
        let line = json!({
            "allowed_actions": actions,
            "attributes": is_narrow.then(|| json!({ "quarantined": false })),
            "created_at": Timestamp::now() - Duration::from_secs(key as u64 * 5),
            "org_id": sized.map_or_else(|| org_id(key % ORGS), |(id, _)| id.to_owned()),
            "name": format!("Key {key}"),
            "scope": scope(key),
            "mode": "live",
            "sha256": hex::encode(Digest::of(&secret).0),
            "key_prefix": secret.get(..12),
        });
        writeln!(file, "{line}")?;
    }
    Ok(file.flush()?)
}
