//! The databases that our server is measured on, each filled on first use through `key import`.

use std::{
    env,
    fs::File,
    io::{BufWriter, Write},
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use sendry_authz::{
    accounts::{orgs, services},
    domain::Digest,
    policy::{Location, PolicySet},
    store::{AuditActor, DatabaseOptions, Store},
};
use serde_json::json;
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{
    Result,
    process::{Server, free_address, on_the_server_core, peak_megabytes},
    traffic::{scope, secret},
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
    million: OnceCell<Dataset>,
    million_on_postgres: OnceCell<Dataset>,
}

impl Datasets {
    pub fn new() -> Result<Self> {
        let (small, million, million_on_postgres) = Default::default();
        Ok(Self { folder: tempfile::tempdir()?, small, million, million_on_postgres })
    }

    pub async fn small(&self) -> Result<&Dataset> {
        self.small.get_or_try_init(|| self.fill(self.sqlite("small"), HOT_KEYS + SPARE_KEYS)).await
    }

    pub async fn million(&self) -> Result<&Dataset> {
        self.million.get_or_try_init(|| self.fill(self.sqlite("million"), MILLION)).await
    }

    pub async fn million_on_postgres(&self) -> Result<&Dataset> {
        let url = env::var("BENCH_POSTGRES_URL").map_err(|_| "no PostgreSQL: use benches/run")?;
        self.million_on_postgres.get_or_try_init(|| self.fill(url, MILLION)).await
    }

    fn sqlite(&self, name: &str) -> String {
        format!("sqlite://{}/{name}.db", self.folder.path().display())
    }

    async fn fill(&self, url: String, keys: usize) -> Result<Dataset> {
        let (store, actor) =
            (Store::open(&DatabaseOptions::new(&url)).await?, AuditActor::operator());
        let rules = PolicySet::load(&Location::default())?;
        let sized = SIZED_ORGS.map(|(id, _)| id.to_owned());
        for id in (0..ORGS).map(org_id).chain(sized) {
            let new =
                serde_json::from_value(json!({ "id": id, "name": id, "plan": "enterprise" }))?;
            orgs::create(&store, rules.catalog(), &actor, new).await?;
        }
        let service =
            services::create(&store, &actor, &"Benchmark".parse()?, Default::default()).await?;
        store.close().await;
        let dataset = Dataset { url, service_token: service.token.expose().to_owned() };
        let path = self.folder.path().join("keys.jsonl");
        write_keys(&path, keys)?;
        dataset.import(&path, keys)?;
        Ok(dataset)
    }
}

impl Dataset {
    /// Our server as shipped, with the `policies/` and `entities/` in `folder` if it has them.
    pub fn serve(&self, folder: &Path) -> Result<Server> {
        let address = free_address()?;
        Server::start(
            self.command().args(["serve", "--listen", &address]).current_dir(folder),
            address,
        )
    }

    fn command(&self) -> Command {
        let mut command = on_the_server_core(env!("CARGO_BIN_EXE_sendry-authz"));
        command.args(["--database-url", &self.url, "--log-level", "warn"]);
        command
    }

    fn import(&self, path: &Path, keys: usize) -> Result<()> {
        let began = Instant::now();
        let mut child =
            self.command().args(["key", "import"]).arg(path).stdout(Stdio::null()).spawn()?;
        let mut megabytes = 0;
        while child.try_wait()?.is_none() {
            megabytes = peak_megabytes(&child).unwrap_or(megabytes);
            std::thread::sleep(Duration::from_millis(10));
        }
        let kind = self.url.split(':').next().unwrap_or_default();
        println!("import of {keys} keys into {kind}: {:.1?}, {megabytes} MB", began.elapsed());
        if child.wait()?.success() { Ok(()) } else { Err("the import failed".into()) }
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

fn write_keys(path: &Path, keys: usize) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for key in 0..keys {
        let sized = sized_orgs().find(|(_, keys)| keys.contains(&key));
        let secret = secret(key);
        let line = json!({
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
